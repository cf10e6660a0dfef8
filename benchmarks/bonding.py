"""What several links buy, offline with the real codec. docs/results.md has the results.

    python benchmarks/bonding.py CLIPS TRACES [--cases recorded,short,added,cut] [--tuning]

recorded  All links, each alone, and `window`, on stretches that are evenly spread over each set.
short     The same without `window`, on stretches where no link's mean rate reaches the budget.
added     One good link, with a dead, a slow or a distant one beside it.
cut       Two links, of which the better is cut.

Scores come from the second half of each recording. `--tuning` takes the first half, and other clips
and seeds.
"""

import tempfile
from collections.abc import Callable, Iterator, Sequence
from itertools import cycle, product
from pathlib import Path
from statistics import mean
from typing import Any, NamedTuple

import store
from bonded_links import SECONDS, SETS, Keys, Stretch, spread, stretches
from flows import Flow, share_link
from framemend import scenarios
from framemend.cli.display import print_table
from framemend.common.wire.bonding import HEADER_BYTES
from framemend.scoring.confidence import estimate
from off_grid import rescaled

DELAYS_MS = (150, 500)
BUDGET_KBPS = 6000
SIZE = (640, 360)
PRESET = "veryfast"  # for all alike; the default would take twice as long
CLIPS = {False: ("football", "paris", "fourpeople"), True: ("foreman", "stefan")}
SEEDS = {False: (11, 12, 13), True: (1, 2)}
TOGETHER, WINDOW = "all links", "window"

_OUTAGES = {"loss": 0.1, "burst_ms": 50, "delay_ms": 30}
GOOD_LINKS = {  # for `added`, with the budget on each
    "2 % loss": ({"loss": 0.02, "delay_ms": 30}, 1500),
    "10 % loss in outages": (_OUTAGES, 1500),
    "10 % loss, 200 ms round trip": ({"loss": 0.1, "delay_ms": 100}, 1500),
    "recorded LTE": ({"trace": "ATT-LTE-driving-2016.up", "delay_ms": 32, "queue_ms": 1000}, 2400),
}
ADDED_LINKS = {
    "dead": {"loss": 1},
    "100 kbit/s": {"rate_kbps": 100, "queue_ms": 1000, "priorities": False},
    "1 s of delay": {"delay_ms": 1000},
}
_STEADY = {"queue_ms": 1000, "priorities": False}
CUTS = {  # what the other link has, in kbit/s and ms, against a budget of 3000
    "as good": (4000, 30),
    "a quarter": (750, 50),
    "a tenth": (300, 80),
}


class Setup(NamedTuple):
    """What the command line asks for."""

    clips: list[str]
    traces: Path
    tuning: bool
    stretches: int
    delays_ms: Sequence[int]
    measure: Callable[[list[Keys]], list[Keys]]


def measure(keys: Keys) -> Keys:
    flow = Flow(scenarios.load(None, keys))
    share_link([flow])
    counts, frames = flow.sender.counts, len(flow.decibels)
    skipped = {sent.frame for sent in flow.sender.log if sent.skipped}
    headers = HEADER_BYTES * counts.media_packets if len(counts.link_bytes) > 1 else 0
    return {
        "psnr": mean(flow.decibels),
        "frozen_s": flow.frozen_s * 60 * flow.fps / frames,  # in a minute
        "late": 100 * len(flow.incomplete - skipped) / frames,  # sent, and not whole in time
        "skipped": 100 * len(skipped) / frames,
        "kbps": counts.wire_bytes / 125 * flow.fps / frames,
        "media_kbps": (counts.bytes_by_kind["media"] - headers) / 125 * flow.fps / frames,
    }


def _on_stretches(setup: Setup, chosen: Sequence[Stretch], delay_ms: int, way: str) -> list[Keys]:
    keys = {TOGETHER: {}, WINDOW: {"sender.scheduler": "window"}}.get(way, {"sender.links": way})
    keys |= {"scheme": "auto", "sender.wire_kbps": BUDGET_KBPS, "receiver.delay_ms": delay_ms}
    return setup.measure(
        [
            keys | stretch.keys | {"source.path": clip, "source.seconds": SECONDS}
            for stretch, clip in zip(chosen, cycle(setup.clips))
        ]
    )


def _mean(runs: Sequence[Keys], figure: str) -> float:
    return mean(run[figure] for run in runs)


def _lead(ours: Sequence[Keys], theirs: Sequence[Keys]) -> str:
    leads = [one["psnr"] - other["psnr"] for one, other in zip(ours, theirs, strict=True)]
    return f"{estimate(leads):+.2f}"


