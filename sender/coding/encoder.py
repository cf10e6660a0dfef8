"""libx264, set up for streaming, with the quantiser chosen anew for each frame.

PyAV cannot change an open encoder's quantiser. But x264 adds a region-of-interest offset to the
one that it picked, and FFmpeg's `addroi` filter attaches such regions to frames. So x264 is held
at one quantiser, and each frame brings an offset that covers the whole picture. That needs a
rate-control mode with a costly look-ahead, which a quantiser that never changes can do without.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise

import av
import av.filter
from av.video.frame import PictureType

from ...common.codecs.base import Slice
from ...common.picture import Picture, VideoFormat
from ...common.settings.encoding import Encoding
from ...common.wire import h264

MIN_QP = 1  # 0 would be x264's lossless mode
MAX_QP = 51  # H.264's

_BASIC = Encoding()
_HELD_QP = 26  # mid-range, so that an offset reaches either end
# Offsets need rate-factor mode and adaptive quantisation; these values make both inert.
_HELD = f"crf={_HELD_QP}:qcomp=1:aq-mode=1:aq-strength=0.0001"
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
        # In 4:2:0, width and height are even; the receiver crops to the session message's size.
        self._size = video.width + video.width % 2, video.height + video.height % 2
        self._time_base = 1 / video.fps
        self._macroblocks = math.prod(video.macroblocks)
        self._frames = 0
        self._fixed_qp = fixed_qp
        self._offsets: dict[int, av.filter.Graph] = {}

        self._codec = codec = av.CodecContext.create("libx264", "w")
        assert isinstance(codec, av.VideoCodecContext)
        codec.width, codec.height = self._size
        codec.pix_fmt = "yuv420p"
        codec.colorspace = video.matrix
        if for_players and video.aspect != 1:
            codec.sample_aspect_ratio = video.aspect
        codec.time_base = self._time_base
        codec.framerate = Fraction(video.fps)
        codec.thread_count = threads
        codec.thread_type = "SLICE"
        codec.options = {
            "preset": encoding.preset,
            "tune": "psnr,zerolatency",
            "forced-idr": "1",
            "flags": "+global_header",
            "x264-params": _x264_params(encoding, slice_bytes, refresh_frames, fixed_qp),
        }
        codec.open()
        self.parameter_sets = tuple(h264.split_annex_b(codec.extradata or b""))

    def encode(self, picture: Picture, *, qp: int, key: bool) -> list[Slice]:
        """Code one picture, and return its slices, after any recovery point."""
        frame = picture.padded(*self._size).to_frame()
        frame.pts = self._frames
        frame.time_base = self._time_base
        self._frames += 1
        assert self._fixed_qp in (None, qp)
        if self._fixed_qp is None:
            graph = self._offset_to(qp)
            graph.vpush(frame)
            frame = graph.vpull()
        frame.pict_type = PictureType.I if key else PictureType.NONE
        assert isinstance(self._codec, av.VideoCodecContext)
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

    def _offset_to(self, qp: int) -> av.filter.Graph:
        if qp not in self._offsets:
            graph = self._offsets[qp] = av.filter.Graph()
            graph.threads = 1
            width, height = self._size
            graph.link_nodes(
                graph.add("buffer", f"video_size={width}x{height}:pix_fmt=yuv420p:time_base=1"),
                graph.add("addroi", f"x=0:y=0:w=iw:h=ih:qoffset={qp - _HELD_QP}/{MAX_QP}"),
                graph.add("buffersink"),
            ).configure()
        return self._offsets[qp]
