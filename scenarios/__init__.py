"""Load, run, compare and sweep scenarios, get advice, measure links, and score videos. Only
`__all__` is public.

from framemend import scenarios

wireless = scenarios.load("wireless", {"scheme": "mdc-amhc", "channel.loss": "5%"})
print(scenarios.run(wireless, offline=True).report["psnr_y_mean"])
"""

from ..common.errors import BadInput, FramemendError
from ..common.settings.scenario import Scenario
from .api import compare, load, run, score
from .results import Advice, Comparison, Measurement, Result, Sweep
from .studies import advise, measure, sweep

__all__ = [
    "Advice",
    "BadInput",
    "Comparison",
    "FramemendError",
    "Measurement",
    "Result",
    "Scenario",
    "Sweep",
    "advise",
    "compare",
    "load",
    "measure",
    "run",
    "score",
    "sweep",
]
