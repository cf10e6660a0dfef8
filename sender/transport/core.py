"""The sender's transport half, without I/O: packets leave against the clock, and feedback is
answered as it comes.

A sender that does not listen has its frames coded ahead. A causal one asks for each frame at its
capture time, so the time that coding takes comes out of the play-out delay. After its last frame
it stays to retransmit until the receiver says goodbye. A live source's frames are asked for at
their capture times too, whether or not the sender listens.
"""

import math
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import starmap
from operator import itemgetter

from ...common.errors import Malformed
from ...common.wire import messages, rtcp, rtp
from ..interface import CodedFrame, RateLimit, Request
from .congestion.governor import Governor
from .counts import SenderCounts
from .feedback import Control, Steering
from .handshake import Handshake
from .lag import Lag
from .pacer import Pacer, SentFrame
from .packetizer import PacketizedFrame, Packetizer
from .repair_cost import RepairCost
from .reports import SenderReports
from .retransmit import Retransmitter, Sent

HEARTBEAT_S = 1.0
_AHEAD_S = 1.0  # coded in advance, so that a busy moment on the host delays nothing
_LISTENING_AHEAD_S = 0.18  # less, where reports are to change what is coded
_END_GAP_S, _LINGERING_END_GAP_S = 0.01, 0.1
_LINGER_S = 0.5  # after the last frame is due, for a goodbye that may have been lost
_KEY_GAP_S = 0.3  # between key frames on request
_MAX_HELD_S = 1.0

_Step = tuple[float, Callable[[float], Iterable[bytes]]]  # a time, and what to do then


