"""Plays our own stream of whole frames through its codec's stock decoder.

A stock decoder's state can be neither saved nor corrected, so a frame that others depend on is
worth waiting for. While repair may still come, the picture is held. Once the frame is whole the
decoder catches up, and from there on the pictures are exactly those that were sent.

With no repair to wait for, FFmpeg conceals what H.264 lacks and goes on. The other decoders cannot,
so their picture is held until the next key frame. A frame that no other depends on is never waited
for beyond its own time.
"""

from contextlib import suppress
from typing import NamedTuple

import av
import numpy as np
from av.error import FFmpegError
from av.video.reformatter import VideoReformatter

from ...common.convert import to_yuv420
from ...common.errors import Malformed
from ...common.picture import Picture
from ...common.video_codecs import SENT_CODECS
from ...common.video_codecs.decoder import open_decoder
from ..interface import Opened, Payload
from .reconstructor import Reconstructor, Shown
from .whole_frames import WholeFrame, WholeFrameStore

_LONGEST_WAIT_S = 5.0  # no retransmission comes later
_KEPT_WITHIN = 600  # pictures; the record of one that the decoder never gave is dropped then
_RESENT_S = 3.0  # a receiver that can conceal has asked for a key frame by then


class _Decoded(NamedTuple):
    lost_share: float
    intact: bool
    repeats: bool
    frame: av.VideoFrame | None = None  # once the decoder has let it go


