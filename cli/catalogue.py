"""`list`."""

from ..common.settings.schemes import SCHEMES
from ..receiver.conceal import CONCEALERS
from ..receiver.conceal.fill import FILLS
from ..receiver.conceal.motion import INTERPOLATORS
from ..router.loss import LOSS_MODELS
from ..scenarios.files import built_in, load
from ..sender.source.samples import SAMPLES
from ..sender.transport.congestion import CONTROLLERS


def show() -> None:
    scenarios = {name: load(path).description for name, path in built_in().items()}
    sections = {
        "Schemes (scheme)": {name: scheme.summary for name, scheme in SCHEMES.items()},
        f"Channels ({LOSS_MODELS.key})": LOSS_MODELS.summaries(),
        "Scenarios": scenarios,
        "Samples (source.path)": SAMPLES,
        f"Congestion controllers ({CONTROLLERS.key})": CONTROLLERS.summaries(),
        f"Concealers ({CONCEALERS.key})": CONCEALERS.summaries(),
        f"Interpolators ({INTERPOLATORS.key})": INTERPOLATORS.summaries(),
        f"Ways to use a mark ({FILLS.key})": FILLS.summaries(),
    }
    width = max(len(name) for rows in sections.values() for name in rows)
    blocks = [
        "\n".join([title, *(f"  {name:{width}}  {summary}" for name, summary in rows.items())])
        for title, rows in sections.items()
    ]
    print(*blocks, sep="\n\n")
