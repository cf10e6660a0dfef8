"""The packets on their way, matched with the receiver's reports of arrival times (RFC 8888).

A report may be lost, late, repeated or wrong. Each packet is told of once, a packet that no report
covers counts as neither arrived nor lost, and times that cannot be true are dropped.
"""

import math
from collections import OrderedDict
from collections.abc import Iterable, Iterator
from itertools import pairwise
from operator import attrgetter

from ....common.wire import rtcp, rtp
from .base import Feedback, Tracked

_PRIORITIES = 4  # a list indexed by the priority byte, which runs from 1 to 3
_MAX_PACKETS = 30_000  # under half of the sequence numbers, so that none is ambiguous
_MAX_AGE_S = 10.0  # less forgets packets in a deep queue; more waits longer for those that are gone
_PASSED_FOR_S = 1.0  # after which a packet that later ones have passed is not heard of any more
_MISSES = 2  # reports, until a packet is lost: the first may be of one that was only reordered
_ROUNDING_S = 1.5 / rtcp.OFFSET_HZ  # by which the steps of reported times may swap two arrivals

_TICKS_HZ = 65536  # of a report's time: the middle 32 bits of an NTP timestamp (RFC 8888, 3.1)
# A report's time against ours. Wider bounds believe nonsense, and narrower ones drop true reports.
_MAX_BEHIND_S = 5.0  # it may have waited on the way back
_MAX_AHEAD_S = 1.0  # the first report, which set the offset, may have
_SLACK_S = 0.25  # for the same reason, an arrival may seem to precede its sending
_MAX_DRIFT = 2e-4  # between the clocks: more follows the way back's delay, less falls behind
_STRANGE_REPORTS = 5  # until the offset is set anew: fewer let nonsense set it, more recover late

Key = tuple[int, int]  # an SSRC and a sequence number, or a link and its header's number


class _ReceiverClock:
    """Maps the receiver's times to ours: a report's time becomes about when it came."""

    def __init__(self) -> None:
        self._offset_s: float | None = None
        self._adjusted_at = 0.0
        self._strange = 0  # reports in a row

    def own_time(self, now: float, ticks: int) -> float | None:
        """Convert a report's time to our clock, or return None if it cannot be true."""
        if self._offset_s is None or self._strange >= _STRANGE_REPORTS:
            self._offset_s = ticks / _TICKS_HZ - now
            self._adjusted_at = now
            self._strange = 0
        near = round((now + self._offset_s) * _TICKS_HZ)
        ahead_s = (rtp.unwrap(ticks, near, rtcp.SHORT_SPAN) - near) / _TICKS_HZ
        if not -_MAX_BEHIND_S < ahead_s < _MAX_AHEAD_S:
            self._strange += 1
            return None
        most_s = _MAX_DRIFT * (now - self._adjusted_at)
        self._offset_s += min(max(ahead_s, -most_s), most_s)
        self._adjusted_at = now
        return now + ahead_s

    def judge(self, possible: int, impossible: int) -> None:
        """Check the offset by a report's arrivals: it is wrong if they keep preceding the
        sending."""
        if possible > impossible:
            self._strange = 0
        elif impossible:
            self._strange += 1


