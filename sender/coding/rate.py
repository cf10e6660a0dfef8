"""Meeting a budget in wire bytes, in one pass.

x264's own rate control counts neither headers nor signalling, and misses by more than 3 % on
short clips. This one keeps an estimate of what a frame of each role costs. Before each frame it
picks the one quantiser at which the coming second or so would spend its allowance, less whatever
was overspent so far. It knows the schedule, but no picture ahead, and the clip's length only
if the sender codes ahead.

That is the base quantiser. The schedule's pattern goes on top of it, as deep as `depth.py` allows.
"""

import math
from collections import Counter, deque
from collections.abc import Callable, Iterable
from typing import NamedTuple

from ...common.picture import Picture
from ...common.settings.encoding import FLAT
from ..interface import Cost, RateLimit, Request, Role
from . import depth
from .account import Account, Skipper
from .encoder import MAX_QP, MIN_QP
from .frame_costs import KEY_QP_OFFSET, CutDetector, FrameCosts, as_base_steps, qp_for
from .schedule import Schedule

_HORIZON_S = 1.0  # in which a debt is paid: less makes quality swing, more misses on short clips
_LEAST_HORIZON_FRAMES = 8  # at a low frame rate: fewer make the next frames pay for a key frame
_LONGEST_GOP_S = 4.0  # that the horizon grows to hold whole: more leaves a debt unpaid too long
_CUT_FRAMES = 6  # a scene cut's cost in ordinary frames: more coarsens it, fewer overspend
_QP_PRECISION = 0.05  # of the search: finer takes longer, and is lost in rounding
_MAX_QP_FALL = 3  # a frame much finer than its reference costs far more than the model says
_LEAST_ROOM = 0.5  # of a frame's bytes, however full the queue: less lets one frame ruin the next

# Where the clip's length and pictures are not known.
_TRIAL_QP = 28  # for trying a key frame: mid-range, since the model errs more the further it goes
# Until one is coded, a frame is taken to cost this much of a key frame. The guess is low, since a
# calm clip inherits a coarse first frame for seconds, and a busy one soon pays off a fine one.
_FIRST_SHARE = 0.1

# Under congestion control.
_COARSEST_QP = 46  # a frame is skipped rather than coarser: less freezes more, more is a blur
_LEAST_EARNED = 0.25  # of the limit, however large the debt: less freezes after a key frame
_FIRST_QP = 16  # at the finest, while nothing is known of the link: finer makes the start late
_FIRST_FRAMES = 3  # but it may have so many frames' bytes: fewer waste a high budget, more are late
_QUICKER_FALL = 0.5  # of the rest of a large fall: more overshoots, less is slow to use the link

Sample = tuple[Role, int, int]  # a coded frame's role, quantiser and wire bytes


class _Chosen(NamedTuple):
    role: Role
    qp: int
    offset: float  # the pattern's part of that
    depth: float


class _Kind(NamedTuple):
    """A role and a place in the pattern. Frames of one kind cost the same."""

    role: Role
    offset: int  # of the pattern, at its full depth


class _Plan(NamedTuple):
    """What the next quantiser is chosen for."""

    role: Role  # of the next frame
    offset: float  # and what the pattern adds to its quantiser
    is_cut: bool
    coming: Counter[_Kind]  # the frames of the horizon, with that one
    depth: float  # of the pattern


class _Horizon:
    """The kinds of the frames over which the allowance is spread."""

    def __init__(self, schedule: Schedule, fps: float, start: int) -> None:
        self.schedule = schedule
        self.frames = max(round(_HORIZON_S * fps), _LEAST_HORIZON_FRAMES)
        if schedule.gop and schedule.gop <= _LONGEST_GOP_S * fps:
            self.frames += -self.frames % schedule.gop  # so it always holds as many key frames
        elif schedule.qp_pattern != FLAT:
            self.frames += -self.frames % schedule.period  # or as many fine ones
        self._window = range(start, start)
        self._counts = Counter[_Kind]()

    def kind(self, frame: int) -> _Kind:
        return _Kind(self.schedule.role(frame), self.schedule.qp_offset(frame))

    def kinds(self, start: int, clip_frames: int | None) -> Counter[_Kind]:
        """Count the horizon's frames by kind, from `start` on. `start` must never move back."""
        end = start + self.frames
        if clip_frames and start < clip_frames:
            end = min(end, clip_frames)
        self._counts.update(map(self.kind, range(self._window.stop, end)))
        self._counts.subtract(map(self.kind, range(self._window.start, start)))
        self._window = range(start, end)
        return self._counts


