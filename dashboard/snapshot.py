"""One moment of the demo, as a browser gets it."""

import json
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from ..common.picture import Picture
from .pictures import jpeg


class Lane(NamedTuple):
    """Holds one scheme's picture and figures in a `Snapshot`."""

    picture: Picture
    psnr: float
    lost: list[int]  # macroblocks
    intact: bool
    slow: bool
    watermark: bytes | None  # JPEG
    repairs: list[int]  # packets so far: by FEC, by retransmission in time, and late
    strip: list[str]


@dataclass
class Snapshot:
    """Holds a frame of the source and of both lanes. `Show` makes it, and the server sends it."""

    frame: int
    source: Picture
    lanes: list[Lane]
    grid: tuple[int, int]

    @cached_property
    def packed(self) -> bytes:
        """Return the message for a page: a 4-byte length, a JSON header, then JPEGs of the source,
        the left, the right, and the watermarks of the right and the left.

        It is made only when a page asks, so with none open it costs nothing.
        """
        images = [jpeg(self.source), *(jpeg(lane.picture) for lane in self.lanes)]
        images += [lane.watermark or b"" for lane in reversed(self.lanes)]
        lanes = [
            {
                name: getattr(lane, name)
                for name in ("psnr", "lost", "intact", "slow", "repairs", "strip")
            }
            for lane in self.lanes
        ]
        header = {
            "frame": self.frame,
            "grid": self.grid,
            "lanes": lanes,
            "sizes": [*map(len, images)],
        }
        text = json.dumps(header).encode()
        return b"".join([len(text).to_bytes(4), text, *images])
