"""The terms of the live contest: its clips, links and seeds, and the file of its runs.

`rivals.py` makes the runs, and `rivals_docs.py` turns them into the manual's tables and plots.
"""

from pathlib import Path
from typing import Any, NamedTuple

from framemend.runs.rivals.search import bytes_worth_db

Keys = dict[str, Any]
Row = dict[str, str]

RUNS = Path(__file__).parents[1] / "docs/rivals.csv"
CHOOSING, SCORING = 0, (1, 2, 3)  # rounds, each with a seed and a stretch of a recording of its own
COLUMNS = (
    *("link", "delay_ms", "clip", "round", "entry", "asked"),  # these six name a run
    *("seed", "codec", "options", "gop", "encoder_kbps", "tries", "budget_kbps", "wire_kbps"),
    *("psnr_y_mean", "psnr_y_p5", "vmaf_mean", "frozen_s", "late_frames", "deadline_ms"),
    *("psnr_y_any_delay", "frame_delay_ms_p50", "frame_delay_ms_p95"),
    *("repeats", "stall_ms", "stolen", "warnings", "version", "processor"),
)


class Clip(NamedTuple):
    """Up to 300 frames at 30 a second, off its block grid. None had a part in tuning `auto`."""

    name: str  # of a sample, or how a file's name begins
    title: str
    size: tuple[int, int]
    budget_kbps: int


class Link(NamedTuple):
    title: str
    keys: Keys
    trace: str | None = None  # a file's name. On such a link the budget is a ceiling
    stretch_s: int = 0  # from one run's start in the recording to the next one's
    first_s: int = 0
    choosing_s: int | None = None  # where settings are chosen, if not on each clip's first stretch


CLIPS = (
    Clip("sign_irene", "Sign Irene", (352, 288), 400),
    Clip("fourpeople", "FourPeople", (1280, 720), 1200),
    Clip("bikes", "`bikes`", (640, 272), 700),
)
LINKS = {
    "light": Link("1 % loss, 60 ms", {"channel.loss": 0.01, "channel.delay_ms": 30}),
    "outages": Link(
        "10 % in outages, 60 ms",
        {"channel.loss": 0.1, "channel.burst_ms": 50, "channel.delay_ms": 30},
    ),
    "far": Link("10 % loss, 200 ms", {"channel.loss": 0.1, "channel.delay_ms": 100}),
    "lte": Link(
        "LTE",
        {"channel.delay_ms": 30, "channel.queue_ms": 300},
        trace="ATT-LTE-driving-2016.up",
        stretch_s=10,
        first_s=5,  # so no run starts in a stall, where only Chromium would have a picture to hold
    ),
    "starlink": Link(
        "Starlink",
        {"channel.trace_columns": "rate_mbps,-,delay_ms,-,loss,-,time_ms", "channel.queue_ms": 300},
        trace="starlink_lagos_10min.csv",
        stretch_s=50,
        choosing_s=520,  # it has the recording's mean loss and delay, and the first has no loss
    ),
}
DELAY_MS = 150  # of play-out, in every cell
# Quality against delay takes one link and one clip, and has Chromium as shipped too.
CURVE_LINK, CURVE_CLIP, CURVE_DELAYS_MS = "far", CLIPS[0], (50, DELAY_MS, 350, 700)
RIVALS = ("srt", "rist", "webrtc")
SHIPPED = "webrtc+shipped"
SECOND, THIRD, FOURTH = "/2", "/3", "/4"  # after a rival's name: its further choices of settings


class Case(NamedTuple):
    link: str
    delay_ms: int
    clip: Clip

    @property
    def entries(self) -> tuple[str, ...]:
        on_curve = (self.link, self.clip) == (CURVE_LINK, CURVE_CLIP)
        return ("auto", *RIVALS, SHIPPED) if on_curve else ("auto", *RIVALS)

    def has(self, row: Row) -> bool:
        named = row["link"], int(row["delay_ms"]), row["clip"]
        return named == (self.link, self.delay_ms, self.clip.name)


def cases() -> list[Case]:
    grid = [Case(link, DELAY_MS, clip) for clip in CLIPS for link in LINKS]
    curve = [Case(CURVE_LINK, delay_ms, CURVE_CLIP) for delay_ms in CURVE_DELAYS_MS]
    return list(dict.fromkeys([*grid, *curve]))


def at_budget(row: Row, figure: str = "psnr_y_mean") -> float:
    """A figure in dB, less what the run owes to bytes over its budget, or plus those it left."""
    rates = float(row["wire_kbps"]), float(row["budget_kbps"])
    is_ceiling = LINKS[row["link"]].trace is not None
    return float(row[figure]) - bytes_worth_db(*rates, is_ceiling=is_ceiling)
