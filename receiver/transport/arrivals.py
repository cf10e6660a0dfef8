"""Arrival times for the sender's congestion control (RFC 8888).

A report leaves when a frame's last packet comes, or soon after any other. Each packet is in three
reports, so that a lost one costs nothing and a reordered packet is put right.
"""

import math
from collections import deque

from ...common.wire import rtcp, rtp

# For a frame's last packet, and from one report to the next. Longer makes the controller slower to
# see a queue; shorter costs more bytes on the way back.
_WAIT_S = 0.02
_LINK_WAIT_S = 0.01  # with several links, where a report also moves packets off one that stalls
_LEAST_GAP_S = 0.008
_REPEATS = 3  # reports that a packet is in; more outlast a longer burst, and make each one larger
_MAX_RUN = 400  # packets of one SSRC in a report; at two bytes each they fit a datagram
_MAX_SOURCES = 16  # our sender uses fewer; it bounds the memory


class _Source:
    """The packets of one SSRC that are still to be reported, by unwrapped sequence number."""

    def __init__(self, first: int) -> None:
        self.times: dict[int, float] = {}
        self.newest = first - 1
        self._starts = deque([first], maxlen=_REPEATS)  # of what was new in each recent report

    def add(self, now: float, number: int) -> None:
        self.times.setdefault(number, now)
        self.newest = max(self.newest, number)
        self._starts[-1] = min(self._starts[-1], number)

    def run(self, now: float, ssrc: int) -> rtcp.Run:
        times = self.times
        first = max(min(self._starts), self.newest + 1 - _MAX_RUN)
        offsets = [
            max(round((now - times[number]) * rtcp.OFFSET_HZ), 0) if number in times else None
            for number in range(first, self.newest + 1)
        ]
        return rtcp.Run(ssrc, first, offsets)

    def on_reported(self) -> None:
        """Forget what has been reported often enough, and leave half a run for new packets."""
        self._starts.append(self.newest + 1)
        oldest = max(min(self._starts), self.newest - _MAX_RUN // 2)
        self._starts = deque((max(start, oldest) for start in self._starts), _REPEATS)
        self.times = {number: at for number, at in self.times.items() if number >= oldest}


class ArrivalLog:
    """Holds the arrival times that are yet to be reported. `RtcpFeedback` adds each packet, and
    sends a `report` by the `deadline`."""

    def __init__(self) -> None:
        self.deadline = math.inf
        self._sources: dict[int, _Source] = {}
        self._reported_at = -math.inf

    def add(self, now: float, ssrc: int, sequence: int, *, on_link: bool = False) -> None:
        """Log a packet as it came: a retransmission goes under its own SSRC and number. One that
        came `on_link`, among several, goes under those of its link header."""
        if ssrc not in self._sources:
            if len(self._sources) == _MAX_SOURCES:
                return
            self._sources[ssrc] = _Source(sequence)
        source = self._sources[ssrc]
        number = rtp.unwrap(sequence, source.newest, rtp.SEQUENCE_SPAN)
        if number < source.newest - _MAX_RUN:  # the newest was a damaged number
            source = self._sources[ssrc] = _Source(number)
        source.add(now, number)
        if len(source.times) >= _MAX_RUN:
            self.deadline = now
        else:
            self.report_soon(now + (_LINK_WAIT_S if on_link else _WAIT_S))

    def report_soon(self, at: float) -> None:
        """Have the next report leave by then, unless that is too soon after the last."""
        self.deadline = min(self.deadline, max(at, self._reported_at + _LEAST_GAP_S))

    def report(self, now: float, own_ssrc: int) -> rtcp.Arrivals:
        """Make the next report. One with no runs tells the sender that nothing has come."""
        self.deadline = math.inf
        self._reported_at = now
        runs = []
        for ssrc, source in self._sources.items():
            run = source.run(now, ssrc)
            if run.offsets:
                runs.append(run)
            source.on_reported()
        return rtcp.Arrivals(own_ssrc, runs, rtcp.short_time(rtcp.ntp_time(now)))