class History:
    """Holds the packets that no report has settled. `Link` adds each one that leaves, and has
    each report turned into `Feedback`."""

    def __init__(self, *, minds_priorities: bool = False) -> None:
        """If it `minds_priorities`, a packet that only higher ones have overtaken is not missed. A
        sender that resends on a miss needs that, or each copy would cause the next."""
        self._minds_priorities = minds_priorities
        self.delivered_until = -math.inf  # when the newest packet known to have arrived was sent
        self._pending: OrderedDict[Key, Tracked] = OrderedDict()
        self._passed = [
            -1
        ] * _PRIORITIES  # for each priority, the last `order` that has been passed
        self._count = 0
        self.packets = 0  # those that are not empty
        self._clock = _ReceiverClock()

    def add(
        self, now: float, key: Key, packet: rtp.Packet | None, size: int, *, first: bool, link: int
    ) -> Tracked:
        """Track a packet, or for None a link header alone. Reports will know it by `key`."""
        extension = packet.extension if packet else None
        tracked = Tracked(
            index=self.packets,
            sent_s=now,
            size=size,
            frame=extension.frame if extension and first else None,
            priority=extension.priority_byte if extension else rtp.PRIORITY_OTHER,
            link=link,
            order=self._count,
            is_empty=packet is None,
        )
        self._pending[key] = tracked
        self._count += 1
        if packet:
            self.packets += 1
        self._forget_old(now)
        return tracked

    def holds(self, packet: Tracked) -> bool:
        """Whether a packet may still be on the link. It is off the link once a later one has
        arrived that cannot have overtaken it."""
        return packet.order > self._passed[packet.priority] and not packet.misses

    def in_flight(self) -> list[Tracked]:
        """Return the packets that it `holds`, in the order sent."""
        return list(filter(self.holds, self._pending.values()))

    def hear(self, now: float, report: rtcp.Arrivals, round_trip_s: float) -> Feedback | None:
        """Turn a report into feedback, or return None if its time cannot be true."""
        reported_s = self._clock.own_time(now, report.time)
        if reported_s is None:
            return None
        arrived: list[Tracked] = []
        missed: list[tuple[Key, Tracked]] = []
        impossible = 0
        for key, packet, offset in self._pending_in(report):
            if offset is None:
                missed.append((key, packet))
            elif offset < rtcp.OVER_RANGE:
                packet.arrived_s = reported_s - offset / rtcp.OFFSET_HZ
                if packet.arrived_s > packet.sent_s - _SLACK_S:
                    arrived.append(self._pending.pop(key))
                else:
                    impossible += 1
        self._clock.judge(len(arrived), impossible)
        for packet in arrived:
            self._note_arrival(packet)
        lost = self._count_misses(missed)
        return Feedback(now, reported_s, _in_order_of_arrival(arrived), lost, round_trip_s)

    def _count_misses(self, missed: Iterable[tuple[Key, Tracked]]) -> list[Tracked]:
        """Count a miss for each of these packets. Remove and return those that are now lost."""
        lost = []
        for key, packet in missed:
            if self._minds_priorities and packet.order > self._passed[packet.priority]:
                continue
            packet.misses += 1
            if packet.misses >= _MISSES and self._pending.pop(key, None):
                lost.append(packet)
        return lost

    def _pending_in(self, report: rtcp.Arrivals) -> Iterator[tuple[Key, Tracked, int | None]]:
        """Yield each pending packet that a report covers, with how long before it came, or None."""
        for run in report.runs:
            for number, offset in enumerate(run.offsets, start=run.first):
                key = run.source, number % rtp.SEQUENCE_SPAN
                if packet := self._pending.get(key):
                    yield key, packet, offset

    def _note_arrival(self, packet: Tracked) -> None:
        self.delivered_until = max(self.delivered_until, packet.sent_s)
        for priority in range(packet.priority + 1):
            self._passed[priority] = max(self._passed[priority], packet.order)

    def _forget_old(self, now: float) -> None:
        pending = self._pending
        while True:
            oldest = next(iter(pending.values()))
            passed = oldest.order <= self._passed[oldest.priority]
            limit_s = _PASSED_FOR_S if passed else _MAX_AGE_S
            if len(pending) <= _MAX_PACKETS and now - oldest.sent_s < limit_s:
                return
            pending.popitem(last=False)


def _in_order_of_arrival(packets: list[Tracked]) -> list[Tracked]:
    """Sort packets by arrival, but as sent where the times differ from that only by rounding."""
    as_sent = sorted(packets, key=attrgetter("order"))
    if any(a.arrived_s > b.arrived_s + _ROUNDING_S for a, b in pairwise(as_sent)):
        return sorted(as_sent, key=attrgetter("arrived_s"))
    return as_sent
