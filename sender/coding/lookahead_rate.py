"""Meeting a budget in wire bytes, with an encoder that tells what a picture cost only later.

A picture's quantiser is fixed as it goes in, so the pictures within the encoder are as good as paid
for. The next gets the quantiser at which those, and a horizon after them, would spend their
allowance. That quantiser is a rate factor: the encoder still gives more to the frames that others
depend on.

An encoder that takes no offsets keeps its quantiser until it is replaced, which costs a key frame.
That is done where the stream would otherwise drift too far from its budget or its link.
"""

import math
from collections.abc import Callable, Sequence

from ...common.picture import VideoFormat
from ...common.video_codecs.record import HELD_QP, SentCodec, Structure
from ...common.wire.rtp import PRIORITY_OTHER
from ..interface import Request
from .account import Account, Skipper
from .encoder import MAX_QP, MIN_QP
from .lookahead_costs import Costs, Held, LearntCosts, SteadyCosts
from .planner import Plan, Planner
from .shedding import has_no_room

_HORIZON_S = 2.0  # in which a debt is paid: less makes quality swing, more misses on short clips
_LEAST_HORIZON_FRAMES = 8
_RESERVE_FACTOR = 3  # less overspends short clips on lossy links
_LEAST_IN_DEBT = 0.7  # of the limit, however large the debt: less blurs a second to pay for one
_MAX_UNTRIED_STEPS = 3  # more overspends where a scene grows calm; less is slow to use the budget
_FORGOTTEN_STEPS_PER_S = 1.0  # while the link carries the budget; less forgets no change of scene
_FIRST_DISTRUST = 0.35  # of the way from the probe's quantiser to a finer first one
# The last frames of a stream have none to pass their detail on to, and the encoder gives them less.
_TAIL_SAVING = 0.1  # of the budget, for each frame that it holds
_QP_PRECISION = 0.05  # of the search
_LAST_QP_RISE = 0.25  # for each of a clip's last frames: more ruins the last picture
_MAX_QP_FALL = 1.0  # a frame much finer than its reference costs far more than the model says
# Wire bytes: of each frame's last packet, which is half full on average, and for each other byte.
_FRAME_BYTES = 45
_PACKET_SHARE = 1.05

# A congestion controller's limit is averaged over this long. Longer meets a stall too late.
_LIMIT_MEMORY_S = 0.1
# And over this long, to decide whether a picture is worth coding at all. Shorter freezes the
# pictures of a stall, which leave when it is over.
_SLOW_LIMIT_MEMORY_S = 2.0
_LEAST_SHARE = 0.15  # of that, for new pictures: less blurs the second after a stall
# Held pictures that would be late are coded anew if that leaves this share of their bytes, or less.
_RECODED_SHARE = 0.8
_STEADY_EXCESS = 1.25  # of the limit, up to which an encoder that keeps a rate loses no frames

_SETTLING_S = 1.0  # after a key frame, until the link has taken it and its encoder's rate is known

# For an encoder that takes no offsets.
_LEAST_KEPT_S = 8.0  # that its quantiser is planned for. A longer stream plans for as long again
_MAX_DRIFT_S = 0.5  # of the budget: less spends key frames, more misses on short clips
_LEAST_ERROR = 0.04  # of its rate: a key frame mends no less
_LINK_ERROR = 1.25  # a factor between its rate and a slow link's: less spends key frames


