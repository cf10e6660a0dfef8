"""What rate control expects a frame to cost, by its role and quantiser.

A frame's bytes are a fixed header and a part that halves with every few steps of the quantiser.
That part is learnt for each role from the frames that have been coded.
"""

from collections import deque
from collections.abc import Callable, Mapping
from typing import NamedTuple

import cv2

from ...common.picture import Picture, Plane
from ..interface import Role
from .encoder import MAX_QP, MIN_QP

KEY_QP_OFFSET = -3  # x264's default: later frames inherit a key frame's quality
# A watermark's strength follows the quantiser, so a coarse one makes it glaring and no cheaper.
_MAX_MARKED_QP = 28
_HEADER_BYTES = 64  # what a frame costs on the wire at any quantiser
_LEAST_BYTES = 8  # beyond that, so that an empty frame does not make the next seem free

# Quantiser steps that halve a frame's bytes. H.264's step size doubles in 6. With fewer here, rate
# control corrects too little at each frame, and with more it overshoots.
STEPS_PER_HALVING = 5.5
KEY_STEPS_PER_HALVING = 8
_MARKED_STEPS_PER_HALVING = 24  # most of a watermark's bytes do not shrink at all
# A frame that is finer than its reference also makes good what that left out, and a coarser one
# copies more. So a pattern's offset changes the bytes faster than the base quantiser does.
OFFSET_STEPS_PER_HALVING = 3

# The weight of the newest frame in an estimate. More follows noise, and less a change late.
_GAIN = 0.25
_KEY_GAIN = 0.6  # more, since they are few
_MAX_SURPRISE = 4  # times the estimate: more lets a scene cut coarsen the frames after it

_CUT_GRID = 8  # pixels between those that are compared: fewer take longer, more are noisier
# A cut is a mean change beyond these. Less takes fast motion for one, and more misses one.
_CUT_FACTOR = 2  # times the usual change
_CUT_LEVELS = 10  # plus this much luma
_CHANGE_GAIN = 0.2  # of each frame in the usual change: more hides a cut that follows another

Price = Callable[[float], float]  # a frame's wire bytes, by the base quantiser


def qp_for(role: Role, base_qp: float) -> float:
    """Return the quantiser for a frame of this role, where an ordinary frame has `base_qp`."""
    return min(max(base_qp + _qp_offset(role), MIN_QP), _max_qp(role))


def as_base_steps(role: Role, offset: float) -> float:
    """Return the change of base quantiser that moves a frame's bytes as much as this offset."""
    if role.key or role.marked:
        return offset
    return offset * STEPS_PER_HALVING / OFFSET_STEPS_PER_HALVING


def _qp_offset(role: Role) -> int:
    return KEY_QP_OFFSET if role.key else 0


def _max_qp(role: Role) -> int:
    return _MAX_MARKED_QP if role.marked else MAX_QP


def _steps_per_halving(role: Role) -> float:
    if role.marked:
        return _MARKED_STEPS_PER_HALVING
    if role.key:
        return KEY_STEPS_PER_HALVING
    return STEPS_PER_HALVING


class _Seen(NamedTuple):
    size: float  # a frame's bytes beyond its header
    scale: float  # the share of its bytes at quantiser 0 that the model leaves


class FrameCosts:
    """Holds an estimate for each role met so far. `Budget` teaches it, and asks it for prices."""

    def __init__(self, period: int) -> None:
        """`period` is the pattern's, in frames."""
        self._bytes_at_qp_0: dict[Role, float] = {}
        self._last_period: deque[_Seen] = deque(maxlen=period)

    def learn(
        self,
        role: Role,
        qp: float,
        media_bytes: int,
        *,
        in_full: bool = False,
        in_pattern: bool = False,
    ) -> None:
        """Update a role's estimate from a coded frame. A scene cut is costly once, and says little
        about the frames after it. So a frame far above the estimate counts for less, unless it is
        to count `in_full`.

        `in_pattern`, ordinary frames are learnt from a whole period at a time. How its bytes divide
        between fine and coarse frames varies by clip, and then does not matter.
        """
        scale = 2 ** (-qp / _steps_per_halving(role))
        cost = max(media_bytes - _HEADER_BYTES, _LEAST_BYTES) / scale
        known = self._bytes_at_qp_0.get(role, cost)
        if not in_full:
            cost = min(cost, _MAX_SURPRISE * known)
        period = self._last_period
        if role == Role():
            period.append(_Seen(cost * scale, scale))
        if role == Role() and in_pattern:
            total_scale = sum(seen.scale for seen in period)
            self._bytes_at_qp_0[role] = sum(seen.size for seen in period) / total_scale
        else:
            gain = _KEY_GAIN if role.key else _GAIN
            self._bytes_at_qp_0[role] = known + gain * (cost - known)

    def relearn(self, role: Role, qp: int, media_bytes: int) -> None:
        """Forget a role's estimate, and set it from this frame alone."""
        self._bytes_at_qp_0.pop(role, None)
        if role == Role():
            self._last_period.clear()
        self.learn(role, qp, media_bytes)

    def price(self, role: Role, overhead: Mapping[int, float], qp_offset: float = 0) -> Price:
        """Return a frame's wire bytes as a function of the base quantiser, with the repair bytes
        that `overhead` expects. `qp_offset` is the pattern's."""
        like = self._likest_known(role)
        cost = self._bytes_at_qp_0[like]
        steps = _steps_per_halving(like)
        factor = 1 + overhead.get(role.priority_byte, 0)
        offset = _qp_offset(role) + qp_offset
        max_qp = _max_qp(role)
        cost *= 2 ** ((qp_offset - as_base_steps(role, qp_offset)) / steps)

        def price(base_qp: float) -> float:
            qp = base_qp + offset  # `qp_for`, written out since this runs dozens of times a frame
            if qp < MIN_QP:
                qp = MIN_QP
            elif qp > max_qp:
                qp = max_qp
            return (_HEADER_BYTES + cost * 2 ** (-qp / steps)) * factor

        return price

    def _likest_known(self, role: Role) -> Role:
        if role in self._bytes_at_qp_0:
            return role
        return max(self._bytes_at_qp_0, key=lambda r: (r.marked == role.marked, r.key == role.key))


class CutDetector:
    """Finds scene cuts before they are coded; `Budget` shows it each picture. A cut near the end of
    a clip would otherwise overspend with no frames left to make up for it."""

    def __init__(self, descriptions: int) -> None:
        self.after_repeat = False  # the picture before the last one was a copy of its reference
        self._was_repeat = False
        self._references: deque[Plane] = deque(maxlen=descriptions)
        self.usual_change = 0.0  # of luma, from a picture to the next

    def is_cut(self, picture: Picture) -> bool:
        sparse = picture.y[::_CUT_GRID, ::_CUT_GRID].copy()
        self.after_repeat = self._was_repeat
        change = 0.0
        if self._references:
            change = cv2.norm(sparse, self._references[0], cv2.NORM_L1) / sparse.size
            self._was_repeat = change == 0
        self._references.append(sparse)
        cut = change > _CUT_FACTOR * self.usual_change + _CUT_LEVELS
        self.usual_change += _CHANGE_GAIN * (change - self.usual_change)
        return cut
