"""What look-ahead and the other codecs gain, offline. docs/results.md has the results.

    python benchmarks/lookahead.py CLIPS TRACES [--cases gain,codecs,lte,follow] [--release DIR]

gain    `auto` at 2 % loss, with 1 s and 2 s of delay, against `auto` without look-ahead.
codecs  The share of that baseline's bytes which H.265 and AV1 need for its PSNR at 2 s.
lte     `auto` on stretches of recorded LTE at 1.5 s.
follow  What AV1's key frames cost on that recording at 150 ms, beside a link that never slows.

The baseline is this checkout with `sender.lookahead_ms = 0`. With `--release` it is the checkout in
that folder, which must be named framemend. Scores are brought to equal wire bytes along the
baseline's own curve, which is measured for each clip.
"""

import json
import math
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from statistics import mean
from typing import Any, NamedTuple

import store
from framemend.cli.display import print_table
from framemend.scoring.confidence import estimate
from off_grid import rescaled

Keys = dict[str, Any]
Figures = dict[str, float]


class Clip(NamedTuple):
    name: str
    size: tuple[int, int]
    kbps: int
    tuned_on: bool = False


CIF = (352, 288)
CLIPS = (
    Clip("foreman", CIF, 400, tuned_on=True),
    Clip("paris", CIF, 400, tuned_on=True),
    Clip("football", CIF, 800, tuned_on=True),
    Clip("hall_monitor", CIF, 300, tuned_on=True),
    Clip("bunny", (1280, 720), 1500, tuned_on=True),
    Clip("sign_irene", CIF, 400),
    Clip("stefan", (352, 240), 800),
    Clip("carphone", (176, 144), 150),
    Clip("bikes", (640, 272), 700),
    Clip("fourpeople", (1280, 720), 1200),
)
LOSSY = {"scheme": "auto", "channel.loss": 0.02, "channel.delay_ms": 30}
FEWER_BYTES = 0.7
LTE_TRACE, LTE_KBPS, LTE_S = "ATT-LTE-driving-2016.up", 800, 15
LTE_STARTS_S = range(1, 120, LTE_S)  # the recording is 120 s long, and begins with a stall
LTE_CLIPS = [clip for clip in CLIPS if clip.name in ("sign_irene", "stefan", "bikes")]
WITH_VMAF = (
    "sign_irene",
    "hall_monitor",
    "stefan",
    "carphone",
    "bikes",
)  # it takes longer than the run itself

_FIELDS = ("psnr_y_mean", "psnr_y_p5", "wire_kbps", "frozen_s", "vmaf_mean", "skipped_frames")
# Only what every release offers, so that it runs in any checkout.
_PROGRAM = f"""
import json, sys
from framemend import scenarios
keys, vmaf = json.loads(sys.argv[1])
result = scenarios.run(scenarios.load(None, keys), offline=True, vmaf=vmaf)
figures = {{name: result.report[name] for name in {_FIELDS}}}
print(json.dumps(figures | {{"key_frames": sum(bool(row["key"]) for row in result.frames)}}))
"""


def measure(run: tuple[Keys, bool, str | None]) -> Figures:
    keys, with_vmaf, release = run
    environment = os.environ | ({"PYTHONPATH": str(Path(release).parent)} if release else {})
    command = [sys.executable, "-c", _PROGRAM, json.dumps([keys, with_vmaf])]
    return json.loads(subprocess.check_output(command, env=environment, cwd=tempfile.gettempdir()))


class Bench:
    """Holds the command line's choices, and runs cases."""

    def __init__(self, arguments: Any) -> None:
        self._arguments = arguments
        self._folder = Path(tempfile.gettempdir(), "framemend-off-grid")

    def keys(self, clip: Clip, share: float = 1.0) -> Keys:
        path = rescaled(self._arguments.clips, clip.name, clip.size, self._folder)
        return {"source.path": str(path), "sender.wire_kbps": round(clip.kbps * share)}

    def lte(self) -> list[Keys]:
        link = {"channel.trace": str(self._arguments.traces.absolute() / LTE_TRACE)}
        link |= {"scheme": "auto", "channel.delay_ms": 30, "channel.queue_ms": 300}
        return [
            self.keys(LTE_CLIPS[number % len(LTE_CLIPS)])
            | link
            | {"sender.wire_kbps": LTE_KBPS, "source.seconds": LTE_S}
            | {"channel.trace_offset_s": start_s}
            for number, start_s in enumerate(LTE_STARTS_S)
        ]

    def run(self, cases: Sequence[Keys], *, baseline: bool = False) -> list[Figures]:
        release = self._arguments.release if baseline else None
        own = {"sender.lookahead_ms": 0} if baseline and not release else {}
        runs = [(keys | own, _has_vmaf(keys), release and str(release)) for keys in cases]
        return store.measure_all(measure, runs, self._arguments.keep, self._arguments.jobs)

    def on_clips(self, keys: Keys, share: float = 1.0, *, baseline: bool = False) -> list[Figures]:
        cases = [self.keys(clip, share) | LOSSY | keys for clip in CLIPS]
        return self.run(cases, baseline=baseline)

    def slopes(self) -> list[float]:
        """Return each clip's dB for a doubling of the baseline's bytes."""
        keys = {"receiver.delay_ms": 2000}
        full, less = (self.on_clips(keys, share, baseline=True) for share in (1, FEWER_BYTES))
        return [
            (a["psnr_y_mean"] - b["psnr_y_mean"]) / math.log2(a["wire_kbps"] / b["wire_kbps"])
            for a, b in zip(full, less, strict=True)
        ]


def _has_vmaf(keys: Keys) -> bool:
    return "channel.loss" in keys and Path(keys["source.path"]).name.startswith(WITH_VMAF)


