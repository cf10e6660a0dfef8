"""Edge-directed interpolation (Reddy 2007, section 4.3).

A lost pixel comes from the two nearest intact pixels along its block's edge, or from the four
nearest in its row and column where there is no edge. The edge is the one that the codec recovered,
or else the one that the block's surroundings show.

The repaired form also uses what is left of a damaged block: its protected mean, and its detail as
far as that fits the surroundings.
"""

import cv2
import numba
import numpy as np

from ...common.codecs.edge.classes import Hints, block_means, edge_angles, gradient_products
from ...common.picture import Floats, Mask, Picture, Plane, to_bytes, to_pixels
from . import Concealer
from .bilinear import fill
from .damage import Damage
from .temporal import copy

_MIN_CELL = 8  # pixels that share an angle
_REACH = 32  # pixels, beyond which an edge is not expected to run straight
_CLASS_SPREAD = np.pi / 6  # from one class's angle to the next
_MAX_TRUST = 0.9  # in a damaged block whose border shows nothing amiss


def conceal(damage: Damage) -> Picture:
    hints = damage.hints if isinstance(damage.hints, Hints) else None
    if hints and hints.known.shape != damage.lost.shape:  # a detector has named single pixels
        hints = None
    picture, lost = damage.picture.copy(), damage.lost
    if hints:
        picture.write(hints.best, where=hints.corrected)
        lost = lost & ~hints.corrected
    angles = surrounding_angles(picture.y, lost)
    if hints:
        # A class is coarse, so surroundings that do not contradict it give the finer angle.
        contradicts = np.abs(np.sin(angles - hints.angles)) > np.sin(_CLASS_SPREAD)
        by_class = hints.known & (hints.printed | contradicts | np.isnan(angles))
        angles = np.where(by_class, hints.angles, angles)

    planes = []
    for index, (plane, old) in enumerate(zip(picture.planes, copy(damage).planes, strict=True)):
        holes = np.ascontiguousarray(to_pixels(lost, plane))
        if hints and hints.printed:
            values = _across_as_printed(plane, holes)
        else:
            values = fill(plane, holes, old).astype(np.float32)
        _along_edges(values, holes, angles, plane.shape[0] // angles.shape[0])
        if hints and not hints.printed:
            values = _with_remains(values, hints.best.planes[index], lost, hints)
        planes.append(np.where(holes, to_bytes(values), plane))
    return Picture(tuple(planes), picture.layout)


def surrounding_angles(luma: Plane, lost: Mask) -> Floats:
    """Return each cell's edge angle, from the intact pixels in it and its eight neighbours."""
    cell = max(luma.shape[0] // lost.shape[0], _MIN_CELL)
    intact = cv2.dilate(to_pixels(lost, luma).astype(np.uint8), np.ones((3, 3), np.uint8)) == 0
    sums = block_means(np.concatenate([gradient_products(luma) * intact, intact[None]]), cell)
    sums = np.stack([cv2.blur(layer, (3, 3), borderType=cv2.BORDER_CONSTANT) for layer in sums])
    return edge_angles(sums[:3] / np.maximum(sums[3], 1e-3))


def _with_remains(guess: Floats, decoded: Plane, lost: Mask, hints: Hints) -> Floats:
    """Blends the guess with the damaged block, by how much larger the step at the damaged block's
    border is than the steps just outside it, and gives the result the block's true mean."""
    side = guess.shape[0] // lost.shape[0]

    def grown(values: Floats) -> Floats:
        return values.repeat(side, axis=0).repeat(side, axis=1)

    guess = guess + grown(block_means(decoded - guess, side) * (hints.has_mean & lost))
    seam, usual = np.zeros(lost.shape), np.zeros(lost.shape)
    around, inside = np.pad(guess, 2, "reflect"), decoded.astype(np.float32)
    for outer, inner, turn in ((around, inside, False), (around.T, inside.T, True)):
        outer, count = outer[:, 2:-2], len(inner) // side
        for edge, near, far in ((0, 1, 0), (side - 1, side + 2, side + 3)):
            border = outer[near::side][:count]
            for total, other in ((seam, inner[edge::side]), (usual, outer[far::side][:count])):
                squares = ((border - other) ** 2).reshape(count, -1, side).mean(axis=2)
                total += squares.T if turn else squares
    usable = hints.has_detail & hints.has_mean
    trust = np.minimum((usual + 1) / (seam + 1), 1) * _MAX_TRUST * usable
    return guess + grown(trust) * (decoded - guess)


@numba.njit(cache=True, nogil=True)
def _along_edges(values: Floats, holes: Mask, angles: Floats, cell: int) -> None:
    """Fill holes in place by p = (d2 p1 + d1 p2) / (d1 + d2), wherever the edge leads to two intact
    pixels."""
    for y in range(min(values.shape[0], angles.shape[0] * cell)):
        for x in range(min(values.shape[1], angles.shape[1] * cell)):
            angle = angles[y // cell, x // cell]
            if holes[y, x] and not np.isnan(angle):
                down, right = np.sin(angle), np.cos(angle)
                longer = max(abs(down), abs(right))
                p1, d1 = _nearest(values, holes, y, x, down / longer, right / longer)
                p2, d2 = _nearest(values, holes, y, x, -down / longer, -right / longer)
                if d1 and d2:
                    values[y, x] = (d2 * p1 + d1 * p2) / (d1 + d2)


@numba.njit(cache=True, nogil=True)
def _nearest(
    values: Floats, holes: Mask, y: int, x: int, down: float, right: float
) -> tuple[float, int]:
    """Return the first intact value in a direction, and the steps to it: 0 if there is none. One of
    `down` and `right` is ±1, so each step lands between two pixels at most."""
    for steps in range(1, _REACH + 1):
        row, column = y + steps * down, x + steps * right
        top, left = int(np.floor(row + 1e-3)), int(np.floor(column + 1e-3))
        bottom, beside = int(np.ceil(row - 1e-3)), int(np.ceil(column - 1e-3))
        if top < 0 or left < 0 or bottom >= holes.shape[0] or beside >= holes.shape[1]:
            break
        if not (holes[top, left] or holes[bottom, beside]):
            share = row - top + column - left
            return (1 - share) * values[top, left] + share * values[bottom, beside], steps
    return 0.0, 0


@numba.njit(cache=True, nogil=True)
def _across_as_printed(plane: Plane, holes: Mask) -> Floats:
    """Fill holes by p = (d1 p1 + d2 p2 + d3 p3 + d4 p4) / (d1 + d2 + d3 + d4), in which the
    farthest pixel counts the most."""
    values = plane.astype(np.float32)
    for y in range(values.shape[0]):
        for x in range(values.shape[1]):
            if holes[y, x]:
                total = weight = 0.0
                for down, right in ((0.0, 1.0), (0.0, -1.0), (1.0, 0.0), (-1.0, 0.0)):
                    value, distance = _nearest(values, holes, y, x, down, right)
                    total, weight = total + distance * value, weight + distance
                if weight:
                    values[y, x] = total / weight
    return values


CONCEALER = Concealer(conceal)
