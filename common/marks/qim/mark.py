"""A half-size halftone, hidden by QIM in complex wavelets (Phadikar, Maity and Kundu 2011).

Each 2x2 cell of the luma carries one bit of the halftone, from a place that the key chooses. The
repaired form differs in how it quantises (see `modulation`), and in how it reads: a cell in a
hole tells nothing, and one beside a hole tells less. So a reading's `detail` holds each bit's
log odds of being white, which are zero where the bit is erased.
"""

from collections.abc import Mapping

import cv2
import numpy as np

from ...errors import BadSetting
from ...picture import Floats, Mask, Picture, Plane, VideoFormat, pad_edge, to_bytes
from ...settings.parts import QimSettings
from ...settings.scenario import Framing
from .. import keyed
from ..base import Marked, Reading, Watermark
from ..halftone import floyd_steinberg
from .carriers import CARRIERS
from .modulation import EachCoefficient, SpreadTransform

DEAD = 0.35  # an error rate beyond which a reading is taken for noise

_MIN_SIDE = 32  # with fewer cells, noise could pass for a mark
_MIN_WITNESSES = 128  # cells clear of holes that an estimate of the error rate needs
# How the energy of a cell's wavelets is spread along an axis, from two pixels before the cell.
_REACH = np.array([0.003, 0.04, 0.457, 0.457, 0.04, 0.003], np.float32)
_CLEAR = 0.002  # a cell with less of that energy in holes is untouched
_GUESS_VARIANCE = 100.0  # of a guess at a lost pixel beside intact ones


class QimMark(Watermark):
    """The `qim` watermark. It holds the keyed order of the cells, and their modulation."""

    table = "qim"
    fills = ("smooth", "subband")

    def __init__(self, settings: QimSettings, framing: Framing, video: VideoFormat) -> None:
        super().__init__(settings, framing, video)
        if min(video.width, video.height) < _MIN_SIDE:
            raise BadSetting(
                "mark.kind",
                f"needs a larger picture than {video.width}x{video.height}; "
                f"use {_MIN_SIDE}x{_MIN_SIDE} or more, or no mark",
            )
        self.transform = settings.transform
        # An odd last row or column is left out.
        self._cells = video.height // 2, video.width // 2
        self._covered = np.s_[: 2 * self._cells[0], : 2 * self._cells[1]]
        self._order = keyed.permutation(self.key, "qim order", self._cells[0] * self._cells[1])
        carrier = CARRIERS[settings.transform]
        self._modulation = (
            EachCoefficient(carrier, self.key, settings.step)
            if settings.form == "printed"
            else SpreadTransform(carrier, self.key, settings.step, self._cells, settings.passes)
        )

    def payload(self, subject: Picture) -> Mask:
        """Return the half-size halftone of the luma (section 3.1, step 1)."""
        return floyd_steinberg(halve(subject.y[self._covered]))

    def render(self, reading: Reading) -> Picture:
        """Draw the halftone, with erased bits in grey."""
        return Picture.from_array(to_bytes(127.5 + 127.5 * np.tanh(reading.detail / 2)))

    def embed(self, host: Picture, subject: Picture, frame: int, qp: int | None) -> Marked:
        bits = self.payload(subject).ravel()[self._order].reshape(self._cells)
        luma = host.y.copy()
        covered = luma[self._covered]
        covered[:] = to_bytes(self._modulation.embed(covered.astype(np.float32), bits))
        return Marked(host.with_luma(luma))

    def read(
        self, picture: Picture, holes: Mask, frame: int, side_data: Mapping[int, bytes]
    ) -> Reading:
        luma, holes = picture.y[self._covered], holes[self._covered]
        if isinstance(self._modulation, SpreadTransform):
            return self._read_with_erasures(self._modulation, luma, holes)
        bits = self._unshuffled(self._modulation.votes(luma * (~holes).astype(np.float32))) >= 0
        error_rate = _disagreement(bits, halve(luma), halve(holes) == 0)
        odds = np.log((1 - error_rate) / max(error_rate, 1e-4))
        return Reading(bits, error_rate, np.where(bits, odds, -odds).astype(np.float32))

    def _read_with_erasures(self, modulation: SpreadTransform, luma: Plane, holes: Mask) -> Reading:
        values, exposure = luma.astype(np.float32), np.zeros(self._cells, np.float32)
        if holes.any():
            lost = holes.astype(np.float32)
            exposure = cv2.sepFilter2D(lost, -1, _REACH, _REACH, anchor=(2, 2))[::2, ::2]
            _guess_borders(values, holes)
        votes = modulation.votes(values)
        error_rate = _near_misses(votes[exposure < _CLEAR])
        # Noise blurs the two lattices into each other. To first order, what is left of the
        # difference between them is a cosine, scaled by the noise's characteristic function.
        blurring = 2 * np.pi**2 * _GUESS_VARIANCE / modulation.pixel_step**2
        contrast = np.minimum(2 * np.exp(-blurring * exposure) * np.sin(votes * (np.pi / 2)), 1)
        belief = np.maximum(contrast, -1) * (1 - 2 * max(error_rate, 1e-4))
        odds = self._unshuffled(2 * np.arctanh(belief))
        return Reading(self._unshuffled(votes) >= 0, error_rate, odds)

    def _unshuffled(self, by_cell: Floats) -> Floats:
        by_place = np.empty(by_cell.size, np.float32)
        by_place[self._order] = by_cell.ravel()
        return by_place.reshape(self._cells)


def halve(plane: Plane | Mask | Floats) -> Floats:
    """Return the mean of each 2x2 cell. Sides must be even."""
    return cv2.resize(plane.astype(np.float32), None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)


def double(small: Floats, shape: tuple[int, ...]) -> Floats:
    """Enlarge from the halftone's scale to a plane of this shape, which may reach past it."""
    large: Floats = cv2.resize(small, None, fx=2, fy=2, interpolation=cv2.INTER_CUBIC)
    return large if large.shape == shape else pad_edge(large, (shape[0], shape[1]))


def _guess_borders(values: Floats, holes: Mask) -> None:
    """Fill holes in place with the mean of nearby intact pixels, as deep as a wavelet reaches."""
    intact = (~holes).astype(np.float32)
    total, weight = (cv2.GaussianBlur(v, (5, 5), 0.8) for v in (values * intact, intact))
    np.divide(total, weight, out=values, where=holes & (weight > 0))


def _near_misses(votes: Floats) -> float:
    """Estimate the error rate, from how many votes lie close to the boundary between 0 and 1.

    A cell that was hit votes at random: wrongly half of the time, and within a quarter of the
    boundary a quarter of the time. Under mild noise on all cells this errs on the high side.
    """
    if votes.size < _MIN_WITNESSES:
        return 0.5
    return _or_noise(2 * float(np.mean(np.abs(votes) < 0.25)), (0.75 / votes.size) ** 0.5)


def _disagreement(bits: Mask, grey: Floats, intact: Mask) -> float:
    """Estimate the error rate from how faintly the halftone follows the intact picture."""
    if np.count_nonzero(intact) < _MIN_WITNESSES:
        return 0.5
    swing = (grey[intact] - grey[intact].mean()) / 255
    energy = float(np.square(swing).sum()) + 1e-9
    contrast = float((swing * bits[intact]).sum()) / energy
    return _or_noise(max((1 - contrast) / 2, 0), 0.25 / energy**0.5)


def _or_noise(error_rate: float, deviation: float) -> float:
    """Return the estimate if it is clearly below what noise would give, and else one half."""
    return error_rate if error_rate < 0.5 - 4 * deviation else 0.5