class LookaheadRate(Planner):
    """The planner under a budget. It holds the account, the costs, and the plan in force."""

    def __init__(
        self, codec: SentCodec, structure: Structure, video: VideoFormat, account: Account
    ) -> None:
        self.keeps_a_rate = codec.keeps_a_rate and not structure.held
        self._takes_offsets = codec.takes_offsets
        self._depth = structure.held
        self._account = account
        self._fps = account.fps
        self._costs: Costs = LearntCosts(codec, structure, video)
        self._skipper = Skipper(account.fps)
        self._request = Request(target_bytes=0, overhead={}, last=None)
        self._gop = 0
        self._limit = self._slow_limit = 0.0  # bytes for a frame
        self._plan = Plan(HELD_QP)
        self._was_limited = False  # when that was made
        self._tried_qp = float(HELD_QP)  # the finest that has lately come out
        self._newest = -1  # these two are pictures' numbers
        self._last_key = 0

    def hear(self, request: Request, gop: int) -> None:
        account = self._account
        account.update(request)
        if account.bucket and request.backlog_bytes is not None:
            account.bucket.level = request.backlog_bytes
        self._request, self._gop = request, gop
        if self._newest < 0:
            self._limit = self._slow_limit = account.limit_bytes
            if self.keeps_a_rate:
                self._costs = SteadyCosts(request.target_bytes / 4)
        self._limit = self._smoothed(self._limit, _LIMIT_MEMORY_S)
        self._slow_limit = self._smoothed(self._slow_limit, _SLOW_LIMIT_MEMORY_S)

    def affords(self) -> bool:
        self._skipper.count_frame()
        request, costs = self._request, self._costs
        if request.limit is None:
            return True
        if not self._depth and not request.limit.frame_bytes:
            return False
        if self.keeps_a_rate:
            needed = self._wire(costs.predicted(1, self._plan.qp), 1)
            earned = _STEADY_EXCESS * self._account.limit_bytes
        else:
            needed = self._wire(costs.predicted(costs.usual_complexity, MAX_QP), 1)
            earned = self._slow_limit
        return self._skipper.lets_through(earned=earned, needed=needed, key=request.key)

    def see(self, held: Held) -> None:
        self._costs.see(held)
        self._newest = held.number

    def is_overtaken(self, committed: Sequence[Held]) -> bool:
        limit = self._request.limit
        if not (committed and limit and self._account.is_limited):
            return False
        if committed[0].number - self._last_key < _SETTLING_S * self._fps:
            return False  # the link is still busy with the last key frame
        size = self._spending(committed, [], 0)(HELD_QP)
        drained = len(committed) * self._account.limit_bytes
        if limit.room_bytes is None or size <= limit.room_bytes + drained:
            return False
        qp = self._finest([], committed)
        anew = self._spending([], committed, 0)(qp) + self._wire(self._costs.key(qp), 0)
        return anew < _RECODED_SHARE * size

    def wants_key_frame(self, committed: Sequence[Held], coming: Held) -> bool:
        if self._takes_offsets:
            return False
        age = coming.number - self._last_key
        if coming.is_cut and age >= _LEAST_HORIZON_FRAMES:  # it costs as much as a key frame anyway
            return True
        if age < self._depth + _SETTLING_S * self._fps:
            return False
        if self._within_the_clip(_LEAST_HORIZON_FRAMES) < _LEAST_HORIZON_FRAMES:
            return False
        qp, frames = self._plan.qp, len(committed)
        rate = self._spending([], [], frames or 1)(qp) / (frames or 1)
        if self._is_limited or self._was_limited:
            least, most = sorted((self._limit, self._slow_limit))
            if not least / _LINK_ERROR < rate < most * _LINK_ERROR:
                return True
        drift = self._spending(committed, [], 0)(qp) - self._allowance(frames)
        most = _MAX_DRIFT_S * self._fps * self._account.target_bytes
        error = rate / max(self._limit, 1) - 1
        if drift > 0:
            return error > _LEAST_ERROR and drift > most + self._costs.key(qp)
        return error < -_LEAST_ERROR and -drift > most

    def plan(self, committed: Sequence[Held], coming: Sequence[Held]) -> Plan:
        self._last_key = max([self._last_key, *(held.number for held in coming if held.key)])
        if not (self._takes_offsets or coming[0].key):
            return self._plan
        coarse = self._finest(committed, coming)
        if self._takes_offsets:
            coarse = self._within_experience(coarse, coming[0])
        rate = self._fps * self._costs.predicted(1, coarse) if self.keeps_a_rate else None
        self._plan = Plan(coarse, rate)
        self._was_limited = self._is_limited
        return self._plan

    def learn(self, held: Held, size: int) -> None:
        self._costs.learn(held, size)
        forgotten = 0 if self._is_limited else _FORGOTTEN_STEPS_PER_S / self._fps
        self._tried_qp = min(held.qp, self._tried_qp + forgotten)

    def must_shed(self, size: int) -> bool:
        return has_no_room(self._request, size, self._account.peak_room)

    def _within_experience(self, qp: float, first: Held) -> float:
        """Keep a quantiser near those whose cost is known. Much finer, a frame also codes noise and
        detail that the probe passes over."""
        if not first.number:
            self._tried_qp = qp + _FIRST_DISTRUST * max(HELD_QP - qp, 0)
            return self._tried_qp
        qp = max(qp, self._tried_qp - _MAX_UNTRIED_STEPS)
        if self._horizon() < _LEAST_HORIZON_FRAMES:  # the last frames cannot pay for the whole clip
            qp = min(qp, self._plan.qp + _LAST_QP_RISE)
        return qp if first.key else max(qp, self._plan.qp - _MAX_QP_FALL)

    def _finest(self, committed: Sequence[Held], coming: Sequence[Held]) -> float:
        """Find the finest quantiser that the coming pictures can afford, by bisection."""
        horizon = self._horizon()
        spent = self._spending(committed, coming, horizon)
        allowance = self._allowance(len(committed) + len(coming) + horizon)
        least = max(_LEAST_SHARE * self._slow_limit, _LEAST_IN_DEBT * self._limit)
        least *= len(coming) + horizon
        allowance = max(allowance, self._spending(committed, [], 0)(HELD_QP) + least)
        fine, coarse = float(MIN_QP), float(MAX_QP)
        while coarse - fine > _QP_PRECISION:
            middle = (fine + coarse) / 2
            if spent(middle) > allowance or self._overflows(committed, coming, middle):
                fine = middle
            else:
                coarse = middle
        return coarse

    def _smoothed(self, limit: float, memory_s: float) -> float:
        return limit + (self._account.limit_bytes - limit) / max(memory_s * self._fps, 1)

    def _wire(self, payload_bytes: float, frames: float) -> float:
        """Return what these frames take on the wire, with the repairs that are to be expected."""
        overhead = 1 + self._request.overhead[PRIORITY_OTHER]
        return (_PACKET_SHARE * payload_bytes + _FRAME_BYTES * frames) * overhead

    def _allowance(self, frames: int) -> float:
        account = self._account
        allowance = account.target_bytes * frames - account.debt - self._reserve()
        allowance += _TAIL_SAVING * self._depth * account.target_bytes
        return min(allowance, self._limit * frames) if self._is_limited else allowance

    @property
    def _is_limited(self) -> bool:
        """Whether a congestion controller has lately allowed less than the budget."""
        return not math.isclose(self._limit, self._request.target_bytes, rel_tol=0.01)

    def _reserve(self) -> float:
        """Return the bytes to keep back for repairs, of which this learns later than `Budget`."""
        return self._account.reserve(self._request) * _RESERVE_FACTOR

    def _horizon(self) -> int:
        """Return the frames after the newest picture over which the allowance is spread."""
        seconds = _HORIZON_S
        if not (self._takes_offsets or self._gop):
            seconds = max(_LEAST_KEPT_S, self._newest / self._fps)
        return self._within_the_clip(max(round(seconds * self._fps), _LEAST_HORIZON_FRAMES))

    def _within_the_clip(self, frames: int) -> int:
        left = (self._account.frames or math.inf) - self._newest - 1
        return int(min(frames, left)) if left >= 0 else frames

    def _spending(
        self, committed: Sequence[Held], coming: Sequence[Held], horizon: int
    ) -> Callable[[float], float]:
        """Return the wire bytes of these pictures and the horizon's, by the quantiser of those that
        have none yet."""
        costs = self._costs
        fixed = sum(costs.of(held, held.qp) for held in committed)
        fixed -= costs.prepaid if committed else 0
        later_keys = self._keys_in(horizon)
        keys = later_keys + sum(held.is_intra for held in coming)
        complexity = sum(held.complexity for held in coming if not held.is_intra)
        complexity += (horizon - later_keys) * costs.usual_complexity
        frames = len(committed) + len(coming) + horizon

        def spent(qp: float) -> float:
            own = keys * costs.key(qp) + costs.predicted(complexity, qp)
            return self._wire(fixed + own, frames)

        return spent

    def _keys_in(self, horizon: int) -> float:
        """Return the key frames that the horizon pays for. It saves up for the next a little at a
        time, or the quantiser would jump as each came into view. Only a clip's end is exact."""
        if not self._gop:
            return 0
        since = self._newest - self._last_key
        if self._newest + horizon + 1 == self._account.frames:
            return (since + horizon) // self._gop
        if self._gop > 2 * horizon:
            return 0
        return min(max((since + horizon) / self._gop - 0.5, 0), horizon)

    def _overflows(self, committed: Sequence[Held], coming: Sequence[Held], qp: float) -> bool:
        """Whether one of the coming frames would wait too long for the peak rate."""
        if not (bucket := self._account.bucket):
            return False
        level = bucket.level
        for held in committed:
            level = max(level + self._wire(self._costs.of(held, held.qp), 1) - bucket.drain, 0)
        level = min(level, bucket.depth / 2)  # or one error of the model would ruin a picture
        for held in coming:
            level += self._wire(self._costs.of(held, qp), 1)
            if level > bucket.depth:
                return True
            level = max(level - bucket.drain, 0)
        return False