def _gain(new: Figures, old: Figures, slope: float, field: str = "psnr_y_mean") -> float:
    return new[field] - old[field] - slope * math.log2(new["wire_kbps"] / old["wire_kbps"])


def _vmaf(new: Figures, old: Figures) -> str:
    return f"{new['vmaf_mean'] - old['vmaf_mean']:+.1f}" if new["vmaf_mean"] else "-"


def _with_means(rows: list[list[str]], columns: Sequence[int], form: str) -> list[list[str]]:
    """Add rows with the means of these columns, over the clips unused in tuning and over all."""
    unused = [row for row, clip in zip(rows, CLIPS, strict=True) if not clip.tuned_on]
    means = []
    for label, some in (("unused in tuning", unused), ("all", rows)):
        cells = [label] + [""] * (len(rows[0]) - 1)
        for column in columns:
            cells[column] = format(mean(float(row[column]) for row in some), form)
        means.append(cells)
    return rows + means


def gain(bench: Bench) -> Iterator[list[str]]:
    yield ["clip"] + [
        f"{what}, {seconds} s" for seconds in (1, 2) for what in ("dB", "5th pct", "VMAF", "bytes")
    ]
    rows = [[clip.name] for clip in CLIPS]
    for delay_ms in (1000, 2000):
        keys = {"receiver.delay_ms": delay_ms}
        pairs = bench.on_clips(keys), bench.on_clips(keys, baseline=True)
        for row, new, old, slope in zip(rows, *pairs, bench.slopes(), strict=True):
            row += [f"{_gain(new, old, slope, field):+.2f}" for field in _FIELDS[:2]]
            row += [_vmaf(new, old), f"{new['wire_kbps'] / old['wire_kbps']:.3f}"]
    yield from _with_means(rows, (1, 2, 5, 6), "+.2f")


def codecs(bench: Bench) -> Iterator[list[str]]:
    """Each codec gets fewer bytes, so that little is left to correct along the baseline's curve."""
    whats = ("bytes needed", "of its budget", "key frames", "VMAF")
    yield ["clip"] + [f"{codec}: {what}" for codec in ("h265", "av1") for what in whats]
    rows, keys = [[clip.name] for clip in CLIPS], {"receiver.delay_ms": 2000}
    for codec in ("h265", "av1"):
        new_ones = bench.on_clips(keys | {"sender.codec": codec}, FEWER_BYTES)
        pairs = new_ones, bench.on_clips(keys, baseline=True)
        for clip, row, new, old, slope in zip(CLIPS, rows, *pairs, bench.slopes(), strict=True):
            row.append(f"{2 ** (-_gain(new, old, slope) / slope):.2f}")
            row.append(f"{new['wire_kbps'] / (FEWER_BYTES * clip.kbps):.2f}")
            row += [str(new["key_frames"]), _vmaf(new, old)]
    yield from _with_means(rows, (1, 5), ".2f")


def _lte_row(label: str, runs: Sequence[Figures], against: Sequence[Figures]) -> list[str]:
    pairs = zip(runs, against, strict=True)
    lead = estimate([new["psnr_y_mean"] - old["psnr_y_mean"] for new, old in pairs])
    per_minute = 60 / (LTE_S * len(runs))
    return [
        label,
        f"{mean(run['psnr_y_mean'] for run in runs):.2f}",
        f"{lead.mean:+.2f} ± {lead.margin:.2f}",
        f"{mean(run['wire_kbps'] for run in runs):.0f}",
        *(
            f"{per_minute * sum(run[field] for run in runs):.1f}"
            for field in ("frozen_s", "skipped_frames", "key_frames")
        ),
    ]


_LTE_HEADINGS = ["", "dB", "lead", "kbit/s", "frozen s/min", "skipped/min", "key frames/min"]


def lte(bench: Bench) -> Iterator[list[str]]:
    cases = [keys | {"receiver.delay_ms": 1500} for keys in bench.lte()]
    old = bench.run(cases, baseline=True)
    yield _LTE_HEADINGS
    yield _lte_row("no look-ahead", old, old)
    entries = {
        "500 ms, the default": {},
        "200 ms": {"sender.lookahead_ms": 200},
        "av1": {"sender.codec": "av1"},
    }
    for label, keys in entries.items():
        yield _lte_row(label, bench.run([case | keys for case in cases]), old)


def follow(bench: Bench) -> Iterator[list[str]]:
    yield _LTE_HEADINGS
    steady = [keys | {"channel.trace": None} for keys in bench.lte()[: len(LTE_CLIPS)]]
    for link, cases in (("steady", steady), ("LTE", bench.lte())):
        h264 = bench.run(cases)
        yield _lte_row(f"{link}, h264", h264, h264)
        yield _lte_row(
            f"{link}, av1", bench.run([c | {"sender.codec": "av1"} for c in cases]), h264
        )


CASES: dict[str, Callable[[Bench], Iterator[list[str]]]] = {
    "gain": gain,
    "codecs": codecs,
    "lte": lte,
    "follow": follow,
}


def main() -> None:
    parser = store.parser_for(__doc__)
    parser.add_argument("clips", type=Path)
    parser.add_argument("traces", type=Path, nargs="?", default=Path())
    parser.add_argument("--cases", default=",".join(CASES))
    parser.add_argument("--release", type=lambda text: Path(text).absolute())
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        arguments.keep = arguments.keep or Path(scratch, "runs.jsonl")  # the cases share runs
        for name in arguments.cases.split(","):
            print(f"\n{name}")
            print_table(list(CASES[name](Bench(arguments))))


if __name__ == "__main__":
    main()
