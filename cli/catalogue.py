"""The `list` command, which shows every part that a scenario can name."""

from collections.abc import Mapping
from itertools import islice

from ..common.codecs import BLOCK_CODECS
from ..common.scenario_files.reading import built_in
from ..common.settings.samples import SAMPLES
from ..common.settings.schemes import RIVALS, SCHEMES
from ..common.video_codecs import PASSTHROUGH, SENT_CODECS
from ..receiver.conceal import CONCEALERS
from ..receiver.conceal.fill import FILLS
from ..receiver.conceal.motion import INTERPOLATORS
from ..reports.text_table import table_lines
from ..router.loss import LOSS_MODELS
from ..runs import rivals
from ..runs.loading import load
from ..sender.transport.congestion import CONTROLLERS
from ..sender.transport.links.schedulers import SCHEDULERS


def parts() -> dict[str, Mapping[str, str]]:
    """Return the summaries of all parts but the schemes, by title. The manual lists them too."""
    scenarios = {name: load(path).description for name, path in built_in().items()}
    return {
        f"Channels ({LOSS_MODELS.key})": LOSS_MODELS.summaries(),
        "Scenarios": scenarios,
        f"Codecs ({BLOCK_CODECS.key})": _codecs(),
        "Samples (source.path)": SAMPLES,
        f"Congestion controllers ({CONTROLLERS.key})": CONTROLLERS.summaries(),
        f"Schedulers ({SCHEDULERS.key})": SCHEDULERS.summaries(),
        f"Concealers ({CONCEALERS.key})": CONCEALERS.summaries(),
        f"Interpolators ({INTERPOLATORS.key})": INTERPOLATORS.summaries(),
        f"Ways to use a watermark ({FILLS.key})": FILLS.summaries(),
    }


def _codecs() -> dict[str, str]:
    return {
        **{name: codec.summary for name, codec in SENT_CODECS.items()},
        PASSTHROUGH: "The source's own stream in one of those three, as it is",
        **BLOCK_CODECS.summaries(),
    }


def show() -> None:
    sections = {
        "Schemes (scheme)": {name: scheme.summary for name, scheme in SCHEMES.items()},
        "Other programs (scheme)": {name: _with_state(name) for name in RIVALS},
        **parts(),
    }
    rows = [row for section in sections.values() for row in section.items()]
    lines = (f"  {line}" for line in table_lines(rows, "left"))  # one table, so that all line up
    blocks = ["\n".join([title, *islice(lines, len(each))]) for title, each in sections.items()]
    print(*blocks, sep="\n\n")


def _with_state(name: str) -> str:
    state = rivals.missing(load(None, {"scheme": name})) or "installed"
    return RIVALS[name].summary + ("" if name == "program" else f" ({state})")
