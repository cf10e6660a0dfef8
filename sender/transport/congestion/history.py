"""The packets on their way, matched with the receiver's reports of arrival times (RFC 8888).

A report may be lost, late, repeated or wrong. Each packet is told of once, a packet that no report
covers counts as neither arrived nor lost, and times that cannot be true are dropped.
"""

import math
from collections import OrderedDict
from itertools import pairwise
from operator import attrgetter

from ....common.wire import rtcp, rtp
from .base import Feedback, Probe, Tracked

_MAX_PACKETS, _MAX_AGE_S = 30_000, 10.0
_PASSED_FOR_S = 1.0  # after which a packet that later ones have passed is not heard of any more
_MISSES = 2  # the first may be of a packet that was only reordered
_LATEST_S, _EARLIEST_S, _SLACK_S = -5.0, 1.0, 0.25  # of a report's time, against ours
_MAX_DRIFT, _STRANGE_REPORTS = 2e-4, 5


class _ReceiverClock:
    """Brings its times near ours: a report's time becomes about the time at which it came."""

    def __init__(self) -> None:
        self._offset: float | None = None
        self._at, self._strange = 0.0, 0

    def own_time(self, now: float, ticks: int) -> float | None:
        if self._offset is None or self._strange >= _STRANGE_REPORTS:
            self._offset, self._at, self._strange = ticks / 65536 - now, now, 0
        near = round((now + self._offset) * 65536)
        ahead_s = (rtp.unwrap(ticks, near, rtcp.SHORT_SPAN) - near) / 65536
        if not _LATEST_S < ahead_s < _EARLIEST_S:
            self._strange += 1
            return None
        most_s, self._at = _MAX_DRIFT * (now - self._at), now
        self._offset += min(max(ahead_s, -most_s), most_s)
        return now + ahead_s

    def judge(self, possible: int, impossible: int) -> None:
        """By a report's arrival times. If they keep preceding the sending, the offset is wrong."""
        self._strange = 0 if possible > impossible else self._strange + (impossible > 0)


class History:
    def __init__(self) -> None:
        self.delivered_until = -math.inf  # when the newest packet known to have arrived was sent
        self._pending: OrderedDict[tuple[int, int], Tracked] = OrderedDict()
        self._passed = dict.fromkeys(range(4), -1)  # by rank: the last index that has been
        self._count, self._clock = 0, _ReceiverClock()

    def add(
        self, now: float, packet: rtp.Packet, size: int, probe: Probe | None, *, first: bool
    ) -> Tracked:
        extension, pending = packet.extension, self._pending
        assert extension
        frame, rank, path = (
            extension.frame if first else None,
            extension.priority_byte,
            extension.path,
        )
        tracked = Tracked(self._count, now, size, frame, rank, path % 2, probe)
        pending[packet.ssrc, packet.sequence % rtp.SEQUENCE_SPAN] = tracked
        self._count += 1
        while oldest := next(iter(pending.values())):
            limit_s = _PASSED_FOR_S if oldest.index <= self._passed[oldest.rank] else _MAX_AGE_S
            if len(pending) <= _MAX_PACKETS and now - oldest.sent_s < limit_s:
                break
            pending.popitem(last=False)
        return tracked

    def in_flight(self) -> list[Tracked]:
        """A packet is off the link once a later one has arrived that cannot have overtaken it."""
        passed = self._passed
        return [p for p in self._pending.values() if p.index > passed[p.rank] and not p.misses]

    def hear(self, now: float, report: rtcp.Arrivals, round_trip_s: float) -> Feedback | None:
        if (reported_s := self._clock.own_time(now, report.time)) is None:
            return None
        arrived, lost, pending = list[Tracked](), list[Tracked](), self._pending
        impossible = 0
        for source, first, offsets in report.runs:
            for number, offset in enumerate(offsets, start=first):
                if not (packet := pending.get(key := (source, number % rtp.SEQUENCE_SPAN))):
                    continue
                if offset is None:
                    packet.misses += 1
                    lost += [pending.pop(key)] if packet.misses >= _MISSES else []
                    continue
                packet.arrived_s = reported_s - offset / rtcp.OFFSET_HZ
                if offset < rtcp.OVER_RANGE and packet.arrived_s > packet.sent_s - _SLACK_S:
                    arrived.append(pending.pop(key))
                else:
                    impossible += offset < rtcp.OVER_RANGE
        self._clock.judge(len(arrived), impossible)
        for packet in arrived:
            self.delivered_until = max(self.delivered_until, packet.sent_s)
            for rank in range(packet.rank + 1):
                self._passed[rank] = max(self._passed[rank], packet.index)
        arrived.sort(key=attrgetter("index"))
        # Times come in steps of a millisecond, which may put near ones in the wrong order.
        if any(a.arrived_s > b.arrived_s + 1.5 / rtcp.OFFSET_HZ for a, b in pairwise(arrived)):
            arrived.sort(key=attrgetter("arrived_s"))
        return Feedback(now, reported_s, arrived, lost, round_trip_s)