class Sender:
    """A driver hands it the time, datagrams and coded frames, and sends what `poll` returns."""

    def __init__(
        self,
        session: messages.Session,
        packetizer: Packetizer,
        pacer: Pacer,
        *,
        target_bytes: float,
        control: Control | None,
        retransmitter: Retransmitter | None,
        delay_s: float,
        causal: bool,
        governor: Governor | None = None,
    ) -> None:
        """`delay_s` is the play-out delay. A `causal` one speaks RTCP."""
        self.counts, self.handshake = SenderCounts(), Handshake()
        self.log: list[SentFrame] = []  # frames that have left, for the driver to take
        self.listens, self.causal = control is not None, causal
        self._captures = causal or session.live  # each frame in its time, and none ahead
        self.ahead_s = _LISTENING_AHEAD_S if control else _AHEAD_S
        self.done = False
        own = {"nonce": os.urandom(4), "ssrcs": packetizer.ssrcs}
        own |= {"first_sequences": packetizer.first_sequences if self.causal else ()}
        self._session = session.model_copy(update=own)
        self._packetizer, self._pacer, self._target_bytes = packetizer, pacer, target_bytes
        self._control, self._retransmitter = control or Control(), retransmitter
        self._governor, self._targets_kbps = governor, deque[float]()  # of frames not yet paced
        self._reports = SenderReports(packetizer.ssrcs, packetizer.first_timestamps)
        self._linger_s = delay_s + _LINGER_S
        self._max_held_s = max(delay_s, _MAX_HELD_S)
        self._interval_s = session.fps[1] / session.fps[0]
        self._lag, self._polled_at = Lag(self._interval_s, delay_s, session.may_skip), -math.inf
        self._heartbeat_frames = max(1, round(HEARTBEAT_S / self._interval_s))
        self._frames: deque[PacketizedFrame] = deque()
        self._last: PacketizedFrame | None = None
        self._captured = self._added = 0  # frames
        self._source_ended = False
        self._end_at: float | None = None  # this and the rest are in seconds from the start
        self._ends: list[bytes] = []
        self._time_s, self._key_at, self._keys_owed = 0.0, 0.0, 0
        self._last_sequences: dict[int, int] = {}  # by SSRC
        self._repairs = RepairCost(target_bytes, self._interval_s)

    @property
    def wants_frame(self) -> bool:
        if self._captures:
            return not self._source_ended and self._added < self._captured
        return not self._source_ended and len(self._frames) * self._interval_s < self.ahead_s

    @property
    def is_about_to_capture(self) -> bool:
        """The receiver is ready, and the first frame is to be captured at the next poll."""
        started = self.handshake.started_at is not None
        return self._captures and started and not (self._captured or self._source_ended)

    @property
    def falling_behind(self) -> bool:
        """Half of the frames that were coded in advance are used up, or a captured one waits."""
        if self._captures:
            return not self._source_ended and (
                self._captured > self._added + 2 or self._lag.dropping
            )
        return (
            not self._source_ended and len(self._frames) + 1 < self.ahead_s / self._interval_s / 2
        )

    def request(self) -> Request:
        """What the next frame is to be. Ask once for each, after adding the one before."""
        fec, cost = self._packetizer.fec, self._last and self._last.cost
        steering = self._control.steer(self._added, self._last) if self.listens else Steering()
        if fec and steering.fec:
            fec.share, self._packetizer.packet_bytes = steering.fec
        self.counts.frames_unheard += steering.unheard
        overhead = fec.overhead() if fec else dict.fromkeys(range(4), 0.0)
        if self.causal and cost:
            cost, overhead = self._repairs.charge(cost, overhead)
        key, self._keys_owed = steering.key or self._keys_owed > 0, max(self._keys_owed - 1, 0)
        backlog = self._pacer.backlog_bytes if self._captures else None
        request = Request(self._target_bytes, overhead, cost, key, *steering[1:3], backlog)
        request = self._within_link(request, self._governor) if self._governor else request
        captured_at = (self.handshake.started_at or 0) + self._added * self._interval_s
        return self._lag.allow(request, self._polled_at - captured_at if self._captures else 0)

    def _within_link(self, request: Request, governor: Governor) -> Request:
        assert self._retransmitter
        waiting = self._pacer.backlog_bytes + sum(each.size for each in self._retransmitter.queue)
        rate, _, room, *_ = governor.allow(self._time_s, waiting)
        self._pacer.rate, self._retransmitter.allowed_per_s = governor.pace, governor.usual_rate
        self._targets_kbps.append(rate / 125)
        limit = RateLimit(self._target_bytes * (rate / governor.ceiling), room)
        return request._replace(limit=limit, copies=int(rate > 0))

    def add_frame(self, coded: CodedFrame | None) -> PacketizedFrame | None:
        """None ends the stream."""
        if coded is None or self._source_ended:
            self._source_ended = True
            return None
        self._last, self._added = self._packetizer.packetize(coded), self._added + 1
        self._frames.append(self._last)
        self.counts.frames_dropped += self._lag.dropping
        return self._last

    def cut_short(self) -> None:
        """End the stream after the frame that is leaving."""
        self._frames.clear()
        self._source_ended = True

    def receive(self, now: float, datagram: bytes) -> None:
        """Poll afterwards: the answer may be due at once."""
        started_at = self.handshake.started_at
        with suppress(Malformed):
            if rtcp.is_rtcp(datagram) and self.causal and started_at is not None:
                self._on_rtcp(now - started_at, rtcp.parse(datagram))
            elif isinstance(message := messages.parse(datagram), messages.FrameReport):
                self._control.reports.hear(message)
            else:
                self.handshake.hear(now, message)

    def poll(self, now: float) -> list[bytes]:
        """The datagrams to send now."""
        handshake, due, self._polled_at = self.handshake, [], now
        if handshake.started_at is None and now >= self.deadline and handshake.poll(now):
            return [self.counts.add(messages.pack(self._session), "signalling")]
        while (started_at := handshake.started_at) is not None:
            at, step = self._next_step()
            if started_at + at > now:
                break
            self._time_s, self.counts.started_at = max(now - started_at, at), started_at
            due += step(at)
        return due

    @property
    def deadline(self) -> float:
        if self.handshake.started_at is None:
            return math.inf if self.wants_frame else self.handshake.deadline
        return self.handshake.started_at + self._next_step()[0]

    def _next_step(self) -> _Step:
        """What is to be done first, and when."""
        pacer = self._pacer
        if pacer.queue and not self._captures:
            return pacer.deadline, self._send_packet
        frame_at, steps = self.counts.frames * self._interval_s, list[_Step]()
        if self._captures and not self._source_ended:
            steps.append((self._captured * self._interval_s, self._capture))
        if self._retransmitter and self._retransmitter.queue:
            at = pacer.free_for(self._retransmitter.queue[0].size)
            steps.append(
                (max(min(at, pacer.deadline) if self._governor else at, 0), self._retransmit)
            )
        elif self._governor and self._retransmitter and not pacer.queue:
            size = self._retransmitter.newest.size if self._retransmitter.newest else math.inf
            at = self._governor.pads_at(ended=self._source_ended)
            steps.append((max(at, pacer.free_for(size)), self._pad))
        if pacer.queue:
            steps.append((max(pacer.deadline, self._control.hold_until), self._send_packet))
        elif self._source_ended and not self._frames:
            steps.append((self._end_at or max(frame_at, pacer.free_at), self._send_end))
        if self._frames:
            steps.append((frame_at if self._captures else max(frame_at, pacer.free_at), self._pace))
        if self._control.wants_probe:
            steps.append((0.0, self._probe))
        if self.causal:
            steps.append((self._reports.due_s, self._report))
        return min(steps, key=itemgetter(0)) if steps and not self.done else (math.inf, self._pace)

    def _capture(self, at: float) -> Iterator[bytes]:
        self._captured += 1
        return self._heartbeat(self._captured - 1)

    def _heartbeat(self, frame: int) -> Iterator[bytes]:
        if frame % self._heartbeat_frames == 0 and not (self._session.still and frame):
            heartbeat = self._session.model_copy(update={"frame": frame})
            yield self.counts.add(messages.pack(heartbeat), "signalling")

    def _pace(self, at: float) -> Iterable[bytes]:
        frame = self._frames.popleft()
        number, role, qp, *_ = frame.coded
        record = SentFrame(number, role.key, role.marked, qp, skipped=not frame.datagrams)
        record.target_kbps = self._targets_kbps.popleft() if self._targets_kbps else None
        hold_s = self._governor.allowance.hold_s if self._governor else 0
        self._pacer.add(self._time_s + hold_s if self._captures else at, frame, record)
        self.log += [] if frame.datagrams else [record]
        self.counts.frames += 1
        self._note_lag(at)
        if self._control.hold_until > at:
            self._give_up(self._time_s - self._max_held_s)
        return () if self._captures else self._heartbeat(number)

    def _send_packet(self, at: float) -> Iterator[bytes]:
        _, datagram, packet, record, last = self._pacer.queue.popleft()
        size, kind = rtp.wire_bytes(datagram), packet.extension.kind if packet.extension else 0
        self._pacer.spend(at, self._time_s, datagram)
        record.packets, record.wire_bytes = record.packets + 1, record.wire_bytes + size
        record.parity_bytes += size * (kind == rtp.FEC)
        self.counts.media_packets += kind != rtp.FEC
        self.log += [record] * last
        if not self.causal:
            self._note_lag(at)
        else:
            self._reports.count(packet)
            sent = Sent(packet, size, self._time_s, self._time_s)
            if self._retransmitter and kind != rtp.FEC:
                self._retransmitter.keep(sent, self._reports.round_trip.seconds)
                self._last_sequences[packet.ssrc] = packet.sequence
            self._control.on_sent(sent, kind)
            self._track(packet, size, first=True)
        yield self.counts.add(datagram, "fec" if kind == rtp.FEC else "media")

    def _retransmit(self, at: float) -> Iterator[bytes]:
        assert self._retransmitter
        if copy := self._retransmitter.take(self._time_s, self._added * self._interval_s):
            yield self.counts.add(self._send_copy(copy), "retransmission")

    def _pad(self, at: float) -> Iterator[bytes]:
        assert self._retransmitter and self._retransmitter.newest
        copy = self._retransmitter.copy_of(self._retransmitter.newest)
        yield self.counts.add(self._send_copy(copy), "padding")

    def _send_copy(self, copy: rtp.Packet) -> bytes:
        self._pacer.spend(self._time_s, self._time_s, datagram := copy.pack())
        self._repairs.uncharged += rtp.wire_bytes(datagram)
        self._track(copy, rtp.wire_bytes(datagram), first=False)
        return datagram

    def _track(self, packet: rtp.Packet, size: int, *, first: bool) -> None:
        if self._governor:
            self._governor.on_sent(self._time_s, packet, size, first=first)
            self._pacer.rate = self._governor.pace

    def _probe(self, at: float) -> Iterator[bytes]:
        self._control.wants_probe = False
        datagram = rtcp.pack(*starmap(rtcp.Probe, self._last_sequences.items()))
        self._repairs.uncharged += rtp.wire_bytes(datagram)
        yield self.counts.add(datagram, "rtcp")

    def _report(self, at: float) -> Iterator[bytes]:
        datagram = self._reports.report(self._time_s)
        self._repairs.uncharged += rtp.wire_bytes(datagram)
        yield self.counts.add(datagram, "rtcp")

    def _send_end(self, at: float) -> Iterator[bytes]:
        counts, copies = self.counts, 1 if self.causal else messages.END_COPIES
        if not self._ends:
            totals = {"packets": counts.packets, "wire_bytes": counts.wire_bytes, "copies": copies}
            end = messages.End(ssrc=self._session.ssrcs[0], frames=counts.frames, **totals)
            self._ends = [messages.pack(end)] * copies
        yield self.counts.add(self._ends.pop(), "signalling")
        self._end_at = max(at, self._time_s * self.causal)
        self._end_at += _LINGERING_END_GAP_S if self.causal else _END_GAP_S
        over_at = (
            counts.frames * self._interval_s + self._linger_s + self._reports.round_trip.seconds
        )
        self.done = self._end_at > over_at if self.causal else not self._ends
        if self.done and self.causal and not self.handshake.answered:
            yield self.counts.add(self._reports.report(self._time_s, goodbye=True), "rtcp")

    def _on_rtcp(self, time_s: float, parts: list[rtcp.Part]) -> None:
        ssrcs, trip = self._session.ssrcs, self._reports.round_trip
        retransmitter, nacked, block = self._retransmitter, list[Sent](), None
        self.counts.feedback_packets += 1
        for part in parts:
            if isinstance(part, rtcp.ReceiverReport):
                block = next((each for each in part.blocks if each.source == ssrcs[0]), block)
            elif isinstance(part, rtcp.Nack) and retransmitter:
                nacked += retransmitter.find(part.source, dict.fromkeys(part.sequences))
            elif isinstance(part, rtcp.WatermarkReport) and part.frame < self._added:
                report = messages.FrameReport(frame=part.frame, mark_errors=part.errors)
                self._control.reports.hear(report)
            elif isinstance(part, rtcp.Arrivals) and (governor := self._governor):
                governor.hear(time_s, part, trip.seconds)
                self.counts.arrival_reports += 1
                self._pacer.rate = governor.pace
                self._control.delivered_until = governor.delivered_until(time_s)
            elif isinstance(part, rtcp.Bye):
                self.done |= self._end_at is not None
        if block:
            self._reports.hear(time_s, block)
            self.counts.round_trip_ms = trip.seconds * 1000 if trip.measured else None
        if not retransmitter or all(isinstance(part, rtcp.Arrivals) for part in parts):
            return
        asks_key = any(isinstance(p, rtcp.PictureLoss) and p.source in ssrcs for p in parts)
        # A request that left before the last key frame could arrive is answered by that one.
        if asks_key and time_s - self._key_at >= max(_KEY_GAP_S, trip.timeout_s + self._interval_s):
            self._key_at, self._keys_owed, nacked = time_s, len(ssrcs), []
            self.counts.key_frames_requested += 1
            if self._control.hold_until > time_s:
                self._give_up(time_s)
            self._control.on_key_request()
            retransmitter.forget()
        retransmitter.ask(self._control.resend(time_s, trip, nacked, block))

    def _give_up(self, before_s: float) -> None:
        """On packets that have been held back since before then."""
        queue = self._pacer.queue
        while queue and queue[0].at < before_s:
            _, datagram, _, record, last = queue.popleft()
            self._repairs.uncharged -= rtp.wire_bytes(datagram)
            self.log += [record] * last

    def _note_lag(self, at: float) -> None:
        self.counts.worst_lag_ms = max(self.counts.worst_lag_ms, (self._time_s - at) * 1000)
