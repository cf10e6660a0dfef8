"""What `advise` costs beside the release, start-up included. `speed.py` runs these. Times are CPU
times, unless they are called wall times.

The release would take half an hour for the large clip, and nine minutes for SRT. Its side of those
lines is therefore the time of one of its runs, as `sweep` makes them, times the number of runs that
its whole advice was seen to make.
"""

import csv
import json
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from commands import RELEASE, Cost, Line, framemend, released, sets
from looped import HD, looped

_SMALL = "outages", *sets({"source.path": "carphone"})
_LARGE_S, _LIVE_S = 30, 6
_CLIP_MB = _LARGE_S * 30 * 1280 * 720 * 1.5 / 2**20
_RELEASE_RUNS = 85  # for `auto` on the small clip
_RELEASE_LIVE_RUNS = 40  # for SRT, whose offline estimate is left out of the release's time
_SEEDS = 6  # that run both side by side and alone
_SAME_DB = 0.1


def _line(what: str, ours_s: float, theirs_s: float, target: float) -> Line:
    figure = f"{ours_s / theirs_s:.2f}x ({ours_s:.0f} s against {theirs_s:.0f})"
    return what, figure, ours_s <= target * theirs_s


def _one_more_run(*words: str) -> Cost:
    """Return what a further seed adds to a sweep of the release."""
    sweep = "sweep", *words, "--jobs", "1", "--out", "sweep"
    one, two = released(*sweep, "--seeds", "1"), released(*sweep, "--seeds", "2")
    return Cost(two.cpu_s - one.cpu_s, two.wall_s - one.wall_s, two.peak_mb)


def small() -> Iterator[Line]:
    """The release knew no look-ahead, so the second line puts the question that it answered."""
    before = released("advise", *_SMALL).cpu_s
    ours = framemend("advise", *_SMALL).cpu_s
    yield _line(f"advise on a small clip, against {RELEASE}", ours, before, 0.5)
    ours = framemend("advise", *_SMALL, *sets({"sender.lookahead_ms": 0})).cpu_s
    yield _line("the same with no look-ahead to choose, as then", ours, before, 0.5)


def large(clip: str) -> Iterator[Line]:
    with looped(clip, _LARGE_S, HD) as source:
        words = "outages", *sets({"scheme": "auto", "source.path": source})
        run, ours = _one_more_run(*words), framemend("advise", *words)
    what = f"advise on {_LARGE_S} s of 720p, against {_RELEASE_RUNS} times one run of {RELEASE}"
    yield _line(what, ours.cpu_s, _RELEASE_RUNS * run.cpu_s, 0.25)
    figure = f"{ours.peak_mb / _CLIP_MB:.2f}x ({ours.peak_mb:.0f} MB against {_CLIP_MB:.0f})"
    yield "its largest process, against one copy of the clip", figure, ours.peak_mb < _CLIP_MB


def srt() -> Iterator[Line]:
    words = *_SMALL, *sets({"scheme": "srt", "source.seconds": _LIVE_S})
    one_try = sets({"rival.kbps": 122, "rival.gop": 60, "receiver.delay_ms": 300})
    run = _one_more_run(*words, "--live", *one_try)
    with TemporaryDirectory() as folder:
        advice, alone = Path(folder, "advice"), Path(folder, "alone")
        ours = framemend("advise", *words, "--out", advice)
        what = f"advise --schemes srt, against {_RELEASE_LIVE_RUNS} times one run of {RELEASE}"
        yield _line(f"{what}, in wall time", ours.wall_s, _RELEASE_LIVE_RUNS * run.wall_s, 1 / 3)
        yield _undisturbed(advice, alone)


def _undisturbed(advice: Path, alone: Path) -> Line:
    """Make the first confirming runs again, one at a time. SRT's timers vary from run to run, so a
    repair that comes at the last moment may fall either way: the median difference is judged."""
    confirmed = json.loads((advice / "report.json").read_text())["advice"]["srt"]["confirmed"]
    seeds = confirmed["seeds"][:_SEEDS]
    again = "--live", "--seeds", str(_SEEDS), *sets({"seed": seeds[0]})
    framemend("sweep", advice / "advised.toml", *again, "--out", alone)
    beside, apart = _decibels(advice), _decibels(alone)
    off_db = median(abs(beside[seed] - apart[seed]) for seed in seeds)
    what = f"its runs side by side, against {_SEEDS} of them alone"
    return what, f"{off_db:.2f} dB apart at the median", off_db <= _SAME_DB


def _decibels(folder: Path) -> dict[int, float]:
    """Return the mean PSNR of each seed's first run in a folder."""
    with (folder / "results.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    return {int(row["seed"]): float(row["psnr_y_mean"]) for row in reversed(rows)}
