"""What becomes of an RTP packet: it is counted, used for FEC, and its slice is delivered."""

import math
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from itertools import starmap

from ...common.codecs.base import Slice
from ...common.errors import Malformed
from ...common.wire import h264, rtp
from ..interface import Delivery, Event, Gap, Opened
from .clock import PlayoutClock
from .counts import ReceiverCounts
from .fec import FecDecoder
from .frames import Completions, Skips
from .jitter import JitterBuffer
from .nack import How, Requests

OnMedia = Callable[[rtp.Packet, How, bool], None]  # at its first coming: how, and whether late


class Intake:
    """`Transport` hands it each packet of the session, a retransmission as its original."""

    def __init__(
        self,
        clock: PlayoutClock,
        counts: ReceiverCounts,
        events: list[Event],
        late_frames: set[int],
        on_media: OnMedia | None,
    ) -> None:
        self.jitter = JitterBuffer(clock)
        self.requests: Requests | None = None  # hears of each packet
        self.next_frame = 0  # packets of earlier ones are late
        self.shown_damaged: deque[int] = deque(maxlen=64)
        self._clock, self._counts, self._events = clock, counts, events
        self._late_frames, self._on_media = late_frames, on_media
        self._fec: FecDecoder | None = None
        self.completions = Completions(0)

    def open(self, stream: Opened) -> None:
        scenario, video = stream.scenario, stream.video
        self._fec = FecDecoder(scenario.parity) if scenario.parity.code != "none" else None
        self._ssrcs, self._frames_ahead = stream.session.ssrcs, stream.frames_ahead
        self._blocks = {rtp.MEDIA: math.prod(video.grid(scenario.sender.block_side))}
        self._blocks[rtp.SIDE_STREAM] = math.prod(video.halved().macroblocks)
        self.completions = Completions(self._blocks[rtp.MEDIA])
        self._skips = Skips(len(self._ssrcs)) if stream.session.may_skip else None

    def frame_of(self, packet: rtp.Packet) -> int:
        """Raises Malformed for a packet that is not this stream's."""
        if not (extension := packet.extension):
            raise Malformed("a packet without our header extension")
        frame = rtp.unwrap(extension.frame, self.next_frame, rtp.FRAME_SPAN)
        own = self._ssrcs[frame % len(self._ssrcs) if extension.kind == rtp.MEDIA else 0]
        if frame < 0 or packet.ssrc != rtp.companion_ssrc(own, extension.kind):
            raise Malformed("another session")
        return frame

    def add(self, now: float, packet: rtp.Packet, how: How, frame: int | None, data: bytes) -> None:
        """`frame` is None where the packet does not tell. `data` is the packet as first sent."""
        counts, extension = self._counts, packet.extension
        if how == "original" and not self.jitter.is_new(packet):
            counts.duplicates += 1
        elif frame is None or extension is None:
            given_up = not self.jitter.hold(now, packet)
            first = self._tally(now, packet, math.inf, how, late=given_up)
            counts.late += given_up and first
            counts.duplicates += not first
        elif extension.kind == rtp.FEC:
            # It is late for the earliest frame that counted on it, if that one needed it.
            waiting = frame - self._frames_ahead
            if now > self._clock.due(waiting) and waiting in self.shown_damaged:
                self.note_late(waiting)
            if self._fec:
                self._fec.hold(frame, packet, data)
        else:
            late, original = frame < self.next_frame, how == "original"
            if not (self._tally(now, packet, frame, how, late=late) or original):
                counts.duplicates += 1
                return
            if late and original:
                self.note_late(frame if extension.blocks else None)
            if self._fec:
                self._fec.hold(frame, packet, data)
            # Too late for its own frame, it may still help later ones.
            self._deliver(now, frame, packet, in_time=original and not late)

    def recover(self, now: float) -> None:
        """Use the FEC that the next frame may count on."""
        for packet in self._fec.release(self.next_frame + self._frames_ahead) if self._fec else ():
            with suppress(Malformed):  # it was built from a packet with bit errors
                self._deliver(now, frame := self.frame_of(packet), packet, in_time=False)
                self._tally(now, packet, frame, "fec", late=frame < self.next_frame)
                self._counts.recovered += 1

    def note_late(self, frame: int | None) -> None:
        self._counts.late += 1
        self._late_frames.update(() if frame is None else (frame,))

    def _tally(self, now: float, packet: rtp.Packet, frame: float, how: How, *, late: bool) -> bool:
        """Count a media packet. False if it has come before, in whatever form."""
        counts, first = self._counts, self.jitter.is_new(packet, in_any_form=True)
        if self.requests and (first or how == "original"):
            self.requests.on_packet(now, packet, frame, how)
        if first and self._on_media:
            self._on_media(packet, how, late)
        if first and how == "original":
            counts.originals += 1
        elif first:
            counts.repaired_late += late
            counts.by_fec += how == "fec" and not late
            counts.by_retransmission += how == "retransmission" and not late
        return first

    def _deliver(self, now: float, frame: int, packet: rtp.Packet, *, in_time: bool) -> None:
        assert packet.extension
        _, _, _, first, blocks, key, marked, kind, _ = packet.extension
        parts = [packet.payload] * (blocks > 0)
        if kind != rtp.WATERMARK and first + blocks > self._blocks.get(kind, -1):
            raise Malformed("the packet lies outside the picture")
        if kind != rtp.WATERMARK and packet.payload_type != rtp.BLOCKS_PAYLOAD_TYPE:
            parts = list(filter(h264.is_slice, self.jitter.complete(now, packet)))
            if any(h264.first_macroblock(nal) != first for nal in parts):
                raise Malformed("a slice does not start where its header extension says")
        if self._skips and kind == rtp.MEDIA:
            self._events += starmap(Gap, self._skips.add(packet, frame))
        if parts and kind == rtp.MEDIA:
            self.completions.add(now, frame, first, blocks)
        if parts:
            slices = [Slice(first, blocks, parts[0])]
            self._events.append(Delivery(frame, slices, key, marked, kind, in_time))
