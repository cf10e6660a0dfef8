"""From whatever a decoder gives to what a viewer should see: upright, progressive, opaque, SDR."""

import threading
from collections.abc import Iterable, Iterator
from contextlib import suppress
from fractions import Fraction
from functools import lru_cache

import av
import av.filter
import numpy as np
from av.video.reformatter import VideoReformatter

from ...common.convert import to_yuv420
from ...common.picture import Picture, to_bytes

BT709, BT601 = 1, 6
_PQ, _HLG = 16, 18  # transfers, in H.273
_TO_SDR = "out_color_matrix=bt709:out_primaries=bt709:out_transfer=bt709:out_range=tv"
_TONE_MAPPING = threading.Lock()


class Normalizer:
    """Holds the conversions that a source needs, which its first frame decides for all. `Clip` and
    `Live` pass every frame through it."""

    def __init__(self, first: av.VideoFrame) -> None:
        self._hdr = first.color_trc in (_PQ, _HLG)
        # Told no peak, FFmpeg leaves room for 10,000 nits and the picture comes out dim.
        told = first.color_trc == _HLG or first.side_data.get("MASTERING_DISPLAY_METADATA")
        self._intent = "perceptual" if told else "relative_colorimetric"
        self._interlaced = first.interlaced_frame
        from_rgb = first.format.is_rgb or first.format.has_palette
        self.matrix = BT709 if self._hdr else BT601 if from_rgb else first.colorspace
        self.notes: list[str] = []
        if self._hdr:
            self.notes.append("The source is HDR, and was mapped to SDR.")
        if self._interlaced:
            self.notes.append("The source is interlaced, and was made progressive.")

        # The display matrix takes (x, y) to (a x + c y, b x + d y).
        data = first.side_data.get("DISPLAYMATRIX")
        a, b, _, c, d = (
            np.frombuffer(bytes(data), np.int32)[:5].tolist() if data else (1, 0, 0, 0, 1)
        )
        self.transposed = abs(b) > abs(a)
        across, down = (c, b) if self.transposed else (a, d)
        self._steps = -1 if down < 0 else 1, -1 if across < 0 else 1

    @property
    def is_turned(self) -> bool:
        return self.transposed or self._steps != (1, 1)

    @property
    def changes(self) -> list[str]:
        """What the source is that makes `filtered` change it."""
        found = {"HDR": self._hdr, "interlaced": self._interlaced}
        return [name for name, is_so in found.items() if is_so]

    def filtered(self, frames: Iterable[av.VideoFrame]) -> Iterable[av.VideoFrame]:
        frames = _deinterlaced(frames) if self._interlaced else frames
        return (_to_sdr(frame, self._intent) for frame in frames) if self._hdr else frames

    def picture(
        self,
        frame: av.VideoFrame,
        width: int,
        height: int,
        scaler: VideoReformatter,
        matrix: int | None = None,
    ) -> Picture:
        """Return a frame as an upright, opaque picture, which may share the frame's memory."""
        if frame.format.has_palette or any(part.is_alpha for part in frame.format.components):
            rgba = frame.reformat(format="rgba").to_ndarray()
            on_black = to_bytes(rgba[..., :3] * (rgba[..., 3:] / np.float32(255)))
            frame, scaler = av.VideoFrame.from_ndarray(on_black, format="rgb24"), VideoReformatter()
        size = (height, width) if self.transposed else (width, height)
        picture = to_yuv420(frame, *size, scaler, matrix=matrix)
        if not self.is_turned:
            return picture
        planes = (plane.T if self.transposed else plane for plane in picture.planes)
        return Picture(
            tuple(plane[:: self._steps[0], :: self._steps[1]].copy() for plane in planes)
        )


def _deinterlaced(frames: Iterable[av.VideoFrame]) -> Iterator[av.VideoFrame]:
    graph, kind = None, None
    for frame in frames:
        if kind != (kind := _kind(frame)):
            yield from _through(graph, None) if graph else ()
            graph = _graph(kind, ("yadif", "deint=interlaced"))
        yield from _through(graph, frame) if graph else ()
    yield from _through(graph, None) if graph else ()


def _to_sdr(frame: av.VideoFrame, intent: str) -> av.VideoFrame:
    with _TONE_MAPPING:
        graph = _tone_mapper(_kind(frame), intent)
        graph.vpush(frame)
        return graph.vpull()


@lru_cache(maxsize=2)
def _tone_mapper(kind: str, intent: str) -> av.filter.Graph:
    """Return FFmpeg's filters from HDR to SDR. They are cached, as FFmpeg takes seconds to make its
    table, and a run reads its source many times."""
    return _graph(kind, ("scale", f"{_TO_SDR}:intent={intent}"), ("format", "yuv420p"))


def _kind(frame: av.VideoFrame) -> str:
    """Describe a frame's format in the words of FFmpeg's `buffer` filter."""
    base = frame.time_base or Fraction(1, 25)
    shape = f"video_size={frame.width}x{frame.height}:pix_fmt={frame.format.name}"
    colour = f"colorspace={frame.colorspace}:range={frame.color_range}"
    return f"{shape}:{colour}:time_base={base.numerator}/{base.denominator}"


def _graph(kind: str, *filters: tuple[str, str]) -> av.filter.Graph:
    graph = av.filter.Graph()
    graph.threads = 1
    nodes = (graph.add(*each) for each in (("buffer", kind), *filters, ("buffersink",)))
    graph.link_nodes(*nodes).configure()
    return graph


def _through(graph: av.filter.Graph, frame: av.VideoFrame | None) -> Iterator[av.VideoFrame]:
    graph.vpush(frame)
    with suppress(BlockingIOError, EOFError):
        while True:
            yield graph.vpull()
