"""Answering the receiver: retransmissions, probes and key frames. A `Policy` says which."""

import math
from collections.abc import Sequence
from functools import partial

from ...common.wire import rtcp, rtp
from ..interface import Request
from .congestion.base import Tracked
from .links.link import Link
from .links.schedulers.base import Leaving
from .parts import Parts, Step
from .policy import Policy, Report
from .repair_cost import RepairCost
from .reports import RoundTrip
from .retransmit import Retransmitter, Sent

_KEY_GAP_S = 0.3  # between key frames on request, as in libwebrtc
# Packets that are held back are given up after this long, or the play-out delay if that is longer.
# Sooner loses what late repair could use; later sends a long burst once an outage ends.
_MAX_HELD_S = 1.0


class KeyRequests:
    """Grants the receiver's requests for a key frame, but not too often."""

    def __init__(self, ssrcs: Sequence[int], interval_s: float, *, can_grant: bool = True) -> None:
        """A sender that passes its source through has no key frame to grant."""
        self._can_grant = can_grant
        self._ssrcs = ssrcs
        self._interval_s = interval_s
        self._granted_at = 0.0  # the stream begins with one
        self._owed = 0

    def grant(self, now: float, parts: Sequence[rtcp.Part], round_trip: RoundTrip) -> bool:
        """Grant a request for a key frame among these parts, unless it is too soon. True if so."""
        if not any(isinstance(p, rtcp.PictureLoss) and p.source in self._ssrcs for p in parts):
            return False
        return self.order(now, round_trip)

    def order(self, now: float, round_trip: RoundTrip) -> bool:
        """Have the next frame be a key frame, unless it is too soon. True if so."""
        if not self._can_grant:
            return False
        # A request that left before the last key frame could arrive is answered by that one.
        if now - self._granted_at < max(_KEY_GAP_S, round_trip.timeout_s + self._interval_s):
            return False
        self._granted_at = now
        self._owed = len(self._ssrcs)  # one for each description
        return True

    def apply(self, request: Request) -> Request:
        if not self._owed:
            return request
        self._owed -= 1
        return request._replace(key=True)


