"""Edge classes (section 4.2): 0 for a block with no clear edge, else one of evenly spread angles.

An angle is the edge's own, in radians from the x axis towards the y axis, which points down. NaN
means no edge.
"""

from typing import NamedTuple

import numpy as np

from ...picture import Floats, Mask, Picture, Plane
from .prefix import Ints

_MIN_COHERENCE = 0.5  # 1 for a straight edge, 0 where gradients point everywhere
_MIN_GRADIENT = 2.0  # root mean square, in grey levels a pixel


class Hints(NamedTuple):
    """What the codec tells the concealer. Each array has an entry a block."""

    angles: Floats
    known: Mask  # the vote gave a class
    best: Picture  # as decoded, after the wrong bits that could be found were put right
    corrected: Mask  # lost, but whole again in `best`
    has_mean: Mask  # its DC in `best` is sound
    has_detail: Mask  # its AC in `best` was read from the right place, up to some error
    printed: bool


def gradient_products(plane: Plane) -> Floats:
    """Stack xx, yy and xy of Scharr's gradient: the structure tensor before any averaging."""
    padded = np.pad(plane, 1, "edge").astype(np.float32)
    across, down = padded[:, 2:] - padded[:, :-2], padded[2:] - padded[:-2]
    x = (3 * (across[:-2] + across[2:]) + 10 * across[1:-1]) / 32
    y = (3 * (down[:, :-2] + down[:, 2:]) + 10 * down[:, 1:-1]) / 32
    return np.stack([x * x, y * y, x * y])


def block_means(values: Floats, side: int) -> Floats:
    """Return the mean of each square block, over the last two axes."""
    rows = sum(values[..., offset::side, :] for offset in range(side))
    return np.sum([np.asarray(rows)[..., at::side] for at in range(side)], axis=0) / side**2


def edge_angles(tensor: Floats) -> Floats:
    xx, yy, xy = tensor
    energy = xx + yy
    clear = (np.hypot(xx - yy, 2 * xy) > _MIN_COHERENCE * energy) & (energy > _MIN_GRADIENT**2)
    return np.where(clear, (np.arctan2(2 * xy, xx - yy) + np.pi) / 2, np.nan)


def classify(luma: Plane, side: int, directions: int) -> Ints:
    angles = edge_angles(block_means(gradient_products(luma), side)).ravel()
    nearest = np.rint(np.nan_to_num(angles) * directions / np.pi).astype(np.int64) % directions
    return np.where(np.isnan(angles), 0, nearest + 1)


def class_angles(classes: Ints, directions: int) -> Floats:
    is_edge = (classes > 0) & (classes <= directions)
    return np.where(is_edge, (classes - 1) * np.pi / directions, np.nan)