class Budget:
    """Rate control. It holds the frames' costs. For each frame, `Coder` asks whether
    it `affords` it, and if so for its `qp`."""

    def __init__(
        self,
        schedule: Schedule,
        trial: Iterable[Sample],
        account: Account,
        *,
        delay_s: float = math.inf,
        key_bytes: Callable[[Picture, int], int] | None = None,
    ) -> None:
        """`trial` holds frames coded beforehand, which give the first estimates. Where
        those were not the clip's, `key_bytes` tries the first frame and requested key frames.
        `delay_s` is the play-out delay, where coding and sending a frame come out of it."""
        self._account = account
        self._fps = fps = account.fps
        self._delay_frames = delay_s * fps
        self._key_bytes = key_bytes
        self._bucket = account.bucket
        self._horizon = _Horizon(schedule, fps, start=0)
        self._cuts = CutDetector(schedule.descriptions)
        self._skipper = Skipper(fps)
        self._costs = FrameCosts(schedule.period)
        for role, qp, media_bytes in trial:
            self._costs.learn(role, qp, media_bytes)
        self._recent_debts: deque[float] = deque(maxlen=schedule.period)
        self._begun = False  # a frame has been coded
        self._base_qp: float = MIN_QP
        self._last: _Chosen | None = None  # for the frame before, unless that was skipped

    def affords(self, request: Request) -> bool:
        """Whether the next frame is to be coded. Ask once for each frame, in turn. Under congestion
        control, frames are skipped rather than coded coarser than a picture can bear."""
        self._account.update(request)
        self._recent_debts.append(self._account.debt)
        if request.last and self._last:
            self._learn(self._last, request.last)
        self._last = None
        self._skipper.count_frame()
        if not request.copies:
            return False
        if request.limit is None or not self._begun:
            return True
        after_debt = self._account.target_bytes - self._account.debt / self._horizon.frames
        return self._skipper.lets_through(
            earned=min(
                self._account.limit_bytes,
                max(after_debt, _LEAST_EARNED * self._account.limit_bytes),
            ),
            needed=self._costs.price(Role(), request.overhead)(_COARSEST_QP),
            key=request.key,
        )

    def qp(
        self, number: int, schedule: Schedule, coded_as: Role, picture: Picture, request: Request
    ) -> int:
        """Choose the quantiser of a frame. Ask once for each that the budget `affords`."""
        if request.key or not self._begun:
            self._try_as_key_frame(picture)
        if self._bucket and request.backlog_bytes is not None:
            self._bucket.level = request.backlog_bytes
        if schedule != self._horizon.schedule:
            self._horizon = _Horizon(schedule, self._fps, start=number)

        plan = self._plan(number, coded_as, picture, request)
        base_qp = self._finest_affordable(plan, request)
        max_fall = _MAX_QP_FALL
        if request.limit:
            base_qp = self._within_congestion_bounds(base_qp, plan, request)
            max_fall = self._max_fall(base_qp, request.limit)
        self._base_qp = max(base_qp, self._base_qp - max_fall)
        self._begun = True
        qp = round(qp_for(plan.role, self._base_qp + plan.offset))
        self._last = _Chosen(coded_as, qp, plan.offset, plan.depth)
        return qp

    def _learn(self, chosen: _Chosen, cost: Cost) -> None:
        # Among repeated pictures every new one is costly, and is no scene cut.
        in_full = self._account.is_open_ended and self._cuts.after_repeat
        qp_if_flat = chosen.qp - chosen.offset + as_base_steps(chosen.role, chosen.offset)
        self._costs.learn(
            chosen.role, qp_if_flat, cost.media, in_full=in_full, in_pattern=chosen.depth > 0
        )

    def _try_as_key_frame(self, picture: Picture) -> None:
        if self._key_bytes is None:
            return
        size = self._key_bytes(picture, _TRIAL_QP)
        self._costs.relearn(Role(key=True), _TRIAL_QP, size)
        if not self._begun:
            self._costs.relearn(Role(), _TRIAL_QP, round(size * _FIRST_SHARE))

    def _plan(self, number: int, coded_as: Role, picture: Picture, request: Request) -> _Plan:
        scheduled = self._horizon.kind(number)
        is_cut = self._cuts.is_cut(picture) and not scheduled.role.key
        coming = self._horizon.kinds(number, self._account.frames)
        deep = self._depth(request)
        if self._account.is_open_ended and coded_as != scheduled.role:  # a key frame on request
            coming = coming + Counter([_Kind(coded_as, offset=0)]) - Counter([scheduled])
            return _Plan(coded_as, offset=0, is_cut=False, coming=coming, depth=deep)
        offset = 0 if is_cut else deep * scheduled.offset
        return _Plan(scheduled.role, offset, is_cut, coming, deep)

    def _depth(self, request: Request) -> float:
        if self._account.limit_bytes < request.target_bytes or request.target_bytes <= 0:
            return 0.0  # the link is full, and any frame above the mean would queue
        # At the mean rate, the finest frame must take no longer than the play-out delay.
        burst_frames = self._delay_frames
        if request.limit:
            burst_frames = min(burst_frames, request.limit.burst_bytes / self._account.target_bytes)
        if self._bucket:
            burst_frames = min(burst_frames, self._bucket.drain / self._account.target_bytes)
        for_burst = depth.for_burst(self._horizon.schedule.qp_pattern, burst_frames)
        return min(for_burst, depth.for_content(self._cuts.usual_change))

    def _debt_to_pay(self, plan: _Plan) -> float:
        """Return the debt, averaged over the pattern's period. What a fine frame overspends, the
        coarse ones after it save unasked. Paying that as well would deepen the pattern. Only at a
        clip's end is there no time for it to even out."""
        if not plan.depth or plan.coming.total() < self._horizon.frames:
            return self._account.debt
        return sum(self._recent_debts) / len(self._recent_debts)

    def _allowance(self, plan: _Plan, request: Request) -> float:
        """Return the bytes that the horizon's frames may spend."""
        frames = plan.coming.total()
        allowance = self._account.target_bytes * frames - self._debt_to_pay(plan)
        allowance -= self._account.reserve(request)
        if self._account.is_limited:
            allowance = min(allowance, self._account.limit_bytes * frames)
        return allowance

    def _room(self, limit: RateLimit | None) -> float:
        """Return the most bytes that the next frame alone may have."""
        room = self._account.peak_room
        if limit and limit.room_bytes is not None:
            room = min(room, limit.room_bytes)
        return max(room, _LEAST_ROOM * self._account.limit_bytes)

    def _finest_affordable(self, plan: _Plan, request: Request) -> float:
        """Find the finest base quantiser that keeps within the allowance, by bisection."""
        allowance = self._allowance(plan, request)
        room = self._room(request.limit)
        prices = [
            (count, self._costs.price(kind.role, request.overhead, plan.depth * kind.offset))
            for kind, count in plan.coming.items()
            if count
        ]
        own_price = self._costs.price(plan.role, request.overhead, plan.offset)
        usual_price = self._costs.price(Role(), request.overhead)

        def overspends(base_qp: float) -> bool:
            spent = 0.0
            for count, price in prices:
                spent += count * price(base_qp)
            for_cut = _CUT_FRAMES * usual_price(base_qp) if plan.is_cut else 0
            if spent + for_cut > allowance:
                return True
            return room < math.inf and own_price(base_qp) + for_cut > room

        fine = float(MIN_QP)
        coarse = float(MAX_QP - KEY_QP_OFFSET)
        while coarse - fine > _QP_PRECISION:
            middle = (fine + coarse) / 2
            if overspends(middle):
                fine = middle
            else:
                coarse = middle
        return coarse

    def _within_congestion_bounds(self, base_qp: float, plan: _Plan, request: Request) -> float:
        if not plan.role.key:
            base_qp = min(base_qp, _COARSEST_QP)
        if not self._begun:
            base_qp = max(base_qp, self._finest_at_first(plan, request))
        return base_qp

    def _finest_at_first(self, plan: _Plan, request: Request) -> float:
        base_qp = _FIRST_QP - KEY_QP_OFFSET - plan.offset
        price = self._costs.price(plan.role, request.overhead, plan.offset)
        while base_qp > MIN_QP and price(base_qp - 1) < _FIRST_FRAMES * self._account.target_bytes:
            base_qp -= 1
        return base_qp

    def _max_fall(self, base_qp: float, limit: RateLimit) -> float:
        """Return how far the base quantiser may fall at one frame. It is larger where the
        controller makes up for a miss."""
        if limit.room_bytes in (None, math.inf):
            return _MAX_QP_FALL
        return _MAX_QP_FALL + _QUICKER_FALL * max(self._base_qp - base_qp - _MAX_QP_FALL, 0)