class Repairer:
    """Carries out a policy's retransmissions and probes, and grants key frames. `RtcpBackChannel`
    hands it each packet that leaves, and what the receiver says of them."""

    def __init__(
        self,
        parts: Parts,
        policy: Policy,
        retransmitter: Retransmitter,
        cost: RepairCost,
        delay_s: float,
        *,
        makes_key_frames: bool = True,
    ) -> None:
        ssrcs, interval_s = parts.signalling.ssrcs, parts.signalling.interval_s
        self.key_requests = KeyRequests(ssrcs, interval_s, can_grant=makes_key_frames)
        self._parts = parts
        self._policy = policy
        self._retransmitter = retransmitter
        self._cost = cost
        self._max_held_s = max(delay_s, _MAX_HELD_S)
        self._wants_probe = False
        self._has_cut_the_stream = False  # of whole frames, by giving up packets
        self._last_sequences: dict[int, int] = {}  # by SSRC

    def on_sent(self, sent: Sent, round_trip: RoundTrip) -> None:
        packet = sent.packet
        if packet.kind != rtp.FEC:
            self._retransmitter.keep(sent, round_trip.seconds)
            self._last_sequences[packet.ssrc] = packet.sequence
        self._policy.on_sent(sent)
        self._parts.rate.on_sent()

    def on_frame(self, at: float, now: float) -> None:
        """Give up packets that were held too long, as one more frame joins them."""
        is_held = self._parts.pacer.held_until > at
        if is_held and self._give_up_held(before=now - self._max_held_s):
            self._has_cut_the_stream = self._parts.signalling.is_whole_frames

    def answer(
        self,
        now: float,
        heard: Sequence[rtcp.Part],
        block: rtcp.Reception | None,
        round_trip: RoundTrip,
    ) -> None:
        """Act on the receiver's requests. `heard` are the parts of one RTCP datagram, and `block`
        the report block among them."""
        if self.key_requests.grant(now, heard, round_trip):
            self._start_afresh(now)
        nacked: list[Sent] = []
        for part in heard:
            if isinstance(part, rtcp.Nack):
                nacked += self._retransmitter.find(part.source, dict.fromkeys(part.sequences))
        several = self._parts.bond if self._parts.bond.has_several else None
        report = Report(now, round_trip, nacked, block, self._parts.rate.delivered_until, several)
        response = self._policy.respond(report)
        # A stock decoder cannot go on past a hole, so the key frame need not wait for a request.
        must_restart = self._has_cut_the_stream and response.hold_until < now
        if (response.key or must_restart) and self.key_requests.order(now, round_trip):
            self._start_afresh(now)
            self._give_up_held(before=math.inf)
        self._retransmitter.ask(response.resend)
        self._parts.pacer.held_until = response.hold_until
        if response.probe:
            self._wants_probe = True

    def _start_afresh(self, now: float) -> None:
        """Give up all repairs, since a key frame is coming."""
        self._parts.counts.key_frames_requested += 1
        if self._parts.pacer.held_until > now:
            self._give_up_held(before=now)
        self._has_cut_the_stream = False
        self._policy.on_key_request()
        self._retransmitter.forget()

    def _give_up_held(self, before: float) -> bool:
        """Give up the packets that were due before then, and return whether there were any."""
        size = self._parts.pacer.discard(before)
        self._cost.refund(size)
        return size > 0

    def copy_steps(self) -> list[Step]:
        """Return the step that sends a retransmission, or else the controller's padding."""
        retransmitter, rate = self._retransmitter, self._parts.rate
        if retransmitter.queue:
            return [Step(max(rate.copy_at(retransmitter.queue[0].size), 0), self._retransmit)]
        if retransmitter.newest and not self._parts.pacer.queue:
            at, link = rate.padding(retransmitter.newest.size, ended=self._parts.supply.ended)
            return [Step(at, partial(self._pad, link))]
        return []

    def probe_steps(self) -> list[Step]:
        """Return the steps that probe for a lost tail, and the link that has rested longest."""
        steps = [Step(0.0, self._probe)] if self._wants_probe else []
        bond = self._parts.bond
        if bond.has_several:
            link = min(bond.links, key=bond.health.probe_at)
            steps.append(Step(bond.health.probe_at(link), partial(self._probe_link, link)))
        return steps

    def _retransmit(self, at: float, now: float) -> list[bytes]:
        flights = self._retransmitter.queue[0].flights
        copy = self._retransmitter.take(now, streamed_s=self._parts.supply.added_s)
        return self._send_copy(now, copy, flights, "retransmission") if copy else []

    def _pad(self, link: Link | None, at: float, now: float) -> list[bytes]:
        assert self._retransmitter.newest
        copy = self._retransmitter.copy_of(self._retransmitter.newest)
        return self._send_copy(now, copy, [], "padding", via=link)

    def _send_copy(
        self,
        now: float,
        copy: rtp.Packet,
        flights: list[Tracked],
        kind: str,
        via: Link | None = None,
    ) -> list[bytes]:
        datagram = copy.pack()
        self._parts.pacer.spend(now, now, datagram)
        leaving = Leaving(copy, rtp.wire_bytes(datagram), is_first=False, flights=flights)
        datagrams = self._parts.bond.send(now, leaving, datagram, kind, via)
        self._parts.rate.on_sent()
        return self._cost.add(datagrams)

    def _probe(self, at: float, now: float) -> list[bytes]:
        """Send a probe. It names the last packets sent, so the receiver can ask for all it
        lacks."""
        self._wants_probe = False
        probes = [rtcp.Probe(ssrc, sequence) for ssrc, sequence in self._last_sequences.items()]
        return self._cost.add(self._parts.bond.send_on_busiest(rtcp.pack(*probes), "rtcp"))

    def _probe_link(self, link: Link, at: float, now: float) -> list[bytes]:
        return self._cost.add(self._parts.bond.probe(now, link))
