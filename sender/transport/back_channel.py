"""What a sender does with the way back: nothing, or RTCP."""

from collections.abc import Sequence
from typing import Protocol

from ...common.wire import rtcp
from ..interface import Request
from .ending import Ending, LingeringEnd, RepeatedEnd
from .links.schedulers.base import Leaving
from .pacer import Paced
from .parts import Parts, Step
from .policy import Policy, Steering
from .repair_cost import RepairCost
from .repairs import Repairer
from .reports import SenderReports
from .retransmit import Sent


class BackChannel(Protocol):
    """Handles what comes back from the receiver, and the stream's end. `Sender` calls it. Times are
    in seconds from the stream's start."""

    listens: bool  # what comes back may change what is coded
    ending: Ending

    def hear(self, now: float, datagram: bytes) -> None:
        """Take a datagram from the receiver, once the stream has started. May raise `Malformed`."""

    def steer(self, frame: int) -> Steering:
        """Decide how this frame is coded and protected. It is called before each frame."""
        return Steering()

    def adjust(self, request: Request) -> Request:
        """Return a frame's request with room left for repairs, and any key frame that is owed."""
        return request

    def on_frame(self, at: float, now: float) -> None:
        """Note that a frame that was due at `at` has gone to the pacer."""

    def send(self, paced: Paced, at: float, now: float) -> list[bytes]:
        """Return the datagrams of a frame's packet, which was due at `at` and leaves now."""
        ...

    def urgent_steps(self) -> Sequence[Step]:
        """Return the steps that go before a new packet that is due at the same time."""
        return ()

    def other_steps(self) -> Sequence[Step]:
        """Return the steps that go after a new packet that is due at the same time."""
        return ()


class NoBackChannel(BackChannel):
    """The back channel of a stream that goes one way. It hears nothing."""

    listens = False

    def __init__(self, parts: Parts) -> None:
        self.ending = RepeatedEnd(parts.signalling)
        self._bond = parts.bond
        self._counts = parts.counts

    def send(self, paced: Paced, at: float, now: float) -> list[bytes]:
        # Nothing here holds a packet back on purpose, so any delay is the host's.
        self._counts.note_lag(now - at)
        return self._bond.send(now, Leaving(paced.packet, paced.size), paced.datagram, paced.kind)


class RtcpBackChannel(BackChannel):
    """Sends sender reports, and passes each part of the receiver's RTCP to whom it concerns."""

    listens = True

    def __init__(
        self,
        parts: Parts,
        policy: Policy,
        reports: SenderReports,
        cost: RepairCost,
        repairer: Repairer | None,
        delay_s: float,
    ) -> None:
        """With no `repairer`, nothing is sent again."""
        self.ending = self._ending = LingeringEnd(parts, reports, delay_s)
        self._parts = parts
        self._policy = policy
        self._reports = reports
        self._cost = cost
        self._repairer = repairer

    def hear(self, now: float, datagram: bytes) -> None:
        if not rtcp.is_rtcp(datagram):
            return
        heard = rtcp.parse(datagram)
        counts, round_trip = self._parts.counts, self._reports.round_trip
        counts.feedback_packets += 1
        block = None
        for part in heard:
            if isinstance(part, rtcp.ReceiverReport):
                block = self._our_block(part) or block
            elif isinstance(part, rtcp.Arrivals):
                self._parts.bond.on_arrivals(now, part, round_trip.seconds)
                self._parts.rate.on_arrivals(now)
            elif isinstance(part, rtcp.WatermarkReport) and part.frame < self._parts.supply.added:
                self._policy.on_watermark_report(part.frame, part.errors)
            elif isinstance(part, rtcp.Bye):
                self._ending.on_goodbye()
        if block:
            self._reports.hear(now, block)
            counts.round_trip_ms = round_trip.seconds * 1000 if round_trip.measured else None
        only_arrivals = all(isinstance(part, rtcp.Arrivals) for part in heard)
        # With several links, arrival times alone tell that one of them has stopped.
        if self._repairer and (self._parts.bond.has_several or not only_arrivals):
            self._repairer.answer(now, heard, block, round_trip)

    def _our_block(self, report: rtcp.ReceiverReport) -> rtcp.Reception | None:
        ssrc = self._parts.signalling.ssrcs[0]
        return next((block for block in report.blocks if block.source == ssrc), None)

    def steer(self, frame: int) -> Steering:
        return self._policy.steer(frame)

    def adjust(self, request: Request) -> Request:
        request = self._cost.charge(request)
        return self._repairer.key_requests.apply(request) if self._repairer else request

    def on_frame(self, at: float, now: float) -> None:
        if self._repairer:
            self._repairer.on_frame(at, now)

    def send(self, paced: Paced, at: float, now: float) -> list[bytes]:
        self._reports.count(paced.packet)
        sent = Sent(paced.packet, paced.size, first_at=now, last_at=now)
        leaving = Leaving(paced.packet, paced.size, flights=sent.flights)
        datagrams = self._parts.bond.send(now, leaving, paced.datagram, paced.kind)
        if len(datagrams) > 1:
            self._cost.add_extra_copies(datagrams, may_recur=self._parts.bond.health.has_heard)
        if self._repairer:
            self._repairer.on_sent(sent, self._reports.round_trip)
        return datagrams

    def urgent_steps(self) -> Sequence[Step]:
        return self._repairer.copy_steps() if self._repairer else ()

    def other_steps(self) -> Sequence[Step]:
        probes = self._repairer.probe_steps() if self._repairer else []
        return [*probes, Step(self._reports.due_at, self._report)]

    def _report(self, at: float, now: float) -> list[bytes]:
        report = self._reports.report(now)  # it measures the round trip of the link that it takes
        return self._cost.add(self._parts.bond.send_on_busiest(report, "rtcp"))
