"""Load, run and compare scenarios, get advice, and score videos. Only `__all__` is public.

from framemend import scenarios

wireless = scenarios.load("wireless", {"scheme": "mdc-amhc", "channel.loss": "5%"})
print(scenarios.run(wireless, offline=True).report["psnr_y_mean"])
"""

from ..common.errors import BadInput, FramemendError
from ..common.settings.scenario import Scenario
from .api import Result, advise, compare, load, run, score

__all__ = [
    "BadInput",
    "FramemendError",
    "Result",
    "Scenario",
    "advise",
    "compare",
    "load",
    "run",
    "score",
]