def _rows_of(setup: Setup, chosen: Sequence[Stretch], name: str, *ways: str) -> Iterator[list[Any]]:
    for delay_ms in setup.delays_ms:
        runs = {
            way: _on_stretches(setup, chosen, delay_ms, way)
            for way in (TOGETHER, *ways, *chosen[0].links)
        }
        alone = zip(*(runs[link] for link in chosen[0].links), strict=True)
        runs["best of each stretch"] = [max(each, key=lambda run: run["psnr"]) for each in alone]
        for way, each in runs.items():
            beyond = 100 * (_mean(each, "kbps") / _mean(each, "media_kbps") - 1)
            figures = [_mean(each, figure) for figure in ("psnr", "frozen_s", "late", "skipped")]
            shown = [f"{figure:.2f}" for figure in figures]
            lead = "" if way == TOGETHER else _lead(runs[TOGETHER], each)
            yield [name, delay_ms, way, *shown, f"{_mean(each, 'kbps'):.0f}", f"{beyond:.1f}", lead]


_HEADINGS = ["set", "delay, ms", "links", "PSNR, dB", "frozen s a minute", "late frames, %"]
_HEADINGS += ["skipped frames, %", "wire kbit/s", "beyond the media, %", "lead of all links, dB"]


def recorded(setup: Setup) -> None:
    rows = []
    for name in SETS:
        found = stretches(name, setup.traces, second_half=not setup.tuning)
        rows += _rows_of(setup, spread(found, setup.stretches), name, WINDOW)
    _print(_HEADINGS, rows)


def short(setup: Setup) -> None:
    rows = []
    for name in SETS:
        found = stretches(name, setup.traces, second_half=not setup.tuning)
        chosen = spread([s for s in found if s.best_kbps < BUDGET_KBPS], setup.stretches // 2)
        rows += _rows_of(setup, chosen, name)
    _print(_HEADINGS, rows)


def _repeated(setup: Setup, links: dict[str, Keys], keys: Keys) -> list[Keys]:
    """Measure `auto` on these links, with each clip on a seed of its own."""
    keys = keys | Stretch(links, 0).keys | {"scheme": "auto"}
    pairs = zip(setup.clips, SEEDS[setup.tuning], strict=True)
    return setup.measure([keys | {"source.path": clip, "seed": seed} for clip, seed in pairs])


def added(setup: Setup) -> None:
    rows = []
    for (name, (good, kbps)), delay_ms in product(GOOD_LINKS.items(), setup.delays_ms):
        if "trace" in good:
            good = good | {"trace": str(setup.traces / good["trace"])}
        keys = {"sender.wire_kbps": kbps, "receiver.delay_ms": delay_ms, "source.seconds": SECONDS}
        alone = _repeated(setup, {"good": good}, keys)
        # No quicker than the good link, so that the time from capture to display stays the same.
        bad_links = [{"delay_ms": good["delay_ms"]} | bad for bad in ADDED_LINKS.values()]
        both = [_repeated(setup, {"good": good, "bad": bad}, keys) for bad in bad_links]
        leads = [f"{_mean(each, 'psnr') - _mean(alone, 'psnr'):+.2f}" for each in both]
        rows.append([name, delay_ms, f"{_mean(alone, 'psnr'):.2f}", *leads])
    _print(["good link", "delay, ms", "alone, dB", *ADDED_LINKS], rows)


def cut(setup: Setup) -> None:
    rows = []
    ways = {"loses all": {"loss": 1}, "stalls": {"rate_kbps": 1}}
    for (name, (kbps, delay_ms)), (how, change) in product(CUTS.items(), ways.items()):
        links = {
            "cut": _STEADY
            | {"rate_kbps": 4000, "delay_ms": 20, "timeline": [{"at_s": 5} | change]},
            "other": _STEADY | {"rate_kbps": kbps, "delay_ms": delay_ms},
        }
        keys = {"sender.wire_kbps": 3000, "receiver.delay_ms": 500, "source.seconds": 10}
        runs = _repeated(setup, links, keys)
        frozen_s = max(run["frozen_s"] for run in runs) / 6
        rows.append([name, how, f"{frozen_s:.2f}", f"{_mean(runs, 'late'):.1f}"])
    _print(["the other link", "the cut one", "longest total freeze, s", "late frames, %"], rows)


def _print(headings: list[str], rows: list[list[Any]]) -> None:
    print_table([headings, *([*map(str, row)] for row in rows)])
    print()


CASES = {"recorded": recorded, "short": short, "added": added, "cut": cut}


def main() -> None:
    parser = store.parser_of_cases(__doc__, list(CASES))
    parser.add_argument("--tuning", action="store_true")
    parser.add_argument("--stretches", type=int, default=12, help="of each set")
    parser.add_argument("--delays", type=int, nargs="+", default=DELAYS_MS)
    arguments = parser.parse_args()
    extra = dict(each.split("=", 1) for each in arguments.set)
    folder = Path(tempfile.gettempdir(), "framemend-bonding")
    clips = [str(rescaled(arguments.clips, name, SIZE, folder)) for name in CLIPS[arguments.tuning]]

    def measure_all(runs: list[Keys]) -> list[Keys]:
        runs = [keys | {"sender.preset": PRESET} | extra for keys in runs]
        return store.measure_all(measure, runs, arguments.keep, arguments.jobs)

    traces = arguments.traces.absolute()
    setup = Setup(
        clips, traces, arguments.tuning, arguments.stretches, arguments.delays, measure_all
    )
    for case in arguments.cases.split(","):
        CASES[case](setup)


if __name__ == "__main__":
    main()
