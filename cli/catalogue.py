"""`list`."""

from collections.abc import Mapping

from ..common.scenario_files.reading import built_in
from ..common.settings.samples import SAMPLES
from ..common.settings.schemes import RIVALS, SCHEMES
from ..receiver.conceal import CONCEALERS
from ..receiver.conceal.fill import FILLS
from ..receiver.conceal.motion import INTERPOLATORS
from ..router.loss import LOSS_MODELS
from ..runs import rivals
from ..runs.loading import load
from ..sender.transport.congestion import CONTROLLERS


def parts() -> dict[str, Mapping[str, str]]:
    """By title, all but the schemes. The manual's reference lists them too."""
    scenarios = {name: load(path).description for name, path in built_in().items()}
    return {
        f"Channels ({LOSS_MODELS.key})": LOSS_MODELS.summaries(),
        "Scenarios": scenarios,
        "Samples (source.path)": SAMPLES,
        f"Congestion controllers ({CONTROLLERS.key})": CONTROLLERS.summaries(),
        f"Concealers ({CONCEALERS.key})": CONCEALERS.summaries(),
        f"Interpolators ({INTERPOLATORS.key})": INTERPOLATORS.summaries(),
        f"Ways to use a mark ({FILLS.key})": FILLS.summaries(),
    }


def show() -> None:
    sections = {
        "Schemes (scheme)": {name: scheme.summary for name, scheme in SCHEMES.items()},
        "Other programs (scheme)": {name: _with_state(name) for name in RIVALS},
        **parts(),
    }
    width = max(len(name) for rows in sections.values() for name in rows)
    blocks = [
        "\n".join([title, *(f"  {name:{width}}  {summary}" for name, summary in rows.items())])
        for title, rows in sections.items()
    ]
    print(*blocks, sep="\n\n")


def _with_state(name: str) -> str:
    state = rivals.missing(load(None, {"scheme": name})) or "installed"
    return RIVALS[name].summary + ("" if name == "program" else f" ({state})")
