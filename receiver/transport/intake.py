"""What becomes of a packet of our own: it is counted, used for FEC, and its slice is delivered."""

import math
from collections import deque
from contextlib import suppress

from ...common.codecs.base import Slice
from ...common.errors import Malformed
from ...common.wire import h264, rtp
from ..interface import Delivery, Opened, Payload, Progress
from .clock import PlayoutClock
from .counts import PacketForm
from .fec import FecDecoder
from .feedback import FeedbackSender
from .frames import Completions, Skips
from .incoming import Shared, Tally
from .jitter import JitterBuffer

_DAMAGED_KEPT = 64  # frames; FEC that comes too late for an older one is not counted as late
_MAX_REORDERED = 1000  # frames; more is taken for a damaged timestamp


class Intake:
    """Holds the jitter buffer and the FEC decoder. `OwnStream` hands it each packet of the session,
    a retransmission as its original, and moves `next_frame` on as frames fall due."""

    def __init__(
        self, opened: Opened, clock: PlayoutClock, feedback: FeedbackSender, shared: Shared
    ) -> None:
        scenario, video = opened.scenario, opened.video
        self._blocks = {  # in a picture, by the kind of packet
            rtp.MEDIA: math.prod(video.grid(scenario.sender.block_side)),
            rtp.SIDE_STREAM: math.prod(video.halved().macroblocks),
        }
        self.next_frame = 0  # to fall due; packets of earlier ones are late
        self.completions = Completions()
        self._clock = clock
        self._shared = shared
        self._session = session = opened.session
        self._ssrcs = session.ssrcs
        self._frames_ahead = opened.frames_ahead
        self._jitter = JitterBuffer(clock)
        self._tally = Tally(shared, self._jitter, feedback)
        self._fec = FecDecoder(scenario.parity) if scenario.parity.code != "none" else None
        self._skips = Skips(len(self._ssrcs)) if session.may_skip or session.codec else None
        self._shown_damaged = deque[int](maxlen=_DAMAGED_KEPT)

    def frame_of(self, packet: rtp.Packet) -> int:
        """Return the number of a packet's frame. Raises Malformed for a packet that is not this
        stream's."""
        if not (extension := packet.extension):
            raise Malformed("a packet without our header extension")
        frame = rtp.unwrap(extension.frame, self.next_frame, rtp.FRAME_SPAN)
        description = frame % len(self._ssrcs) if extension.kind == rtp.MEDIA else 0
        if frame < 0 or packet.ssrc != rtp.companion_ssrc(self._ssrcs[description], extension.kind):
            raise Malformed("another session")
        return frame

    def add(
        self, now: float, packet: rtp.Packet, form: PacketForm, frame: int, datagram: bytes
    ) -> None:
        """Count a packet, keep it for FEC, and deliver its slice. `datagram` is the packet as first
        sent."""
        extension = packet.extension
        assert extension
        is_original = form is PacketForm.ORIGINAL
        if is_original and not self._jitter.is_new(packet):
            self._shared.counts.duplicates += 1
            return
        if extension.kind == rtp.FEC:
            self._add_fec(now, packet, frame, datagram)
            return
        late = self._is_late(frame)
        is_first = self._tally.add(now, packet, frame, form, late=late)
        if not (is_first or is_original):
            self._shared.counts.duplicates += 1
            return
        if late and is_original and is_first:
            if extension.blocks:
                self._shared.note_late(self._picture_of(packet, frame))
            else:  # it holds nothing of the picture
                self._shared.counts.late += 1
        if self._fec:
            self._fec.hold(frame, packet, datagram)
        # Too late for its own frame, it may still help later ones.
        self._deliver(now, frame, packet, in_time=is_original and not late)

    def recover(self, now: float) -> None:
        """Use the FEC that the next frame may count on."""
        if not self._fec:
            return
        for packet in self._fec.release(self.next_frame + self._frames_ahead):
            with suppress(Malformed):  # it was built from a packet with bit errors
                frame = self.frame_of(packet)
                self._deliver(now, frame, packet, in_time=False)
                self._tally.add(now, packet, frame, PacketForm.FEC, late=self._is_late(frame))
                self._shared.counts.recovered += 1

    def on_shown(self, shown: Progress) -> None:
        """Move on past a frame that was shown. A frame that nothing can change any more may be
        shown before it is due."""
        self.next_frame = max(self.next_frame, shown.frame + 1)
        if not shown.intact:
            self._shown_damaged.append(shown.frame)

    def _is_late(self, frame: int) -> bool:
        """Whether a picture has fallen due that the decoder gives only after this frame."""
        return max(frame - self._session.reorder, 0) < self.next_frame

    def _picture_of(self, packet: rtp.Packet, frame: int) -> int:
        """Return a frame's number in the order of display, which its timestamp tells."""
        session = self._session
        if not session.codec:
            return frame
        ticks_per_frame = rtp.CLOCK_HZ * session.interval_s
        in_order = session.first_timestamp + round(frame * ticks_per_frame)
        ticks = rtp.unwrap(packet.timestamp, in_order, rtp.TIMESTAMP_SPAN) - in_order
        picture = frame + round(ticks / ticks_per_frame)
        if picture < 0 or abs(picture - frame) > _MAX_REORDERED:
            raise Malformed("a timestamp far from its frame's")
        return picture

    def _add_fec(self, now: float, packet: rtp.Packet, frame: int, datagram: bytes) -> None:
        # It is late for the earliest frame that counted on it, if that one needed it.
        earliest = frame - self._frames_ahead
        if now > self._clock.due(earliest) and earliest in self._shown_damaged:
            self._shared.note_late(earliest)
        if self._fec:
            self._fec.hold(frame, packet, datagram)

    def _deliver(self, now: float, frame: int, packet: rtp.Packet, *, in_time: bool) -> None:
        extension = packet.extension
        assert extension
        if self._session.codec:
            self._deliver_payload(now, frame, packet, in_time=in_time)
            return
        kind, first, blocks = extension.kind, extension.first_block, extension.blocks
        data = self._slice_data(now, packet, extension)
        if self._skips and kind == rtp.MEDIA:
            self._shared.events.extend(self._skips.add(packet, frame))
        if data is None:
            return
        if kind == rtp.MEDIA:
            self.completions.add(now, frame, first, blocks, of=self._blocks[rtp.MEDIA])
        slices = [Slice(first, blocks, data)]
        delivery = Delivery(frame, slices, extension.key, extension.marked, kind, in_time)
        self._shared.events.append(delivery)

    def _deliver_payload(
        self, now: float, frame: int, packet: rtp.Packet, *, in_time: bool
    ) -> None:
        """Deliver a packet of a whole frame as it is. The picture half puts the frame together."""
        extension = packet.extension
        assert extension and self._skips
        if extension.kind != rtp.MEDIA:
            raise Malformed("a kind of packet that this stream does not have")
        place, picture = rtp.Place.of(extension), self._picture_of(packet, frame)
        self._shared.events.extend(self._skips.add(packet, frame))
        if not place.repeats:
            self.completions.add(now, picture, place.number, 1, of=place.packets)
        roles = extension.key, extension.referenced
        self._shared.events.append(Payload(frame, picture, place, *roles, packet.payload, in_time))

    def _slice_data(self, now: float, packet: rtp.Packet, extension: rtp.Extension) -> bytes | None:
        """Return the data of the slice that this packet holds or completes, if there is one."""
        if extension.kind != rtp.WATERMARK:
            if extension.first_block + extension.blocks > self._blocks.get(extension.kind, -1):
                raise Malformed("the packet lies outside the picture")
            if packet.payload_type != rtp.BLOCKS_PAYLOAD_TYPE:
                return self._h264_slice(now, packet, extension.first_block)
        return packet.payload if extension.blocks else None

    def _h264_slice(self, now: float, packet: rtp.Packet, first_block: int) -> bytes | None:
        slices = list(filter(h264.is_slice, self._jitter.complete(now, packet)))
        for nal in slices:
            if h264.first_macroblock(nal) != first_block:
                raise Malformed("a slice does not start where its header extension says")
        return slices[0] if slices else None
