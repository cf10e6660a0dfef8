"""The two checks that every log passes before it is replayed.

First, what a reader made of a log is held against the log's own totals. That catches versions and
damage that no reader was written for. Second, the trace is held against the figures that are stated
for it. A log that fails either is refused, with the command that makes a good one.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..common.errors import BadInput
from ..common.units import BYTES_PER_KBIT
from .recording.losses import is_same_share
from .recording.model import Series, Way
from .steps import Steps

# By a recording's `source`.
GOOD_LOG = {
    "ping": "ping -D -i 0.01 -w 60 HOST (on macOS, ping --apple-time -i 0.01 -t 60 HOST)",
    "irtt": "irtt client -i 10ms -d 60s -o FILE HOST",
    "iperf3": "iperf3 -c HOST -t 60 -J --get-server-output",
    "SRT": "srt-live-transmit -s 100 -pf csv -statsout FILE, at the receiver",
    "an RTP capture": "tcpdump -w FILE udp",
}
_SLACK = 0.05  # text rounds to three digits, and the two ends of a test stop at different times
_SLACK_S = 0.5
_ROUNDED = 1.2  # times the margin that a share of loss has before it is written down
_SLACK_DELAY_S = 0.002  # a trace has whole milliseconds
_SLACK_BYTES_PER_S = 0.1 * BYTES_PER_KBIT  # and tenths of a kbit/s


class Totals(NamedTuple):
    """The totals of one test, connection or run. None is one that is not known."""

    packets: float | None = None
    lost: float | None = None
    seconds: float | None = None
    bytes_per_s: float | None = None


class Tally(NamedTuple):
    """What a reader made of one test, connection or run, beside what the log states of it."""

    read: Totals
    stated: Totals
    slack_packets: float = 0.0  # that the program itself may count on one side only
    slack_s: float = 0.0


def check_totals(source: str, tallies: Iterable[Tally]) -> None:
    """Raise BadInput unless each tally's count, loss, duration and mean rate agree."""
    for read, stated, slack_packets, slack_s in tallies:
        rate_slack = _share(stated.bytes_per_s)
        for what, ours, theirs, slack, scale in (
            ("packets", read.packets, stated.packets, slack_packets, 1),
            ("lost packets", read.lost, stated.lost, slack_packets, 1),
            ("s", read.seconds, stated.seconds, _share(stated.seconds) + _SLACK_S + slack_s, 1),
            ("kbit/s", read.bytes_per_s, stated.bytes_per_s, rate_slack, BYTES_PER_KBIT),
        ):
            if ours is not None and theirs is not None and abs(ours - theirs) > slack:
                raise _refusal(
                    source,
                    f"its lines give {_plain(ours / scale)} {what}, but its own totals give "
                    f"{_plain(theirs / scale)}, so lines are missing or cannot be understood",
                )


def check_trace(source: str, trace: Steps, way: Way) -> None:
    """Raise BadInput unless a trace gives the rate, loss, outages and delay of its direction."""

    def refuse(what: str, replayed: float, stated: float) -> BadInput:
        figures = f"{_plain(replayed)} {what}, but the log gives {_plain(stated)}"
        return _refusal(source, f"the replay would have {figures}")

    if trace.length_s < way.length_s - _SLACK_S:
        raise refuse("s", trace.length_s, way.length_s)
    if way.rate and not way.rate.at_least:
        stated = way.rate.series.mean
        replayed = _column(trace, "rate", way.rate.series).mean
        if abs(replayed - stated) > _share(stated) + _SLACK_BYTES_PER_S:
            raise refuse("kbit/s", replayed / BYTES_PER_KBIT, stated / BYTES_PER_KBIT)
    if way.losses:
        chance = _column(trace, "loss", way.losses.scattered)
        if not is_same_share(chance.mean, way.losses.share, times=_ROUNDED):
            raise refuse("% loss", 100 * chance.mean, 100 * way.losses.share)
        down_s, stated_s = (
            chance.durations_s[chance.values == 1].sum(),
            sum(way.losses.outage_lengths_s),
        )
        if down_s < stated_s - _share(stated_s) - way.losses.resolution_s:
            raise refuse("s of outages", down_s, stated_s)
    if way.delay and not way.delay.reordered:  # jitter that reorders is no part of a trace
        delay, extra_s = _column(trace, "delay", way.delay.extra_s), way.delay.extra_s
        replayed, stated = delay.mean - delay.values.min(), extra_s.mean - extra_s.values.min()
        if abs(replayed - stated) > _share(stated) + _SLACK_DELAY_S:
            raise refuse("ms of mean delay above the least", 1000 * replayed, 1000 * stated)


def way_out(source: str) -> str:
    """Return the words that name the command for a good log, or none for an unknown source."""
    commands = [command for name, command in GOOD_LOG.items() if name in source.split(" and ")]
    return f"; a good log comes from {' or '.join(commands)}" if commands else ""


def _column(trace: Steps, name: str, recorded: Series) -> Series:
    """Return a trace's column for as long as it was recorded, after which it may loop."""
    starts_s = np.cumsum(np.r_[0, trace.durations_s])[:-1]
    values = np.asarray(trace.columns.get(name) or np.zeros(len(starts_s)))
    within = starts_s < recorded.end_s
    return Series.of(starts_s[within], values[within], recorded.end_s)


def _share(value: float | None) -> float:
    return _SLACK * (value or 0)


def _plain(value: float) -> str:
    return f"{value:.0f}" if value >= 100 else f"{value:.3g}"


def _refusal(source: str, cause: str) -> BadInput:
    return BadInput(cause + way_out(source))
