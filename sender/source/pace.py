"""A live source's frame rate: the one that it tells, or the one at which its pictures come.

Bare H.264 and JPEG have no timestamps, and cameras' headers lie. So the first packets are watched,
without decoding them. A camera's settle to a steady rate once what had piled up is read, and a
file's flood in. A file that is sent steadily but too fast looks like a camera whose timestamps
lie. Where it could be either, the timestamps win, as that loses no picture, and a note says so.
"""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from fractions import Fraction
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from . import cadence
from .clip import stated_rates
from .connection import Connection, Kind, seconds_of

LONGEST_WATCH_S = 6.0  # enough for 1 fps
_WINDOW_S, _LEAST_PACKETS = 1.2, 5  # with 10 ms of jitter, these give 10 fps to within 1 %
_EVEN = 0.05  # by which the rates in the two halves of the window may differ
_SAME = 0.04  # tells 25 fps from 24
_FASTEST_FPS = 130  # of a camera; anything faster is a file
_MAX_PACKETS, _MAX_BYTES = 1000, 128 << 20  # more than piles up while we start
_STAMPS = 16  # that are read for their rate alone
_REORDERED = 4  # the last of them may lack B-frames in between
_FLOOD = 2.0  # times real time
_PILE_S = 0.2  # in which what has piled up is read
_PROGRESSIVE = 1  # in FFmpeg's AVFieldOrder
_USUAL_FPS = (1, 2, 3, 5, 7.5, 10, 12.5, 15, 20, 24, 25, 30, 50, 60, 90, 100, 120)


class Arrival(Enum):
    """How fast a live source's pictures come, against real time."""

    UNKNOWN = auto()
    REAL_TIME = auto()
    AHEAD = auto()  # of real time, as a file is


class Pace(NamedTuple):
    """A live source's frame rate and manner of arrival, as `watch` tells `Live`."""

    fps: Fraction
    arrival: Arrival
    trusts_timestamps: bool
    note: str | None = None


@dataclass(frozen=True)
class Evidence:
    """What is known of a source's rate after its first packets."""

    told: Fraction | None  # by its timestamps, or else its header
    came: float | None  # None unless they came steadily
    asked: Fraction | None  # by source.fps
    stamped: bool
    may_be_file: bool
    flooded: bool = False


def choose(known: Evidence) -> Pace:
    told, came, asked = known.told, known.came, known.asked
    if came is None:
        arrival = Arrival.AHEAD if known.flooded else Arrival.UNKNOWN
        if asked and (not told or (not known.stamped and asked > told)):
            return Pace(asked, arrival, trusts_timestamps=False)
        if told:
            return Pace(told, arrival, known.stamped)
        assumed = cadence.find((), ())
        return Pace(assumed.fps, arrival, False, assumed.note)
    if told and _same(came, told):
        return Pace(told, Arrival.REAL_TIME, known.stamped)
    if asked and _same(came, asked):
        return Pace(asked, Arrival.REAL_TIME, trusts_timestamps=False)
    fps = _rounded(came)
    said = f"says {float(told):.4g} fps" if told else "tells no frame rate"
    note = f"The source {said}, and its pictures came at {float(fps):.4g} fps."
    if told and came > told and known.may_be_file:
        note += " It was held back as a file; if it is a camera, set source.fps to that rate."
        return Pace(told, Arrival.AHEAD, known.stamped, note)
    return Pace(fps, Arrival.REAL_TIME, False, note)


def steady_rate(times_s: Sequence[float]) -> float | None:
    """Return the rate of the latest of these arrivals, or None unless it is steady."""
    times = np.asarray(times_s)
    start = min(int(np.searchsorted(times, times[-1] - _WINDOW_S)) - 1, len(times) - _LEAST_PACKETS)
    if start < 0:
        return None
    window = times[start:]
    middle = len(window) // 2
    early, late = _interval_s(window[: middle + 1]), _interval_s(window[middle:])
    interval_s = _interval_s(window)
    if interval_s < 1 / _FASTEST_FPS or abs(early - late) > _EVEN * interval_s:
        return None
    if not 1 - 2 * _EVEN < interval_s / np.diff(window).mean() < 1 + 2 * _EVEN:
        return None  # a burst or a pause is in the window
    return 1 / interval_s


