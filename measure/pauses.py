"""Times in which one end's own process did not run, and how to keep them out of a recording.

An end that is paused sends nothing, and reads late what came meanwhile, or never if its buffer
overflows. None of that is the path's doing. Each end notices its own pauses by how late it is
called, and nothing that happened during one counts as a stall, an outage or a rate.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..traces.recording.losses import Flags
from ..traces.recording.model import Floats
from .limits import MOST_PROBE_GAP_S
from .trains import LEAST_BREAK_S, Packets

Span = tuple[float, float]  # its start and its end, in seconds

_LATE_S = 0.02  # beyond a deadline: less is an ordinary timer's doing, more shows as jitter
# After a pause, for reading what has piled up: this long, and this share of the pause.
_BACKLOG_S, _BACKLOG_SHARE = 0.02, 0.05
_STAMP_S = 0.002  # from reading the clock to sending what was stamped by it
_EDGE_S = 1.2 * MOST_PROBE_GAP_S  # how well an outage's edge is known


class PauseWatch:
    """Holds when an end last ran, and when it was due to run again. The end tells it of both."""

    def __init__(self, now: float) -> None:
        self.due_at = now
        self._ran_at = now

    def run(self, now: float) -> Span | None:
        """Note that the end runs now, and return the pause that this ends, if any."""
        ran_at, self._ran_at = self._ran_at, now
        return (ran_at, now) if now > max(ran_at, self.due_at) + _LATE_S else None


class Blind(NamedTuple):
    """Holds what pauses hid of one direction. `without_pauses` makes it, for `analysis.py`."""

    spans: list[Span]  # in which nothing was sent, or what was sent was not read in time
    trains: set[float]  # that tell no rate
    numbers: Floats  # of the packets whose delay is a guess


def backlog_end(pause: Span) -> float:
    """Return when an end has read what piled up during its pause."""
    start, end = pause
    return end + _BACKLOG_S + _BACKLOG_SHARE * (end - start)


def is_long(pause: Span) -> bool:
    """Whether a pause is long enough to pass for an outage or a stall."""
    start, end = pause
    return end - start > LEAST_BREAK_S


def without_pauses(
    packets: Packets, of_sender: Sequence[Span], of_receiver: Sequence[Span]
) -> tuple[Packets, Blind]:
    """Return the packets as they would have come with no pause, and what cannot be known of them.

    Each end's pauses are by its own clock, and the spans of `Blind` by the sender's.
    """
    held_s = _held_s(packets, of_sender, of_receiver)
    unsent = list(filter(is_long, of_sender))
    was_broken_off = _within(packets.sent_s, [(a - LEAST_BREAK_S, b) for a, b in unsent])
    is_guess = held_s > LEAST_BREAK_S
    blind = Blind(
        spans=[*unsent, *_unread(packets, list(filter(is_long, of_receiver)))],
        trains=set(packets.trains[is_guess | was_broken_off]) - {0},
        numbers=packets.numbers[is_guess],
    )
    return packets._replace(arrived_s=packets.arrived_s - held_s), blind


def trimmed(outages: Sequence[Span], blind: Sequence[Span]) -> Iterator[Span]:
    """Yield the outages without the part of each that begins or ends in a blind span. One that was
    there both before and after such a span is taken to have lasted through it."""
    in_order = sorted(blind)
    for start, end in outages:
        for paused_at, resumed_at in in_order:
            edge_s = min(_EDGE_S, (resumed_at - paused_at) / 2)
            if paused_at - edge_s <= start <= resumed_at:
                start = resumed_at if end > resumed_at + edge_s else end
            elif paused_at <= end <= resumed_at + edge_s:
                end = paused_at
        if end > start:
            yield start, end


def _held_s(packets: Packets, of_sender: Sequence[Span], of_receiver: Sequence[Span]) -> Floats:
    """Return for how long a pause held each packet up. Such a packet is taken to have had the
    lesser delay of the nearest two that no pause met, as far as the pause can explain its own."""
    most_s = np.zeros(len(packets.numbers))
    order = np.argsort(packets.arrived_s)
    arrived_s = packets.arrived_s[order]
    for pause in of_receiver:
        first, last = np.searchsorted(arrived_s, (pause[0], backlog_end(pause)))
        read_late = order[first:last]
        most_s[read_late] = np.maximum(most_s[read_late], arrived_s[first:last] - pause[0])
    for start, end in of_sender:  # it may have begun after a packet was stamped, and before it left
        first, last = np.searchsorted(packets.sent_s, (start - _STAMP_S, start + _STAMP_S))
        most_s[first:last] += end - start
    clear = np.flatnonzero(most_s == 0)
    if not len(clear):
        return np.zeros(len(most_s))
    after = np.searchsorted(clear, np.arange(len(most_s)))
    around_s = packets.delays_s[clear[np.clip([after - 1, after], 0, len(clear) - 1)]].min(axis=0)
    return np.clip(packets.delays_s - around_s, 0, most_s)


def _unread(packets: Packets, of_receiver: Sequence[Span]) -> Iterator[Span]:
    """Yield the times of sending of what reached the receiver in each of its pauses."""
    by_arrival = packets.part(np.argsort(packets.arrived_s))
    delays_s = by_arrival.delays_s
    least_s = float(delays_s.min())
    for start, end in of_receiver:
        before = int(np.searchsorted(by_arrival.arrived_s, start, "right")) - 1
        yield start - (float(delays_s[before]) if before >= 0 else least_s), end - least_s


def _within(times_s: Floats, spans: Sequence[Span]) -> Flags:
    """Return which times lie in any of the spans, which may overlap."""
    starts_s, ends_s = np.sort(np.reshape(spans, (-1, 2)), axis=0).T
    return np.searchsorted(starts_s, times_s, "right") > np.searchsorted(ends_s, times_s, "left")
