"""Error concealment by data hiding (Adsumilli, Farias, Mitra and Carli 2005, section III).

The marker's bits are added to the orthonormal DCT of the whole luma. A lost block then takes a
little from every bit, and all of none.
"""

from collections.abc import Mapping, Sequence

import cv2
import numpy as np
from scipy import fft

from ...errors import BadSetting
from ...picture import Floats, Mask, Picture, Plane, VideoFormat, to_bytes
from ...settings.parts import EcdhSettings
from ...settings.scenario import Framing
from ..base import Marked, Reading
from . import strength
from .marker import Channel, Marker
from .spreading import PILOTS, NoRoom, Printed, Repaired

_ALPHA = 3.6  # the paper's, in Fig. 8
_ALPHA_THROUGH_DCT = 12.0
# α in H.264's quantiser steps, by marker level. Level 3 fills a quarter as many coefficients, so
# each must be stronger for a block's energy to clear the encoder's dead zone.
_ALPHA_IN_STEPS = {2: 0.85, 3: 1.2}
_MIN_ALPHA = 2.0  # below this, rounding to 8 bits takes the mark


class HalftoneMark(Marker):
    """The `ecdh` watermark: a `Marker` whose bits are spread over the luma's DCT."""

    def __init__(self, settings: EcdhSettings, framing: Framing, video: VideoFormat) -> None:
        super().__init__(settings, framing, video)
        band = settings.band or ("top" if self.codec == "raw" and not self.printed else "middle")
        self._block = framing.block_side
        self._chosen_alpha: float | None = None
        try:
            self._spreading = (Printed if self.printed else Repaired)(
                self.key, (video.height, video.width), self.shapes, band, settings.copies
            )
        except NoRoom:
            raise self._no_room() from None

    def alpha_for(self, qp: int) -> float:
        """Return the least strength that comes through H.264 at this quantiser."""
        return max(_MIN_ALPHA, _ALPHA_IN_STEPS[self.settings.level] * 2 ** ((qp - 4) / 6))

    def embed(self, host: Picture, subject: Picture, frame: int, qp: int | None) -> Marked:
        luma = self.hide(host.y, self.halftones(subject), self._alpha(host, qp), frame)
        return Marked(host.with_luma(luma))

    def hide(self, luma: Plane, halftones: Sequence[Mask], alpha: float, frame: int) -> Plane:
        """Return the luma with the halftones added as ±1, at strength `alpha` (eqs. 2 and 3)."""
        alphas = alpha, self.settings.alpha2 or alpha, self.settings.alpha3 or alpha
        symbols = [
            np.where(np.append(bits, np.ones(PILOTS, np.bool_)), each, -each)
            for bits, each in zip(halftones, alphas, strict=False)
        ]
        spectrum = _spectrum(luma)
        self._spreading.add(spectrum, np.concatenate(symbols, dtype=np.float32), frame)
        marked = fft.idctn(spectrum.reshape(luma.shape), norm="ortho", overwrite_x=True)
        return to_bytes(np.asarray(marked))

    def read(
        self, picture: Picture, holes: Mask, frame: int, side_data: Mapping[int, bytes]
    ) -> Reading:
        """Read the halftones by correlation (eqs. 4 to 6)."""
        correlation = self._spreading.correlate(_spectrum(self._quiet(picture.y, holes)), frame)
        channels = []
        for shape in self.shapes:
            count = shape[0] * shape[1]
            bits, pilots, correlation = np.split(correlation, [count, count + PILOTS])
            channels.append(Channel(bits.reshape(shape) > 0, self._spreading.error_rate(pilots)))
        rates, sizes = [c.error_rate for c in channels], [c.bits.size for c in channels]
        return self.reading(channels, float(np.average(rates, weights=sizes)))

    def _alpha(self, host: Picture, qp: int | None) -> float:
        alpha = self.settings.alpha
        if alpha is not None and alpha != "auto":
            return alpha
        # The rehearsal leaves out the codec, so what that needs is a floor under its choice.
        floor = self.alpha_for(qp) if qp else 0 if self.codec == "raw" else _ALPHA_THROUGH_DCT
        if alpha is None:
            return floor or _ALPHA
        if self._chosen_alpha is None:  # section V-A
            loss = self.settings.expected_loss
            points = strength.curves(self, self.hide, host, loss, self._block)
            self._chosen_alpha = strength.choose(points, loss, printed=self.printed)
        return max(self._chosen_alpha, floor)

    def _quiet(self, luma: Plane, holes: Mask) -> Floats | Plane:
        """Return the luma with nothing in the holes, or at their rims, in the mark's band."""
        if self.printed or holes.all() or not holes.any():
            return luma
        if self.codec == "h264" and not self.video.still:
            # FFmpeg's guess is good, but comes from a frame with another mark in it.
            return np.where(holes, cv2.GaussianBlur(luma, (0, 0), 2.0), luma)
        intact = (~holes).astype(np.float32)
        return _bridged(luma * intact, intact)

    def _no_room(self) -> BadSetting:
        video, copies = self.video, self.settings.copies
        size = f"{video.width}x{video.height}"
        if copies > 1:
            return BadSetting(
                "ecdh.copies",
                f"= {copies} is more than this marker has room for in {size}; "
                "use fewer, or ecdh.level = 3",
            )
        side = 48 if self.colour == "grey" else 128
        if self.printed:
            side = (16 << self.settings.level) * (2 if self.colour == "ycbcr" else 1)
        grey = "" if self.colour == "grey" else ' ecdh.colour = "grey",'
        return BadSetting(
            "mark.kind",
            f"needs a larger picture than {size}; use {side}x{side} or more,{grey} or no mark",
        )


def _spectrum(luma: Floats | Plane) -> Floats:
    return np.asarray(fft.dctn(luma.astype(np.float32), norm="ortho", overwrite_x=True)).ravel()


def _bridged(weighted: Floats, weights: Floats) -> Floats:
    """Fill by push-pull: where the weights fall short of 1, a smaller copy makes up the rest."""
    if weights.min() > 0.5 or weights.size == 1:
        return weighted / weights
    smaller = _bridged(cv2.pyrDown(weighted), cv2.pyrDown(weights))
    filled = weighted + (1 - weights) * cv2.pyrUp(smaller, dstsize=weights.shape[::-1])
    for _ in range(2):
        filled = weighted + (1 - weights) * cv2.blur(filled, (3, 3))
    return filled