def watch(
    connection: Connection, packets: Iterator[Any], asked: Fraction | None
) -> tuple[Pace, list[Any]]:
    """Find a source's pace from its first packets. Return it with the packets that this took."""
    stream, kind = connection.stream, connection.kind
    stated = cadence.find(stated_rates(stream), ())
    if kind in (Kind.DEVICE, Kind.TEST_DEVICE):
        arrival = Arrival.REAL_TIME if kind is Kind.DEVICE else Arrival.UNKNOWN
        return Pace(stated.fps, arrival, True, None if asked else stated.note), []

    stamped = connection.has_timestamps
    is_file = kind is Kind.REDIRECTED_FILE or (stamped and (connection.size or connection.seconds))
    in_segments = connection.format_name in ("hls", "dash")
    if is_file or in_segments or (stamped and kind is Kind.PIPE):
        by_header = connection.format_name == "yuv4mpegpipe"
        held, came = [] if by_header else list(islice(packets, _STAMPS)), None
    else:
        held, came = _time_arrivals(packets)

    told = None if stated.note else stated.fps
    if stream.codec_context.field_order > _PROGRESSIVE:  # each field may be a packet
        if came and told and _same(came, 2 * told):
            came /= 2
    elif stamped:
        told = _by_timestamps(held, told)
    if not (stamped or stream.codec_context.framerate):
        told = None
    held_s = len(held) / float(told or cadence.FALLBACK_FPS)
    flooded = held_s > _FLOOD * (time.monotonic() - connection.began_at)
    by_rtp = connection.format_name in ("rtsp", "rtp", "sdp")  # which is sent by the clock
    may_be_file = not by_rtp and bool(stamped or kind is not Kind.SERVED or connection.size)
    return choose(Evidence(told, came, asked, stamped, may_be_file, flooded and not by_rtp)), held


def _time_arrivals(packets: Iterator[Any]) -> tuple[list[Any], float | None]:
    held, times_s, size = [], list[float](), 0
    for packet in packets:
        held.append(packet)
        times_s.append(time.monotonic())
        size += packet.size
        if came := steady_rate(times_s):
            return held, came
        if len(held) >= _MAX_PACKETS or size > _MAX_BYTES:
            return held, None
        if times_s[-1] - times_s[0] > LONGEST_WATCH_S:
            break
    return held, _mean_rate(times_s)


def _mean_rate(times_s: Sequence[float]) -> float | None:
    """Return the mean rate of a source that is uneven, or ended soon. What had piled up at first is
    left out."""
    later = [each for each in times_s if each > times_s[0] + _PILE_S]
    if len(later) < _LEAST_PACKETS or later[-1] - later[0] < _PILE_S:
        return None
    interval_s = _interval_s(np.asarray(later))
    return 1 / interval_s if interval_s > 1 / _FASTEST_FPS else None


def _by_timestamps(packets: Sequence[Any], stated: Fraction | None) -> Fraction | None:
    stamps = sorted({each for each in map(seconds_of, packets) if each is not None})
    steps = np.diff(stamps[:-_REORDERED])
    if len(steps) < _LEAST_PACKETS:
        return stated
    usual, mean = 1 / float(np.median(steps)), 1 / float(steps.mean())
    # Lost packets lower the mean, and timestamps in whole milliseconds move the median.
    if stated and (_same(usual, stated) or _same(mean, stated)):
        return stated
    return _rounded(mean) if _same(usual, mean) and mean < _FASTEST_FPS else stated


def _interval_s(times_s: np.ndarray) -> float:
    return float(np.polyfit(np.arange(len(times_s)), times_s - times_s[0], 1)[0])


def _same(rate: float, other: float | Fraction) -> bool:
    return abs(rate / other - 1) < _SAME


def _rounded(rate: float) -> Fraction:
    """Round a frame rate, to one that cameras have if that is near."""
    usual = min(_USUAL_FPS, key=lambda each: abs(each - rate))
    if _same(rate, usual):
        return Fraction(usual)
    return Fraction(round(rate)) if rate > 3 else Fraction(max(round(rate * 10), 1), 10)