class Player(Reconstructor):
    """Holds the frames that wait, and the decoder. `Playback` adds packets, and asks for each
    picture in the order of display."""

    def __init__(self, stream: Opened) -> None:
        settings, video = stream.scenario.receiver, stream.video
        if video.layout != "yuv420" or video.still:
            raise Malformed("whole frames need a video")
        self.store = WholeFrameStore()
        self._codec = codec = SENT_CODECS[stream.codec]
        self._conceals = codec.stock_conceals and not settings.freeze
        self._patience = round(self._patience_s(stream) * video.fps)
        self._reorder = stream.session.reorder
        self._video = video
        self._decoder = open_decoder(stream.codec, copies=settings.conceal == "copy")
        self._scaler = VideoReformatter()
        self._within: dict[int, _Decoded] = {}  # the decoder, by picture
        self._ready: dict[int, _Decoded] = {}
        self._frames: int | None = None  # of the stream, once it has ended
        self._is_flushed = False
        self._key_picture: int | None = None  # of the last whole key frame
        self._is_broken = False  # a frame that others depend on was given up since
        self._lost_until = -1  # a picture up to here may be missing for a loss
        self._next_shown = 0
        self._picture = Picture.flat(video.width, video.height)
        self._nowhere = np.zeros(video.macroblocks, np.bool_)

    def _patience_s(self, stream: Opened) -> float:
        """Return for how long after its time a frame that others depend on is waited for."""
        scenario = stream.scenario
        if not self._conceals:
            return _LONGEST_WAIT_S
        if not scenario.receiver.late_repair:
            return 0.0
        if scenario.sender.retransmit:
            return _RESENT_S
        if scenario.parity.code == "sliding":  # FEC goes on covering it for the window
            return max(scenario.parity.window_ms - stream.session.buffer_ms, 0) / 1000
        return 0.0

    def add(self, payload: Payload) -> bool:
        """Take a packet. Return False if its frame is decoded for good."""
        self.store.add(payload)
        return self.accepts(payload.frame, self._next_shown)

    def join_at(self, frame: int) -> None:
        self.store.next_frame = self._next_shown = frame

    def end_at(self, frames: int) -> None:
        self._frames = frames

    def accepts(self, frame: int, next_shown: int) -> bool:
        return frame >= self.store.next_frame

    def work_ahead(self, next_shown: int) -> bool:
        return False  # `is_final` decodes all that has come

    def is_final(self, frame: int) -> bool:
        while not self._has_reached(frame) and self._advance(due=-1):
            pass
        return self._has_reached(frame)

    def show(self, frame: int) -> Shown:
        # The decoder lets a picture go only some frames later, and later still if any are missing.
        due = frame + self._reorder
        while not self._has_reached(frame):
            if self._advance(due):
                continue
            is_held_back = frame in self._within and self.store.has_later
            if not is_held_back or due > frame + 2 * self._reorder:
                break
            due += 1
        self._next_shown = frame + 1
        return self._shown(frame)

    @property
    def _is_intact(self) -> bool:
        return self._key_picture is not None and not self._is_broken

    def _has_reached(self, picture: int) -> bool:
        """Whether the decoder has given this picture, or a later one and so never will."""
        return any(number >= picture for number in self._ready)

    def _advance(self, due: int) -> bool:
        """Decode the next frame or give it up, or return False if it is to be waited for. Frames up
        to `due` are needed now."""
        store, head = self.store, self.store.head
        if self._frames is not None and store.next_frame >= self._frames:
            return self._flush()
        if store.head_was_skipped:
            store.take()
        elif head and head.is_whole:
            self._decode_next()
        elif store.next_frame > due:
            return False
        elif not store.head_may_be_referenced:
            self._decode_next()
        elif (key := store.whole_key_frame(up_to=due)) is not None:
            self._lost_until = key - 1
            while store.next_frame < key:
                store.take()
        elif self._is_worth_waiting_for(head) and due - store.next_frame < self._patience:
            return False
        else:
            self._is_broken = True
            self._decode_next()
        return True

    def _is_worth_waiting_for(self, frame: WholeFrame | None) -> bool:
        return not self._is_broken or bool(frame and frame.first.key)

    def _decode_next(self) -> None:
        """Hand the decoder what there is of the next frame, if it can use that."""
        number, frame = self.store.next_frame, self.store.take()
        if frame is None or not frame.is_whole:
            self._lost_until = max(self._lost_until, frame.first.picture if frame else number)
        if frame is None:
            return
        first = frame.first
        if first.place.repeats and not first.referenced:  # filler, in a pause of the source
            if frame.in_order() == [self._codec.end_of_stream or b""]:
                self._flush()
            return
        if first.key and frame.is_whole:
            if not self._is_intact:  # what is missing before it was not left out by the sender
                self._lost_until = max(self._lost_until, first.picture - 1)
            # An open group's first B-frames also predict from before its key frame.
            self._key_picture = 0 if self._is_intact else first.picture
            self._is_broken = False
        if not (self._conceals or (frame.is_whole and self._is_intact)):
            return
        if not first.referenced and first.picture < self._next_shown - 1:  # while catching up
            return
        is_exact = self._is_intact and first.picture >= (self._key_picture or 0)
        decoded = _Decoded(frame.lost_share, is_exact and frame.is_whole, first.place.repeats)
        self._within[first.picture] = decoded
        payload = self._codec.payload
        for chunk in filter(None, payload.for_decoder(payload.assemble(frame.in_order()).units)):
            packet = av.Packet(chunk)
            packet.pts = first.picture
            self._decode(packet)

    def _flush(self) -> bool:
        if self._is_flushed:
            return False
        self._is_flushed = True
        self._decode(None)
        return True

    def _decode(self, packet: av.Packet | None) -> None:
        frames = []
        with suppress(FFmpegError):
            frames = self._decoder.decode(packet)
        for frame in frames:
            if frame.pts is not None and (decoded := self._within.pop(frame.pts, None)):
                self._ready[frame.pts] = decoded._replace(frame=frame)
        # Of the pictures whose time has passed, only the newest can still be shown.
        for number in sorted(n for n in self._ready if n < self._next_shown)[:-1]:
            del self._ready[number]

    def _shown(self, number: int) -> Shown:
        """Show this picture, or else the newest before it."""
        was_decoded = number in self._within
        self._within = {n: each for n, each in self._within.items() if n > number - _KEPT_WITHIN}
        passed = {n: self._ready.pop(n) for n in sorted(self._ready) if n <= number}
        new = [each.frame for each in passed.values() if each.frame and not each.repeats]
        if new:
            self._picture = self._fitted(new[-1])
        own = passed.get(number)
        if own and not own.repeats:
            lost = ~self._nowhere if own.lost_share else self._nowhere
            return Shown(number, self._picture, own.lost_share, own.intact, lost)
        has_passed = self._has_reached(number) or self.store.next_frame > number + self._reorder
        is_lost = was_decoded or number <= self._lost_until or not self._is_intact
        if own or (has_passed and not is_lost):
            intact = self._is_intact
            return Shown(
                number, self._picture, 0.0, intact, self._nowhere, skipped=True, stale=not new
            )
        return Shown(number, self._picture, 1.0, False, ~self._nowhere, stale=not new)

    def _fitted(self, frame: av.VideoFrame) -> Picture:
        """Crop what the sender padded a picture by. One that is passed through may change size."""
        size = self._video.width, self._video.height
        coded = frame.width, frame.height
        whole = coded if coded == self._codec.coded_size(*size) else size
        return to_yuv420(frame, *whole, self._scaler).cropped(*size)
