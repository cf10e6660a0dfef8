"""Moving pictures along a field of motion vectors."""

from functools import lru_cache
from typing import Any

import cv2
import numpy as np

from ....common.picture import Floats, Picture, Plane
from . import Interpolated

# Three processes share the host, and OpenCV's optical flow varies with its number of threads.
cv2.setNumThreads(1)


@lru_cache(maxsize=8)
def grid(rows: int, columns: int) -> Floats:
    """Return each pixel's own (x, y)."""
    return np.stack(np.meshgrid(np.arange(columns), np.arange(rows)), axis=-1).astype(np.float32)


def resized(motion: Floats, rows: int, columns: int) -> Floats:
    """Scale a motion field to a picture of another size."""
    if motion.shape[:2] == (rows, columns):
        return motion
    scaled = motion * np.float32(columns / motion.shape[1])
    return np.asarray(cv2.resize(scaled, (columns, rows), interpolation=cv2.INTER_LINEAR))


def sample(image: Plane | Floats, at: Floats, interpolation: int = cv2.INTER_LINEAR) -> Floats:
    no_second_map: Any = None
    return np.asarray(
        cv2.remap(image, at, no_second_map, interpolation, borderMode=cv2.BORDER_REPLICATE)
    )


def midway(before: Picture, after: Picture, motion: Floats, interpolation: int) -> Interpolated:
    """Return the mean of two pictures, each moved half-way. `motion` says, for each place in the
    result, how far its content travels from `before` to `after`, as (x, y)."""
    planes, sides = [], []
    maps: dict[tuple[int, ...], tuple[Floats, Floats]] = {}
    for first, second in zip(before.planes, after.planes, strict=True):
        if first.shape not in maps:
            half = resized(motion * np.float32(0.5), *first.shape)
            maps[first.shape] = grid(*first.shape) - half, grid(*first.shape) + half
        back, forth = maps[first.shape]
        moved = sample(first, back, interpolation), sample(second, forth, interpolation)
        planes.append(cv2.addWeighted(moved[0], 0.5, moved[1], 0.5, 0))
        sides.append(moved)
    return Interpolated(Picture(tuple(planes)), lambda: squared_difference(*sides[0]))


def squared_difference(first: Plane, second: Plane) -> Floats:
    return cv2.absdiff(first, second).astype(np.float32) ** 2
