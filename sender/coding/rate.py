"""Meeting a budget in wire bytes, in one pass.

x264's own rate control counts neither headers nor signalling, and misses by more than 3 % on
short clips. This one keeps an estimate of what a frame of each role costs. Before each frame it
picks the one quantiser at which the coming second or so would spend its allowance, less whatever
was overspent so far. It knows the schedule, but no picture ahead, and the clip's length only
if the sender is not causal.
"""

import math
from collections import Counter, deque
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import cv2

from ...common.picture import Picture, Plane
from ...common.wire.rtp import PRIORITY_OTHER
from ..interface import Cost, Request, Role
from .schedule import Schedule

MIN_QP, MAX_QP = 1, 51

_KEY_QP_OFFSET = -3  # x264's default: later frames inherit a key frame's quality
# A watermark's strength follows the quantiser, so a coarse one makes it glaring and no cheaper.
_MAX_MARKED_QP = 28
_HEADER_BYTES = 64  # what a frame costs on the wire at any quantiser
_HORIZON_S = 1.0
_LONGEST_HORIZON_S = 4.0
_CUT_FRAMES = 6  # what a scene cut costs, in ordinary frames
_TRIAL_QP = 28
# Until one is coded, a frame is taken to cost this much of a key frame. The guess is low, since a
# calm clip inherits a coarse first frame for seconds, and a busy one soon pays off a fine one.
_FIRST_SHARE = 0.1
_MAX_CREDIT_S, _RESERVE_S = 0.5, 0.2
_MAX_QP_FALL = 3  # a frame much finer than its reference costs far more than the model says
_COARSEST_QP, _MAX_SKIPPED_S, _LINK_CREDIT_FRAMES = 46, 1.0, 2
_FIRST_QP = 16  # at the finest, while nothing is known of the link
_QUICKER = 0.5  # of the rest of a large fall, where the link was the limit

Sample = tuple[Role, int, int]  # a coded frame's role, quantiser and wire bytes


def _qp_per_halving(role: Role) -> float:
    """Of a frame's bytes. Most of a watermark's do not shrink at all."""
    return 24 if role.marked else 8 if role.key else 5.5


def _max_qp(role: Role) -> int:
    return _MAX_MARKED_QP if role.marked else MAX_QP


class _CutDetector:
    """A cut near the end of a clip would overspend with no frames left to make up for it."""

    def __init__(self, descriptions: int) -> None:
        self._references: deque[Plane] = deque(maxlen=descriptions)
        self._usual_change, self._repeats = 0.0, False
        self.after_repeat = False  # the picture before the last one was a copy of its reference

    def is_cut(self, picture: Picture) -> bool:
        sparse = picture.y[::8, ::8].copy()
        moved = cv2.norm(sparse, self._references[0], cv2.NORM_L1) if self._references else 0
        change = moved / sparse.size
        self.after_repeat, self._repeats = self._repeats, bool(self._references) and not moved
        self._references.append(sparse)
        cut = change > 2 * self._usual_change + 10
        self._usual_change += 0.2 * (change - self._usual_change)
        return cut


@dataclass
class Bucket:
    """The bytes that wait to leave at a peak rate."""

    drain: float  # in a frame's time
    depth: float
    level: float = 0.0


