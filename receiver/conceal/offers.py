"""What a user's concealer, blend or watermark may ask of a damaged frame, by name.

docs/extending.md describes each. Nothing is worked out or copied until it is asked for.
"""

from collections.abc import Callable, Iterable
from functools import cache, cached_property
from typing import Any

import numpy as np

from ...common.marks.base import Reading
from ...common.picture_parts import View
from .damage import Damage, Neighbour, NextFrame
from .motion_field import MotionField
from .recovered_motion import CELL, cell_vectors, to_cells

OF_MOTION = frozenset({"motion", "earlier_motion", "later_motion"})
OF_NEXT_PICTURE = frozenset({"following", "following_lost"})


class Occasion:
    """Holds what one part is called about, so that the calls for its planes share the work."""

    def __init__(self, damage: Damage, reading: Reading | None = None) -> None:
        self.damage, self.reading = damage, reading

    @cached_property
    def next_frame(self) -> NextFrame | None:
        return self.damage.next_frame()


def _field(neighbour: Neighbour, view: View) -> MotionField:
    cells = cache(lambda: cell_vectors(neighbour.blocks(), to_cells(neighbour.lost)))
    luma_width = view.like.planes[0].shape[1]
    return MotionField(neighbour.frames_apart, cells, neighbour.lost.copy(), view.plane, luma_width)


def _fields(neighbours: Iterable[Neighbour], view: View) -> tuple[MotionField, ...]:
    return tuple(_field(each, view) for each in neighbours)


def _own_motion(damage: Damage, view: View) -> MotionField:
    if damage.motion:
        return _field(Neighbour(0, damage.motion.own, damage.lost), view)
    rows, columns = view.like.planes[0].shape
    known = np.zeros((rows // CELL, columns // CELL), np.bool_)
    cells = np.zeros((*known.shape, 2), np.float32), known
    return MotionField(0, lambda: cells, damage.lost.copy(), view.plane, columns)


def _corrupt(damage: Damage, view: View) -> Any:
    return view.pixels(np.zeros_like(damage.lost) if damage.corrupt is None else damage.corrupt)


OFFERS: dict[str, Callable[[Occasion, View], Any]] = {
    "picture": lambda it, view: view.picture(it.damage.picture),
    "lost": lambda it, view: view.pixels(it.damage.lost),
    "lost_blocks": lambda it, view: it.damage.lost.copy(),
    "corrupt": lambda it, view: _corrupt(it.damage, view),
    "age": lambda it, view: view.pixels(it.damage.ages),
    "number": lambda it, view: it.damage.number,
    "is_key": lambda it, view: it.damage.key,
    "previous": lambda it, view: view.picture(it.damage.previous),
    "earlier": lambda it, view: tuple(map(view.picture, it.damage.earlier)),
    "reference": lambda it, view: view.picture(it.damage.reference),
    "motion": lambda it, view: _own_motion(it.damage, view),
    "earlier_motion": lambda it, view: _fields(
        it.damage.motion.earlier() if it.damage.motion else (), view
    ),
    "later_motion": lambda it, view: _fields(
        it.damage.motion.later() if it.damage.motion else (), view
    ),
    "following": lambda it, view: it.next_frame and view.picture(it.next_frame.picture),
    "following_lost": lambda it, view: it.next_frame and view.pixels(it.next_frame.lost),
    "interpolated": lambda it, view: view.picture(it.damage.between),
}
