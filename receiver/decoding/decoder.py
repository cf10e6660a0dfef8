"""An H.264 decoder that gives one picture for each frame, and lets its reference be replaced.

On one thread, the frame that FFmpeg returns shares its memory with the decoder's reference
picture. Whatever `write_reference` puts there is what later frames predict from: that is
closed-loop concealment. FFmpeg does not promise this, so it is relied on in this module alone,
and checked whenever a decoder is made.

Pictures have the coded size, a whole number of macroblocks. The border that a player crops is
predicted from as well, so it must be concealed too.
"""

from collections.abc import Callable, Sequence
from typing import Any

import av
import numpy as np
from av.error import FFmpegError
from av.sidedata.motionvectors import MotionVectors
from numpy.typing import NDArray

from ...common.errors import FramemendError, Malformed
from ...common.picture import Picture
from ...common.wire import h264
from . import standin
from .parameter_sets import ParameterSets, shared

_MAX_REPEATS = 64  # FFmpeg is left to fill a longer gap in the frame numbers


class Decoder:
    """One FFmpeg decoder and its frame numbering. `H264Stream` and `VectorReader` each have one."""

    def __init__(
        self,
        parameter_sets: Sequence[bytes] | ParameterSets,
        *,
        vectors: bool = True,
        pictures: bool = True,
        guesses: bool = True,
    ) -> None:
        """Open the decoder. It is faster when told that its motion vectors, its pictures, or its
        guesses at lost motion will not be used."""
        self._options = {"flags": "+output_corrupt+low_delay", "apply_cropping": "0"}
        self._options |= {"flags2": "+export_mvs"} if vectors else {}
        self._options |= {} if guesses else {"ec": "favor_inter"}
        self._options |= {} if pictures else {"ec": "0", "skip_loop_filter": "all"}
        self._sets = shared(parameter_sets)
        if self.sps.obstacle:
            raise Malformed(self.sps.obstacle)
        self._check_closed_loop()
        self._reset()

    @property
    def sps(self) -> h264.SequenceParameters:
        return self._sets.sps

    def decode(self, slices: Sequence[bytes]) -> Picture:
        """Decode the next frame from whichever slices it has; FFmpeg conceals the rest.

        With none, the previous picture again, or grey.
        """
        if not (slices and self._decode_slices(slices)):
            self._renumber((self._frame_num + 1) % (1 << self.sps.frame_num_bits))
        assert self._frame
        return Picture.view(self._frame).copy()

    def write_reference(self, picture: Picture) -> None:
        """Make later frames predict from this, in place of the picture that was last decoded."""
        assert self._frame
        Picture.view(self._frame).write(picture)

    @property
    def frame_num(self) -> int:
        """The frame_num of the last picture, or -1 before the first."""
        return self._frame_num

    def restore(self, references: Sequence[Picture], frame_num: int) -> None:
        """Go on as if these had just been decoded, oldest first, and the last had this number.
        The reference pictures and their numbers are all of a decoder's state."""
        if not references:
            self._reset()
            return
        span = 1 << self.sps.frame_num_bits
        for number, picture in enumerate(references, start=frame_num + 1 - len(references)):
            self._leap_to(number % span)
            self.write_reference(picture)

    def _leap_to(self, frame_num: int) -> None:
        """Reach this frame number as `_renumber` does, where the pixels do not matter. FFmpeg only
        loses count across a wrap."""
        if self._frame and not self.sps.order_bits:
            highest = (1 << self.sps.frame_num_bits) - 1
            numbers = [highest, 0, frame_num] if frame_num < self._frame_num else [frame_num]
            for number in numbers:
                if number != self._frame_num:
                    self._stand_in(standin.repeat(self.sps, number), number)
        self._renumber(frame_num)

    def motion_vectors(self) -> Callable[[], NDArray[Any] | None]:
        """Return a function that reads the last frame's AVMotionVector records, now or later."""
        frame = self._frame

        def read() -> NDArray[Any] | None:
            vectors = frame.side_data.get("MOTION_VECTORS") if frame else None
            return vectors.to_ndarray() if isinstance(vectors, MotionVectors) else None

        return read

    def _reset(self) -> None:
        self._codec = av.CodecContext.create("h264", "r")
        self._codec.thread_count = 1  # threads would also switch FFmpeg's concealment off
        self._codec.options = dict(self._options)
        self._sets_version, self._order = -1, 0
        self._frame: av.VideoFrame | None = None
        self._frame_num = -1

    def _decode_slices(self, slices: Sequence[bytes]) -> bool:
        try:
            frame_num, order = h264.numbers(slices[0], self.sps)
        except Malformed:
            return False
        if h264.nal_type(slices[0]) != h264.IDR_SLICE:
            # Only now can we tell whether one of the lost frames was a key frame.
            self._renumber((frame_num - 1) % (1 << self.sps.frame_num_bits), order)
        # Only a frame that others may be predicted from uses up its number.
        self._order = order
        if self._feed(slices, frame_num if slices[0][0] & 0x60 else self._frame_num):
            return True
        self._restart()
        return False

    def _renumber(self, frame_num: int, next_order: int | None = None) -> None:
        """Repeat the current picture until it has this number. FFmpeg drops a picture that seems
        to be out of order, so the repeats' order counts lead up to `next_order`."""
        span, orders = 1 << self.sps.frame_num_bits, 1 << self.sps.order_bits
        steps = (frame_num - self._frame_num) % span
        ahead = 1 if next_order is None else (next_order - self._order) % orders
        astray = (
            orders > 1
            and next_order is not None
            and not steps < ahead < (steps + 1) * (orders // 2 - 1)
        )
        if self._frame is None or frame_num + 1 < steps or astray:  # the second is shorter
            self._restart()
        while steps := (frame_num - self._frame_num) % span:
            following = frame_num if steps > _MAX_REPEATS else (self._frame_num + 1) % span
            left = (frame_num - following) % span + 1
            spare = 1 if next_order is None else (next_order - self._order) % orders - left
            self._order = (self._order + max(min(spare, orders // 2 - 1), 1)) % orders
            self._stand_in(standin.repeat(self.sps, following, self._order), following)

    def _restart(self) -> None:
        """Make the current picture a key frame, number 0."""
        kept, self._order = self._frame, 0
        self._stand_in(standin.grey_key_frame(self.sps), 0)
        if kept:
            self.write_reference(Picture.view(kept))

    def _stand_in(self, nals: Sequence[bytes], frame_num: int) -> None:
        if self._feed(nals, frame_num):
            return
        # Bit errors can leave FFmpeg in a state that nothing gets it out of. A new one goes on.
        kept = self._frame
        self._reset()
        if not self._feed(standin.grey_key_frame(self.sps), 0):
            raise FramemendError(f"PyAV {av.__version__} gave no picture for a stand-in frame")
        if kept:
            self.write_reference(Picture.view(kept))

    def _feed(self, nals: Sequence[bytes], frame_num: int) -> bool:
        # Parameter sets travel with a picture: alone, they are an error to FFmpeg.
        unsent = self._sets.nals if self._sets_version != self._sets.version else []
        packet, self._sets_version = (
            av.Packet(h264.join_annex_b([*unsent, *nals])),
            self._sets.version,
        )
        try:
            frames = self._codec.decode(packet)
        except FFmpegError:
            return False
        if frames:
            self._frame, self._frame_num = frames[-1], frame_num
        return bool(frames)

    def _check_closed_loop(self) -> None:
        self._reset()
        if self.sps.order_bits and not self._feed(standin.grey_key_frame(self.sps), 0):
            raise Malformed("the stream may reorder its frames, as with B-frames")
        self.write_reference(self.decode([]).with_luma(np.full((1, 1), 77, np.uint8)))
        if not np.all(self.decode([]).y == 77):
            raise FramemendError(
                f"PyAV {av.__version__} no longer shares its reference pictures, which "
                'concealment needs; install another version: pip install "av==18.1.*"'
            )
