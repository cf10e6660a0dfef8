"""A quantiser for each frame, which PyAV cannot set on an open encoder.

x264 and x265 add a region-of-interest offset to the quantiser that they picked, and FFmpeg's
`addroi` filter attaches such regions to frames. So each frame brings one that covers it whole.
"""

import av
import av.filter

_QP_RANGE = 51  # that an offset of 1 stands for
_STEPS = 4  # to each quantiser step. The encoder's own offsets for each block make use of fractions


def as_applied(offset: float) -> float:
    """Return an offset as the encoder will get it."""
    return round(offset * _STEPS) / _STEPS


class QpOffsets:
    """Holds a filter for each offset that has been used. Each encoder has one."""

    def __init__(self, size: tuple[int, int]) -> None:
        self._size = size
        self._graphs: dict[int, av.filter.Graph] = {}

    def attach(self, frame: av.VideoFrame, offset: float) -> av.VideoFrame:
        graph = self._graph(round(offset * _STEPS))
        graph.vpush(frame)
        return graph.vpull()

    def _graph(self, steps: int) -> av.filter.Graph:
        if steps not in self._graphs:
            graph = self._graphs[steps] = av.filter.Graph()
            graph.threads = 1
            width, height = self._size
            graph.link_nodes(
                graph.add("buffer", f"video_size={width}x{height}:pix_fmt=yuv420p:time_base=1"),
                graph.add("addroi", f"x=0:y=0:w=iw:h=ih:qoffset={steps}/{_QP_RANGE * _STEPS}"),
                graph.add("buffersink"),
            ).configure()
        return self._graphs[steps]
