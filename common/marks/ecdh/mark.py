"""Error concealment by data hiding (Adsumilli, Farias, Mitra and Carli 2005, section III).

Each bit of the marker owns a cell of four coefficients of the frame's orthonormal DCT, and is
read as the sign of their correlation with keyed noise. Four changes make that work:

- The noise is ±1, so every cell has the same energy.
- The cells are scattered over the band by the key, so errors do not cluster in the marker.
- The picture's own share of each correlation is cancelled. Left in, it flips a fifth of the bits.
- Some cells hold known pilot bits, from which a receiver learns how far to trust the rest.
"""

import math
from collections.abc import Mapping

import cv2
import numpy as np
from scipy import fft

from ...errors import BadSetting
from ...picture import Floats, Mask, Picture, Plane, VideoFormat, to_bytes
from ...settings import Scenario
from .. import keyed
from ..base import Mark, Marked, Reading
from ..halftone import approximation, approximation_shape, floyd_steinberg

_CELL = 4
_PILOTS = 256
# The share of the spectrum that lies below the band. Lower, cancelling the picture costs too
# many dB; higher, H.264 quantises the mark away.
_BAND_START = 0.15
# α in quantiser steps, by marker level. Level 3 fills a quarter as many coefficients, so each
# must be stronger for a block's energy to clear the encoder's dead zone.
_ALPHA_IN_STEPS = {2: 0.85, 3: 1.2}
_MIN_ALPHA = 2.0  # below this, rounding to 8 bits takes the mark


class HalftoneMark(Mark):
    fills = ("fused", "global", "local")

    def __init__(self, scenario: Scenario, video: VideoFormat) -> None:
        super().__init__(scenario, video)
        width, height, key = video.width, video.height, self.key
        self.level, self._alpha = scenario.ecdh.level, scenario.ecdh.alpha
        self._shape = approximation_shape(width, height, self.level)
        cells = self._shape[0] * self._shape[1] + _PILOTS
        first = round(_BAND_START * width * height)
        if first + _CELL * cells > width * height:
            raise BadSetting(
                "mark.kind",
                f"needs a larger picture than {width}x{height}; use 48x48 or more, or no mark",
            )
        frequency = np.maximum.outer(np.arange(height) / height, np.arange(width) / width)
        band = np.argsort(frequency, axis=None, kind="stable")[first : first + _CELL * cells]
        self._cells = band[keyed.permutation(key, "cells", band.size)].reshape(_CELL, cells)

    def alpha_for(self, qp: int) -> float:
        """The least strength that comes through H.264 at this quantiser."""
        return max(_MIN_ALPHA, _ALPHA_IN_STEPS[self.level] * 2 ** ((qp - 4) / 6))

    def payload(self, subject: Picture) -> Mask:
        return floyd_steinberg(approximation(subject.y, self.level))

    def render(self, reading: Reading) -> Picture:
        return Picture.from_array(reading.bits * np.uint8(255))

    def embed(self, host: Picture, subject: Picture, frame: int, qp: int | None) -> Marked:
        """Eq. 3, with the host cancelled in each cell."""
        alpha = self._alpha or (self.alpha_for(qp) if qp else 3.6)
        marker = self.payload(subject)
        symbols = np.concatenate([np.where(marker.ravel(), 1, -1), np.ones(_PILOTS)])
        noise = self._noise(frame)
        spectrum = _spectrum(host.y)
        present = (spectrum[self._cells] * noise).mean(axis=0)
        spectrum[self._cells] += (alpha * symbols - present) * noise
        luma = np.asarray(fft.idctn(spectrum.reshape(host.y.shape), norm="ortho"))
        return Marked(host.with_luma(to_bytes(luma)))

    def read(self, picture: Picture, holes: Mask, frame: int, side: Mapping[int, bytes]) -> Reading:
        """Eqs. 4 to 6."""
        luma = picture.y
        if holes.any():  # FFmpeg filled the holes from a frame with another mark in it
            luma = np.where(holes, cv2.GaussianBlur(luma, (0, 0), 2.0), luma)
        correlation = (_spectrum(luma)[self._cells] * self._noise(frame)).mean(axis=0)
        pilots = correlation[-_PILOTS:]
        # The noise on a correlation is a sum of many terms, so close to Gaussian. Its tail is a
        # far steadier estimate than a count of wrong pilots.
        margin = max(float(pilots.mean()), 0) / max(float(pilots.std()), 1e-3)
        bits = correlation[:-_PILOTS].reshape(self._shape) > 0
        return Reading(bits, math.erfc(margin / math.sqrt(2)) / 2)

    def _noise(self, frame: int) -> Floats:
        return keyed.signs(self.key, f"noise {frame}", self._cells.size).reshape(_CELL, -1)


def _spectrum(luma: Plane) -> Floats:
    return np.asarray(fft.dctn(luma.astype(np.float32), norm="ortho")).ravel()
