"""libx264 without look-ahead, in slices that suit our concealers.

It is held at one quantiser, and `QpOffsets` moves each frame from there. That needs a rate-control
mode with a costly analysis, which a quantiser that never changes can do without.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise

import av
from av.video.frame import PictureType

from ...common.codecs.base import Slice
from ...common.picture import Picture, VideoFormat
from ...common.settings.encoding import Encoding
from ...common.video_codecs.h264 import H264
from ...common.video_codecs.record import HELD_QP, SentCodec
from ...common.wire import h264
from .history import History
from .offsets import QpOffsets

MIN_QP = 1  # 0 would be x264's lossless mode
MAX_QP = 51  # H.264's

_BASIC = Encoding()
# Offsets need rate-factor mode and adaptive quantisation; these values make both inert.
_HELD = f"crf={HELD_QP}:qcomp=1:aq-mode=1:aq-strength=0.0001"
_X264_PARAMS = (
    "ipratio=1",
    "bframes=0:weightp=0",
    # Intra blocks do not predict from inter blocks, so they end the spread of an error.
    "constrained-intra=1",
    "scenecut=0:lookahead-threads=1",
)


def _x264_params(
    encoding: Encoding, slice_bytes: int, refresh_frames: int | None, fixed_qp: int | None
) -> str:
    rate = f"qp={fixed_qp}" if fixed_qp else _HELD
    keyint = f"intra-refresh=1:keyint={refresh_frames}" if refresh_frames else "keyint=infinite"
    params = [rate, *_X264_PARAMS, keyint, f"slice-max-size={slice_bytes}"]
    params.append(f"ref={encoding.references}")
    if encoding.small_partitions:
        params.append("partitions=all")
    if encoding.cavlc:
        params.append("cabac=0")
    return ":".join(params)


def new_context(
    codec: SentCodec, video: VideoFormat, *, states_aspect: bool
) -> av.VideoCodecContext:
    """Make an encoder for these pictures, which is yet to be opened. The receiver crops what it
    pads them by."""
    context = av.CodecContext.create(codec.encoder, "w")
    assert isinstance(context, av.VideoCodecContext)
    context.width, context.height = codec.coded_size(video.width, video.height)
    context.pix_fmt = "yuv420p"
    context.colorspace = video.matrix
    if states_aspect and video.aspect != 1:
        context.sample_aspect_ratio = video.aspect
    context.time_base = 1 / video.fps
    context.framerate = Fraction(video.fps)
    return context


class Encoder:
    """One open x264. `Coder` has one for each description, and the side stream has its own."""

    def __init__(
        self,
        video: VideoFormat,
        slice_bytes: int,
        refresh_frames: int | None = None,
        fixed_qp: int | None = None,
        encoding: Encoding = _BASIC,
        *,
        for_players: bool = False,
        threads: int = 1,
    ) -> None:
        """Open x264. With `for_players`, the stream states the pixels' aspect ratio, and where a
        refresh begins."""
        self._for_players = for_players
        self._size = H264.coded_size(video.width, video.height)
        self._time_base = 1 / video.fps
        self._macroblocks = math.prod(video.macroblocks)
        self._frames = 0
        self._fixed_qp = fixed_qp
        self._offsets = QpOffsets(self._size)

        self._codec = codec = new_context(H264, video, states_aspect=for_players)
        codec.thread_count = threads
        codec.thread_type = "SLICE"
        codec.options = {
            "preset": encoding.preset,
            "tune": "psnr,zerolatency",
            "forced-idr": "1",
            "flags": "+global_header",
            "x264-params": _x264_params(encoding, slice_bytes, refresh_frames, fixed_qp),
        }
        self._history = History(video, for_players, threads, dict(codec.options))
        codec.open()
        self.parameter_sets = tuple(h264.split_annex_b(codec.extradata or b""))

    def encode(self, picture: Picture, *, qp: int, key: bool) -> list[Slice]:
        """Code one picture, and return its slices, after any recovery point."""
        return self._history.step(self._encode, picture, qp, key)

    def _encode(self, picture: Picture, qp: int, key: bool) -> list[Slice]:
        frame = picture.padded(*self._size).as_frame()
        frame.pts = self._frames
        frame.time_base = self._time_base
        self._frames += 1
        assert self._fixed_qp in (None, qp)
        if self._fixed_qp is None:
            frame = self._offsets.attach(frame, qp - HELD_QP)
        frame.pict_type = PictureType.I if key else PictureType.NONE
        stream = b"".join(map(bytes, self._codec.encode(frame)))
        units = h264.split_annex_b(stream)
        return self._recovery_points(units) + self._slices(units)

    def _recovery_points(self, units: Sequence[bytes]) -> list[Slice]:
        """Return the recovery points that players need, as slices of no macroblocks."""
        if not self._for_players:
            return []
        return [Slice(0, 0, unit) for unit in units if h264.is_recovery_point(unit)]

    def _slices(self, units: Sequence[bytes]) -> list[Slice]:
        """Return the slices among these NAL units. Each ends where the next begins."""
        nals = [unit for unit in units if h264.is_slice(unit)]
        spans = pairwise([*map(h264.first_macroblock, nals), self._macroblocks])
        return [
            Slice(first, end - first, nal) for nal, (first, end) in zip(nals, spans, strict=True)
        ]
