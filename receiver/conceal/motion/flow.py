"""Frame interpolation by dense inverse search (Kroeger et al. 2016), as OpenCV implements it."""

import cv2
import numpy as np

from ....common.picture import Floats, Mask, Picture, Plane
from . import Interpolated
from .warp import grid, midway, sample

_MAX_FLOW_PIXELS = 64_000  # motion is estimated on a copy halved until it is this small
_MIN_FLOW_SIDE = 32  # OpenCV refuses, or crashes on, much less


def interpolate(before: Picture, after: Picture, wanted: Mask | None = None) -> Interpolated:
    first, second = _reduced(before.y), _reduced(after.y)
    forward, backward = _flow(first, second), _flow(second, first)
    motion = (_at_midpoint(forward) - _at_midpoint(backward)) * np.float32(0.5)
    # Both fields are in units of the reduced picture, which may have been stretched.
    stretch = (before.y.shape[0] / first.shape[0]) / (before.y.shape[1] / first.shape[1])
    motion[..., 1] *= stretch
    return midway(before, after, motion, cv2.INTER_CUBIC)


def _reduced(luma: Plane) -> Plane:
    rows, columns = luma.shape
    while rows * columns > _MAX_FLOW_PIXELS:
        rows, columns = rows // 2, columns // 2
    size = max(columns, _MIN_FLOW_SIDE), max(rows, _MIN_FLOW_SIDE)
    return np.ascontiguousarray(cv2.resize(luma, size, interpolation=cv2.INTER_AREA), np.uint8)


def _flow(source: Plane, target: Plane) -> Floats:
    search = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_FAST)
    search.setFinestScale(0)
    return np.asarray(search.calc(source, target, np.empty(0, np.float32)))


def _at_midpoint(flow: Floats) -> Floats:
    """Look up a field that starts in a neighbour where it passes through the middle frame."""
    motion = flow
    for _ in range(2):
        motion = sample(flow, grid(*flow.shape[:2]) - motion * np.float32(0.5))
    return motion
