"""Error concealment with side information (Adsumilli et al. 2005, section V-C).

The marker of `ecdh` travels in packets of its own, and the picture stays as it was. A packet holds
a run of whole bits in scan order, so its loss blanks one strip and leaves the rest exact. Bits
scattered over the packets would fare worse: a halftone with gaps is noisy everywhere.

All of a frame's payloads have one length, so a payload's index tells where its bits go.
"""

from collections.abc import Mapping

import numpy as np

from ...picture import Mask, Picture, VideoFormat
from ...settings.parts import EcdhSettings
from ...settings.scenario import Framing
from ..base import Marked, Reading
from .marker import Channel, Marker

# A still has one marker only, which should not hang on a packet or two. This is as large as the
# 16x16 blocks that it travels with.
_STILL_PAYLOAD_BYTES = 256


class SideHalftone(Marker):
    """The `ecsi` watermark: a `Marker` whose bits travel in packets of their own."""

    def __init__(self, settings: EcdhSettings, framing: Framing, video: VideoFormat) -> None:
        super().__init__(settings, framing, video)
        self._bits = sum(rows * columns for rows, columns in self.shapes)
        self._limit = framing.payload_bytes
        if video.still:
            self._limit = min(self._limit, _STILL_PAYLOAD_BYTES)

    def embed(self, host: Picture, subject: Picture, frame: int, qp: int | None) -> Marked:
        packed = np.packbits(self.payload(subject)).tobytes()
        count = -(-len(packed) // self._limit)
        size = -(-len(packed) // count)
        starts = range(0, len(packed), size)
        return Marked(host, [packed[at : at + size].ljust(size, b"\0") for at in starts])

    def read(
        self, picture: Picture, holes: Mask, frame: int, side_data: Mapping[int, bytes]
    ) -> Reading:
        bits, known = np.zeros((2, self._bits), np.bool_)
        for index, payload in side_data.items():
            run = np.unpackbits(np.frombuffer(payload, np.uint8))
            place = slice(index * run.size, (index + 1) * run.size)
            bits[place], known[place] = run[: bits[place].size], True
        channels = [
            Channel(halftone, 0.0 if came.any() else 0.5, came)
            for halftone, came in zip(self.split(bits), self.split(known), strict=True)
        ]
        return self.reading(channels, float(np.mean(~known)) / 2)
