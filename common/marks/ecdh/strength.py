"""Choosing α from two quality curves (Adsumilli et al. 2005, section V-A).

A stronger mark spoils the picture that hides it, and comes through loss better. The sender traces
both curves by rehearsal: it marks its picture, drops blocks of its own choosing at the rate that it
expects, and reads the mark back.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...picture import Floats, Mask, Picture, Plane
from .. import keyed
from .marker import Marker

ALPHAS = tuple(round(2 ** (step / 3), 2) for step in range(14))  # 1 to 20
_SETTLED_DB = 0.25  # this close to its best, the marker gains nothing of substance

Hide = Callable[[Plane, Sequence[Mask], float, int], Plane]  # luma, halftones, α, frame


class Point(NamedTuple):
    """One strength with its two errors, as `curves` finds them for `choose`."""

    alpha: float
    frame_mse: float  # of the marked luma
    marker_mse: float  # of the inverse-halftoned marker, against the approximation

    @property
    def frame_db(self) -> float:
        return _decibels(self.frame_mse)

    @property
    def marker_db(self) -> float:
        return _decibels(self.marker_mse)


def curves(mark: Marker, hide: Hide, picture: Picture, loss: float, block: int) -> list[Point]:
    """Trace Figs. 15 and 16, for the loss of this share of the blocks of this side."""
    holes = _rehearsed_holes(mark, loss, block)
    luma, wanted = picture.y, mark.approximations(picture)[0]
    halftones = mark.halftones(picture)
    points = []
    for alpha in ALPHAS:
        marked = hide(luma, halftones, alpha, 0)
        damaged = Picture.from_array(np.where(holes, np.uint8(128), marked))
        found = mark.smoothed(mark.read(damaged, holes, 0, {}).detail[0])
        points.append(Point(alpha, _mse(luma, marked), _mse(wanted, found)))
    return points


def threshold(points: Sequence[Point]) -> float:
    """Return the least α beyond which the marker hardly improves."""
    best = max(point.marker_db for point in points)
    return next(point.alpha for point in points if point.marker_db >= best - _SETTLED_DB)


def choose(points: Sequence[Point], loss: float, *, printed: bool) -> float:
    """Choose α. The paper takes that at which the curves meet, and expects it below `threshold`.

    A halftone is so coarse that they meet only once the picture is as bad as its marker. So the
    repaired form weighs each curve's error by the share of the picture that it will supply.
    """
    if printed:
        met = (point.alpha for point in points if point.marker_db >= point.frame_db)
        return min(next(met, math.inf), threshold(points))
    return min(points, key=lambda p: (1 - loss) * p.frame_mse + loss * p.marker_mse).alpha


def _rehearsed_holes(mark: Marker, loss: float, block: int) -> Mask:
    rows, columns = mark.video.grid(block)
    lost = keyed.permutation(mark.key, "rehearsal", rows * columns) < loss * rows * columns
    holes = lost.reshape(rows, columns).repeat(block, axis=0).repeat(block, axis=1)
    return holes[: mark.video.height, : mark.video.width]


def _mse(reference: Floats | Plane, values: Floats | Plane) -> float:
    return float(np.mean(np.subtract(reference, values, dtype=np.float32) ** 2))


def _decibels(mse: float) -> float:
    return 10 * math.log10(255**2 / max(mse, 1e-5))
