"""The sender's transport half, without I/O: packets leave against the clock, and feedback is
answered as it comes.

A frame is asked for (`request`), coded by the picture half, and packetized (`add_frame`). When its
turn comes it is released to the pacer, which gives each packet its time. What differs between
schemes is in three objects, which `halves.py` chooses once:

- a `FrameSupply`: frames are coded ahead, or each at its capture time;
- a `SendingRate`: the budget, or a congestion controller's share of it;
- a `BackChannel`: nothing comes back, or RTCP does.

All datagrams leave through the `Bond`, which holds one link or several.

Each of the three says when it next has something to do, as a `Step`, and `poll` runs the steps in
order.
"""

import math
from contextlib import suppress
from operator import attrgetter

from ...common.errors import Malformed
from ...common.wire import messages, rtp
from ..interface import CodedFrame, Request
from .back_channel import BackChannel
from .pacer import SentFrame
from .packetizer import PacketizedFrame, Packetizer
from .parts import Parts, Step

_BY_TIME = attrgetter("at")


class Sender:
    """The sender's transport half. A driver hands it the time, datagrams and coded frames, and
    sends what `poll` returns."""

    def __init__(
        self, parts: Parts, packetizer: Packetizer, back_channel: BackChannel, target_bytes: float
    ) -> None:
        """`target_bytes` is the budget for each frame."""
        self.counts = parts.counts
        self.handshake = parts.signalling.handshake
        self.supply = parts.supply
        self.log = parts.pacer.log  # frames that have left, for the driver to take
        self.links = len(parts.bond.links)
        self.listens = back_channel.listens
        self._parts = parts
        self._packetizer = packetizer
        self._back_channel = back_channel
        self._target_bytes = target_bytes
        self._last: PacketizedFrame | None = None
        self._polled_at = -math.inf  # by the driver's clock
        self._stepped_at = 0.0  # from the stream's start
        self._upcoming: Step | None = None  # each method that may change it forgets it

    @property
    def done(self) -> bool:
        return self._back_channel.ending.done

    @property
    def wants_frame(self) -> bool:
        return self.supply.wants_frame

    @property
    def falling_behind(self) -> bool:
        return self.supply.falling_behind

    @property
    def is_about_to_capture(self) -> bool:
        """Whether the receiver is ready, and the first frame is to be captured at the next poll."""
        return self.handshake.started_at is not None and self.supply.awaits_first_capture

    def start(self, asked_at: float, now: float) -> None:
        """Start the stream's clock, now that the first frame is coded. A live source goes on while
        an encoder with look-ahead codes that, so there the time is made up for. The first heartbeat
        is then late, so another goes with the first frame that is on time."""
        signalling = self._parts.signalling
        waited = signalling.is_live and signalling.held_s
        started_at = min(now, asked_at + signalling.held_s) if waited else now
        self.handshake.started_at = started_at
        signalling.first_timely_frame = math.ceil((now - started_at) / signalling.interval_s)

    def request(self) -> Request:
        """Say how the next frame is to be coded. Ask once for each, after adding the one before."""
        self._upcoming = None
        steering = self._back_channel.steer(self.supply.added)
        if steering.fec:
            self._packetizer.set_fec(steering.fec.share, steering.fec.packet_bytes)
        if steering.unheard:
            self.counts.frames_unheard += 1
        request = Request(
            target_bytes=self._target_bytes,
            overhead=self._packetizer.overhead(),
            last=self._last.cost if self._last else None,
            key=steering.key,
            copies=steering.copies,
            gop=steering.gop,
        )
        request = self._back_channel.adjust(request)
        request = self._parts.rate.limit(request, self._stepped_at)
        frame_at = (self.handshake.started_at or 0) + self.supply.added_s
        return self.supply.adjust(request, late_s=self._polled_at - frame_at)

    def add_frame(self, coded: CodedFrame | None) -> PacketizedFrame | None:
        """Packetize a coded frame, and queue it for its turn. None ends the stream."""
        self._upcoming = None
        if coded is None or self.supply.ended:
            self.supply.ended = True
            return None
        self._last = self._packetizer.packetize(coded)
        self.supply.add(self._last)
        if self.handshake.started_at is not None:
            self.handshake.started_at -= coded.haste_s
        if self.supply.dropping:
            self.counts.frames_dropped += 1
        return self._last

    def cut_short(self) -> None:
        """End the stream after the frame that is leaving."""
        self._upcoming = None
        self.supply.cut_short()

    def receive(self, now: float, datagram: bytes) -> None:
        """Take a datagram from the receiver. Poll afterwards: the answer may be due at once."""
        self._upcoming = None
        started_at = self.handshake.started_at
        stream_s = 0.0 if started_at is None else now - started_at
        with suppress(Malformed):
            if (content := self._parts.bond.open(stream_s, datagram)) is None:
                return
            if started_at is not None:
                self._back_channel.hear(stream_s, content)
            if messages.is_message(content):
                self.handshake.hear(now, messages.parse(content))

    def poll(self, now: float) -> list[bytes]:
        """Do what is due, and return the datagrams to send now. With several links, each has a link
        header that says which it is to take."""
        self._polled_at = now
        if self.handshake.started_at is None and now >= self.deadline and self.handshake.poll(now):
            return self._parts.signalling.offer()
        started_at = self.handshake.started_at
        due: list[bytes] = []
        while started_at is not None and not self.done:
            step = self._next_step()
            if started_at + step.at > now:
                break
            self.counts.started_at = started_at - self._parts.signalling.held_s
            self._stepped_at = max(now - started_at, step.at)
            self._upcoming = None
            due += step.run(step.at, self._stepped_at)
        return due

    @property
    def deadline(self) -> float:
        """The time at which `poll` is next to be called."""
        if self.handshake.started_at is None:
            return math.inf if self.wants_frame else self.handshake.deadline
        return math.inf if self.done else self.handshake.started_at + self._next_step().at

    def _next_step(self) -> Step:
        """Return the earliest step. It is cached, as drivers ask far more often than it changes."""
        if self._upcoming is None:
            self._upcoming = self._earliest_step()
        return self._upcoming

    def _earliest_step(self) -> Step:
        """Find the step that is due first. Of steps that are due at the same time, the one listed
        first goes first."""
        steps = (
            Step(self.supply.capture_at, self.supply.capture),
            *self._back_channel.urgent_steps(),
            self._packet_or_end_step(),
            Step(self.supply.release_at, self._release_frame),
            *self._back_channel.other_steps(),
        )
        return min(steps, key=_BY_TIME)

    def _packet_or_end_step(self) -> Step:
        pacer, ending = self._parts.pacer, self._back_channel.ending
        if pacer.queue or not self.supply.is_exhausted:
            return Step(max(pacer.deadline, pacer.held_until), self._send_packet)
        if ending.next_at is None:
            return Step(max(self.supply.released_s, pacer.free_at), ending.send)
        return Step(ending.next_at, ending.send)

    def _release_frame(self, at: float, now: float) -> list[bytes]:
        frame, leaves_from, heartbeat = self.supply.release(at, now)
        rate = self._parts.rate
        record = SentFrame.of(frame, rate.take_target_kbps())
        self._parts.pacer.add(leaves_from + rate.hold_s, frame, record)
        self.counts.frames += 1
        self.counts.note_lag(now - at)
        self._back_channel.on_frame(at, now)
        return heartbeat

    def _send_packet(self, at: float, now: float) -> list[bytes]:
        paced = self._parts.pacer.take(at, now)
        if paced.packet.kind != rtp.FEC:
            self.counts.media_packets += 1
        return self._back_channel.send(paced, at, now)
