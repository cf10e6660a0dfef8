"""The marker that `ecdh` hides and `ecsi` sends: one halftone for each colour channel."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from ...errors import BadSetting
from ...picture import Floats, Mask, Picture, VideoFormat, to_bytes
from ...settings.parts import EcdhSettings
from ...settings.scenario import Framing
from ..base import Reading, Watermark
from ..halftone import approximation, approximation_shape, floyd_steinberg
from .colour import cmyk_halftone, to_rgb, to_ycbcr
from .inverse import INVERSES

_STRETCH_LIMIT = 0.45  # the error rate beyond which there is no contrast left to restore


@dataclass(frozen=True)
class Channel:
    """One halftone as it was read. A `Reading.detail` holds one for each of the marker's."""

    bits: Mask
    error_rate: float
    known: Mask | None = None  # where not all of the bits came

    @property
    def noise(self) -> float:
        """The variance that bit errors add to a pixel of `levels`."""
        return self._swing**2 - 127.5**2

    @property
    def _swing(self) -> float:
        return 127.5 / (1 - 2 * min(self.error_rate, _STRETCH_LIMIT))

    def levels(self, guess: Floats | float = 127.5) -> Floats:
        """Return the bits as black and white, stretched so that bit errors do not pull towards
        grey. `guess` stands in for the bits that did not come."""
        levels = np.where(self.bits, 127.5 + self._swing, 127.5 - self._swing)
        if self.known is not None:
            levels = np.where(self.known, levels, guess)
        return levels.astype(np.float32)


class Marker(Watermark):
    """All of a halftone mark but the way that its bits travel."""

    table = "ecdh"

    def __init__(self, settings: EcdhSettings, framing: Framing, video: VideoFormat) -> None:
        super().__init__(settings, framing, video)
        self.settings = settings
        self.printed = settings.form == "printed"
        self.codec = framing.codec or ("h264" if video.layout == "yuv420" else "raw")
        # A video has neighbours to take its colour from, and pays dearly for each bit.
        self.colour = settings.colour or ("ycbcr" if video.layout == "rgb" else "grey")
        if video.layout == "grey":
            self.colour = "grey"
        self.cmyk = self.colour != "grey" and settings.dither == "cmyk"
        if video.layout == "rgb" and self.colour != "grey" and settings.dither is None:
            self.cmyk = self.printed
        if video.layout == "yuv420" and self.colour == "rgb":
            raise BadSetting("ecdh.colour", '= "rgb" needs an RGB still; use "ycbcr" or "grey"')
        if video.layout == "yuv420" and self.cmyk:
            raise BadSetting("ecdh.dither", '= "cmyk" needs an RGB still; use "direct"')

        level = settings.level
        levels = {"grey": [level], "rgb": [level] * 3, "ycbcr": [level, level + 1, level + 1]}
        self.shapes = [
            approximation_shape(video.width, video.height, each) for each in levels[self.colour]
        ]
        # From each of `planes` down to its halftone. A video's chroma is halved already.
        self.levels = [level] * len(self.shapes) if video.layout != "rgb" else levels[self.colour]
        self._inverse = INVERSES[settings.inverse]
        if self.printed:
            self.fills = ("local", "global", "poisson", "fused")
        elif video.still:
            self.fills = ("poisson", "fused", "global", "local")
        else:
            self.fills = ("fused", "poisson", "global", "local")

    def planes(self, picture: Picture) -> list[Floats]:
        """Return a picture in the marker's colour space: a plane for each channel, or more."""
        if picture.layout == "rgb" and self.colour != "rgb":
            return to_ycbcr(picture.planes)
        return [plane.astype(np.float32) for plane in picture.planes[: len(self.shapes)]]

    def picture(self, planes: Sequence[Floats], like: Picture) -> Picture:
        """Undo `planes`, with whatever that left out taken from `like`."""
        if like.layout == "rgb" and self.colour != "rgb":
            planes = to_rgb(planes)
        return Picture((*map(to_bytes, planes), *like.planes[len(planes) :]), like.layout)

    def approximations(self, subject: Picture) -> list[Floats]:
        """Return the small grey planes that the halftones stand for."""
        if subject.layout != "rgb":
            return [*map(approximation, subject.planes, self.levels)]
        return self._from_rgb([approximation(plane, self.levels[0]) for plane in subject.planes])

    def halftones(self, subject: Picture) -> list[Mask]:
        if not self.cmyk:
            return [*map(floyd_steinberg, self.approximations(subject))]
        small = [approximation(plane, self.levels[0]) for plane in subject.planes]
        dots = cmyk_halftone(small, self.settings.hysteresis)
        # The luma and chroma of coloured dots are not two-valued, so they are dithered again.
        channels = self._from_rgb([plane * np.float32(255) for plane in dots])
        return [*map(floyd_steinberg, channels)]

    def payload(self, subject: Picture) -> Mask:
        return _joined(self.halftones(subject))

    def split(self, bits: Mask) -> list[Mask]:
        """Cut a payload's bits into halftones."""
        ends = np.cumsum([rows * columns for rows, columns in self.shapes])
        parts = np.split(bits.ravel(), ends[:-1])
        return [part.reshape(shape) for part, shape in zip(parts, self.shapes, strict=True)]

    def reading(self, channels: Sequence[Channel], error_rate: float) -> Reading:
        return Reading(_joined([channel.bits for channel in channels]), error_rate, tuple(channels))

    def smoothed(self, channel: Channel, guess: Floats | float = 127.5) -> Floats:
        """Turn a halftone into grey levels again (eq. 7)."""
        if self.printed:  # the paper's receiver knows nothing of its bit errors
            channel = Channel(channel.bits, 0, channel.known)
        return np.clip(self._inverse(channel.levels(guess), channel.noise), 0, 255)

    def render(self, reading: Reading) -> Picture:
        """Draw a grey marker as its dots, and a colour one inverse-halftoned, as in Fig. 18."""
        if self.colour == "grey":
            channel = reading.detail[0]
            return Picture.from_array(to_bytes(channel.levels()))
        planes = [self.smoothed(channel) for channel in reading.detail]
        if self.video.layout == "rgb" and self.colour == "ycbcr":
            size = planes[0].shape[::-1]
            planes = to_rgb([np.asarray(cv2.resize(plane, size)) for plane in planes])
        return Picture(tuple(map(to_bytes, planes)), self.video.layout)

    def _from_rgb(self, small: list[Floats]) -> list[Floats]:
        if self.colour == "rgb":
            return small
        y, *chroma = to_ycbcr(small)
        return [y] if self.colour == "grey" else [y, *(approximation(c, 1) for c in chroma)]


def _joined(halftones: Sequence[Mask]) -> Mask:
    return halftones[0] if len(halftones) == 1 else np.concatenate(halftones, axis=None)