class Budget:
    def __init__(
        self,
        schedule: Schedule,
        trial: Iterable[Sample],
        *,
        fps: float,
        frames: int | None,
        key_bytes: Callable[[Picture, int], int] | None = None,
        bucket: Bucket | None = None,
    ) -> None:
        """`trial` holds frames coded beforehand, which give the first estimates. Where
        those were not the clip's, `key_bytes` tries the first frame and requested key frames."""
        self._key_bytes, self._fps = key_bytes, fps
        self._bucket = bucket
        self._last: tuple[Role, int] | None = None
        self._frames = frames
        self._cuts = _CutDetector(schedule.descriptions)
        self._follow(schedule, 0)
        self._debt, self._begun = 0.0, False
        self._target = self._limit = 0.0  # for a frame: what the debt is against, and the most
        self._saved, self._waited = 0.0, 0  # bytes and frames, towards one that is not skipped
        self._base: float = MIN_QP
        self._costs: dict[Role, float] = {}
        for sample in trial:
            self._learn(*sample)

    def affords(self, request: Request) -> bool:
        """Called for each frame in turn. Under congestion control, frames are skipped rather than
        coded coarser than a picture can bear."""
        link, before = request.limit, self._target
        self._target = self._limit = request.target_bytes
        if link:
            self._limit = min(link.frame_bytes, request.target_bytes)
            self._target = self._target if link.room_bytes is not None else self._limit
            self._debt *= min(self._target / before, 1) if before and self._target else 1
        if request.last:
            self._spend(request.last, before)
        if self._limit < request.target_bytes:  # what the link kept from being spent is gone
            self._debt = max(self._debt, -_LINK_CREDIT_FRAMES * self._limit)
        self._last, self._waited = None, self._waited + 1
        if not (link and request.copies and self._begun):
            return bool(request.copies)
        earned = min(self._limit, max(self._target - self._debt / self._horizon, self._limit / 4))
        need = self._price(Role(), request.overhead)(_COARSEST_QP)
        self._saved = min(self._saved, need) + earned
        if (
            self._saved < need
            and self._waited < round(_MAX_SKIPPED_S * self._fps)
            and not request.key
        ):
            return False
        self._saved, self._waited = max(self._saved - need, 0), 0
        return True

    def qp(
        self, number: int, schedule: Schedule, coded_as: Role, picture: Picture, request: Request
    ) -> int:
        """Called for each frame that it `affords`."""
        if self._key_bytes and (request.key or not self._begun):
            size = self._key_bytes(picture, _TRIAL_QP)
            for role, share in [(Role(key=True), 1), (Role(), _FIRST_SHARE)][
                : 1 + (not self._begun)
            ]:
                self._costs.pop(role, None)
                self._learn(role, _TRIAL_QP, round(size * share))
        if self._bucket and request.backlog_bytes is not None:
            self._bucket.level = request.backlog_bytes
        if schedule != self._schedule:
            self._follow(schedule, number)
        role, overhead = schedule.role(number), request.overhead
        cut = self._cuts.is_cut(picture) and not role.key
        left = self._frames - number if self._frames and number < self._frames else self._horizon
        roles = self._roles(number, number + min(left, self._horizon))
        if self._frames is None and coded_as != role:  # a key frame on request
            roles, role, cut = roles + Counter([coded_as]) - Counter([role]), coded_as, False
        allowance, link = self._target * roles.total() - self._debt, request.limit
        if self._frames is None:  # it may end at any time, with repairs still to pay for
            allowance -= _RESERVE_S * self._fps * self._target * overhead[PRIORITY_OTHER]
        room = self._bucket.depth - self._bucket.level if self._bucket else math.inf
        if link and link.room_bytes is not None:
            room = min(room, link.room_bytes)
            if self._limit < self._target:
                allowance = min(allowance, self._limit * roles.total())
        room = max(room, self._limit / 2)  # so that one large frame ruins no others

        prices = [(count, self._price(each, overhead)) for each, count in roles.items() if count]
        own, usual = self._price(role, overhead), self._price(Role(), overhead)
        low, high = float(MIN_QP), float(MAX_QP - _KEY_QP_OFFSET)
        while high - low > 0.05:
            middle, spent = (low + high) / 2, 0.0
            for count, price in prices:
                spent += count * price(middle)
            extra = _CUT_FRAMES * usual(middle) if cut else 0
            too_much = spent + extra > allowance or (room < math.inf and own(middle) + extra > room)
            low, high = (middle, high) if too_much else (low, middle)
        fall = _MAX_QP_FALL
        if link:
            high = high if role.key else min(high, _COARSEST_QP)
            high = high if self._begun else max(high, _FIRST_QP - _KEY_QP_OFFSET)
            if link.room_bytes not in (None, math.inf):  # the controller makes up for a miss
                fall += _QUICKER * max(self._base - high - fall, 0)
        self._base, self._begun = max(high, self._base - fall), True
        qp = round(min(max(self._base + _KEY_QP_OFFSET * role.key, MIN_QP), _max_qp(role)))
        self._last = coded_as, qp
        return qp

    def _follow(self, schedule: Schedule, number: int) -> None:
        self._schedule, self._horizon = schedule, max(round(_HORIZON_S * self._fps), 8)
        if schedule.gop and schedule.gop <= _LONGEST_HORIZON_S * self._fps:
            self._horizon += -self._horizon % schedule.gop  # so it always holds as many key frames
        self._window, self._counts = range(number, number), Counter[Role]()

    def _spend(self, cost: Cost, target_bytes: float) -> None:
        self._debt += cost.charged - target_bytes
        if bucket := self._bucket:
            bucket.level = max(bucket.level + cost.sent - bucket.drain, 0)
            # What the peak rate kept from being spent is gone; it cannot be made up later.
            self._debt = max(self._debt, -bucket.depth)
        if self._frames is None:  # nor can what an outage kept from being sent
            self._debt = max(self._debt, -_MAX_CREDIT_S * self._fps * target_bytes)
        if self._last:
            self._learn(*self._last, cost.media)

    def _roles(self, start: int, end: int) -> Counter[Role]:
        """Of the frames in this range, neither end of which ever moves back."""
        window, counts = self._window, self._counts
        counts.update(map(self._schedule.role, range(window.stop, end)))
        counts.subtract(map(self._schedule.role, range(window.start, start)))
        self._window = range(start, end)
        return counts

    def _price(self, role: Role, overhead: Mapping[int, float]) -> Callable[[float], float]:
        """Such a frame's bytes, by the base quantiser."""
        like = role
        if like not in self._costs:  # not met yet: take the likest role that was
            like = max(self._costs, key=lambda r: (r.marked == role.marked, r.key == role.key))
        cost, factor = self._costs[like], 1 + overhead.get(role.priority_byte, 0)
        halving, offset, top = _qp_per_halving(like), _KEY_QP_OFFSET * role.key, _max_qp(role)

        def price(base: float) -> float:
            qp = base + offset
            qp = MIN_QP if qp < MIN_QP else top if qp > top else qp
            return (_HEADER_BYTES + cost * 2 ** (-qp / halving)) * factor

        return price

    def _learn(self, role: Role, qp: int, media_bytes: int) -> None:
        shrink = 2 ** (-qp / _qp_per_halving(role))  # against QP 0
        cost = max(media_bytes - _HEADER_BYTES, 8) / shrink
        known = self._costs.get(role, cost)
        # A scene cut is costly once; it says little about the frames after it.
        # But among repeated pictures every new one is costly, and must count in full.
        cost = cost if self._cuts.after_repeat and self._frames is None else min(cost, 4 * known)
        self._costs[role] = known + (0.6 if role.key else 0.25) * (cost - known)
