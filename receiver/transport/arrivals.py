"""Arrival times for the sender's congestion control (RFC 8888).

A report leaves when a frame's last packet comes, or soon after any other. Each packet is in three
reports, so that a lost one costs nothing and a reordered packet is put right.
"""

import math
from collections import deque

from ...common.wire import rtcp, rtp

_WAIT_S, _LEAST_GAP_S = 0.02, 0.008
_REPEATS = 3
_MAX_RUN, _MAX_SOURCES = 400, 16


class _Source:
    def __init__(self, first: int) -> None:
        self.times: dict[int, float] = {}
        self.newest = first - 1
        self.starts = deque([first], maxlen=_REPEATS)  # of what was new in each recent report


class ArrivalLog:
    def __init__(self) -> None:
        self.deadline = math.inf
        self._sources: dict[int, _Source] = {}
        self._reported_at = -math.inf

    def add(self, now: float, packet: rtp.Packet) -> None:
        """As it came: a retransmission under its own SSRC and number."""
        if packet.ssrc not in self._sources:
            if len(self._sources) == _MAX_SOURCES:
                return
            self._sources[packet.ssrc] = _Source(packet.sequence)
        source = self._sources[packet.ssrc]
        number = rtp.unwrap(packet.sequence, source.newest, rtp.SEQUENCE_SPAN)
        if number < source.newest - _MAX_RUN:  # the newest was a damaged number
            source = self._sources[packet.ssrc] = _Source(number)
        source.times.setdefault(number, now)
        source.newest, source.starts[-1] = (
            max(source.newest, number),
            min(source.starts[-1], number),
        )
        at = max(now + _WAIT_S * (not packet.last_of_frame), self._reported_at + _LEAST_GAP_S)
        self.deadline = now if len(source.times) >= _MAX_RUN else min(self.deadline, at)

    def report(self, now: float, ssrc: int) -> rtcp.Arrivals:
        """With no runs, it tells the sender that nothing has come."""
        runs, self.deadline, self._reported_at = [], math.inf, now
        for own, source in self._sources.items():
            first, times = max(min(source.starts), source.newest + 1 - _MAX_RUN), source.times
            offsets = [
                max(round((now - times[n]) * rtcp.OFFSET_HZ), 0) if n in times else None
                for n in range(first, source.newest + 1)
            ]
            runs += [rtcp.Run(own, first, offsets)] * bool(offsets)
            source.starts.append(source.newest + 1)
            kept = max(min(source.starts), source.newest - _MAX_RUN // 2)
            source.starts = deque((max(start, kept) for start in source.starts), _REPEATS)
            source.times = {number: at for number, at in times.items() if number >= kept}
        return rtcp.Arrivals(ssrc, runs, rtcp.short_time(rtcp.ntp_time(now)))
