"""Receiver reports (RFC 3550, section 6.4.2), with which the receiver's RTCP datagrams open.

A routine one leaves at a fixed interval, and in answer to a sender report. An eager receiver also
reports when a frame is overdue. No gap shows the loss of a frame's last packets, or an outage that
still lasts, but the sender can tell both from the report's highest sequence number.
"""

import math

from ...common.wire import rtcp
from .clock import PlayoutClock
from .counts import PacketForm
from .eagerness import Eagerness
from .sequences import Sources

_MAX_BLOCKS = 31  # a report counts them in five bits
_OVERDUE_S = 0.006  # more than the sender's margin, so that the first report convinces it
# The weight of each frame in the usual lateness. Higher follows one large frame too far; lower
# calls more frames overdue while a queue grows.
_LATENESS_GAIN = 0.2
_ROUNDING_S = 1e-6  # so that a report sent at the very moment counts for that frame


class ReceiverReports:
    """Decides when the next receiver report is due, and what it holds. `RtcpFeedback` tells it of
    each packet."""

    def __init__(self, sources: Sources, clock: PlayoutClock, eagerness: Eagerness) -> None:
        self._sources = sources
        self._clock = clock
        self._eagerness = eagerness
        self._routine_at = math.inf
        self._sent_at = -math.inf
        self._ended_frame = -1.0  # the newest whose last packet has come
        self._lateness_s = 0.0  # how long after its time a frame usually ends
        self._last_frame = math.inf  # of the stream

    def on_packet(self, now: float) -> None:
        if self._routine_at > (at := now + self._eagerness.report_every_s):
            self._routine_at = at

    def on_sender_report(self, now: float) -> None:
        self._routine_at = now

    def on_last_of_frame(self, now: float, frame: float, form: PacketForm) -> None:
        if frame <= self._ended_frame:
            return
        self._ended_frame = frame
        if form is PacketForm.ORIGINAL:
            clock = self._clock
            late_s = min(now - clock.start - frame * clock.interval_s, clock.interval_s)
            self._lateness_s += _LATENESS_GAIN * (late_s - self._lateness_s)

    def on_end(self, frames: int) -> None:
        self._last_frame = frames - 1

    def due_at(self, round_trip_s: float) -> float:
        if self._eagerness.reports_at_every_tick and self._ended_frame < self._last_frame:
            return min(self._routine_at, self._overdue_at(round_trip_s))
        return self._routine_at

    def report(self, now: float, own_ssrc: int, *, asking: bool, last: bool) -> list[rtcp.Part]:
        """Return the parts that open a datagram, or none if there is no reason to send one."""
        routine = last or now >= self._routine_at
        frequent = self._eagerness.reports_at_every_tick
        if not (asking or routine or frequent):
            return []
        self._sent_at = now
        parts: list[rtcp.Part] = [rtcp.ReceiverReport(own_ssrc, self._blocks(now))]
        if routine or not frequent:  # the others are reduced-size (RFC 5506)
            parts.append(rtcp.Name(own_ssrc))
            self._routine_at = now + self._eagerness.report_every_s
        return parts

    def _blocks(self, now: float) -> list[rtcp.Reception]:
        """Return the report blocks. The first SSRC has one even before any of its packets has
        come."""
        sources = enumerate(self._sources.by_ssrc.values())
        blocks = [source.block(now) for index, source in sources if source.received or index == 0]
        return blocks[:_MAX_BLOCKS]

    def _overdue_at(self, round_trip_s: float) -> float:
        interval_s = self._clock.interval_s
        awaited = self._ended_frame + 1
        overdue_at = self._clock.start + awaited * interval_s + self._lateness_s + _OVERDUE_S
        if overdue_at <= self._sent_at:  # again by the timer, or when the next frame is overdue
            frames = (self._sent_at - overdue_at + _ROUNDING_S) // interval_s + 1
            by_timer = self._sent_at + self._eagerness.timer_s(round_trip_s)
            return min(overdue_at + frames * interval_s, by_timer)
        return overdue_at
