"""`drain`, the controller of `auto`: each frame gets the bytes that the link will drain in time.

It keeps to the budget until frames are seen to wait, so loss alone never slows it. From then on it
predicts the wait of each frame from the packets in flight and the link's rate. The frame gets
nearly all of that rate, less what it takes to drain the wait; one that could not be in time is
skipped. So a link that stops is noticed within a round trip, and has little queued when it returns.

`Bottleneck` measures the link, `Losses` tells why packets go missing, and `Standing` whose a
lasting delay is. Their constants and these were tuned on simulated links, and come from no
specification. benchmarks/rules.py shows what each rule is worth.
"""

import math
from collections.abc import Sequence
from enum import Enum, auto
from random import Random
from typing import NamedTuple

from .base import Allowance, Controller, Feedback, Terms, Tracked
from .bottleneck import Bottleneck
from .standing import Standing, Strategy

# The share of the link's rate that a frame gets.
_USE = 0.96  # more leaves nothing to drain a queue with; less wastes the link
_LEAST_USE = 0.25  # however long the wait: less ruins single frames, more drains slowly
_OVERFLOW_CUT = 0.05  # off it where the queue overflows: more loses less, and wastes the link
_COMPETING_USE = 0.65  # of the burst rate; beside a TCP flow that comes to about 40 % of the link
_DEAF_USE = 0.5  # of the usual rate, without reports: more floods a link that has slowed unseen
_DRAIN_S = 0.17  # to drain a wait in: shorter makes quality swing, longer lets frames be late
_USUAL_WEIGHT = 0.25  # of the last seconds' rate, against the last moment's: more is calm but slow

# The bonus on that share, where jitter makes the link seem slower than it is.
_MAX_BONUS = 0.6  # more overruns a link whose rate really varies; less wastes a jittery one
_MIN_BONUS = -0.2  # a debt after a queue: more of it delays the next try, less keeps refilling it
_BONUS_RISE_PER_S = 0.1  # faster overshoots before a report tells; slower wastes the link
_BONUS_FALL_PER_S = 2.0  # slower lets the queue grow; faster loses the bonus to one late frame
_HEAVY_JITTER_S = 0.01  # earns all of the bonus: less gives it to steady links, which then queue

# A frame's wait, as a share of the play-out delay.
_LIMITING_WAIT = 0.4  # shows a limit: less takes key frames for one, more notices one late
_BUSY_WAIT = 0.5  # shrinks the bonus: less never lets it grow, more lets frames be late
_ROOM_WAIT = 0.75  # a frame must be through by then: more is late, less starves key frames
_BURST_WAIT = 0.3  # for a frame that is finer on purpose: more lengthens the queue, less is flat
_SKIP_WAIT = 0.75  # skips the frame: more sends late frames, less freezes the picture needlessly
# Multiples of the jitter on top of the first two: fewer take jitter for a queue, more hide a queue.
_LIMITING_JITTERS = 6
_BUSY_JITTERS = 3

_BEYOND_CARRIED = 1.3  # less grows slowly under jitter; more overshoots a link that limits us
_OVERFLOWING = 0.5  # of `Losses.overflow`, to show a limit: less lets random loss slow the stream
_PACE = 2.0  # times the link's rate: less hides that it has grown, more overflows short queues

# Whether overdue packets wait or are lost.
_STALL_WEIGHT = 2  # against an outage: more skips frames in outages, less resends into stalls
_LEAST_STALLS = 0.1  # the lead that they need: less remembers one for minutes, more forgets soon
_SLOW_LINK = 1.5  # times the ceiling, where a key frame queues: more delays repairs on fast links
_OUTAGE_S = 0.4  # a longer silence stops the frames on most links: less skips in outages
_LEAST_OUTAGES = 0.5  # what is left of one after 20 s
_GRACE_S = 0.15  # without a report, before that is a stall: less takes lost reports for one
_DEAF_S = 1.5  # without a report, until the way back is dead: less sends into long stalls

# Whether another stream shares the link.
_SENDING_GAIN = 0.05  # of each frame in our mean rate: more takes a dip for another stream
_SHARED_BELOW = 0.8  # of the link's whole rate: more delays a lone stream, less misses a small one
_STEADY_ABOVE = 0.6  # burst rate over whole rate: less takes a link that bunches for a shared one
_MAX_HOLD_FRAMES = 0.5  # more takes from the play-out delay; less leaves one stream always behind


class _State(Enum):
    UNMEASURED = auto()  # no two packets are known to have arrived
    DEAF = auto()  # the way back has failed, and the link may be well
    UNLIMITED = auto()  # the link carries the whole budget
    LIMITED = auto()  # it has at some time failed to


class _Outlook(NamedTuple):
    """What a frame that is sent now would meet."""

    rate: float
    wait_s: float
    stalled: bool


class Drain(Controller):
    """Holds the measurements of the link, and whether it has proved to be a limit."""

    needs_whole_frames = True

    def __init__(self, terms: Terms) -> None:
        self._terms = terms
        self._link = Bottleneck()
        self._standing = Standing(self._link)
        self._bonus = _JitterBonus(self._link, terms)
        self._turns = _Turns(self._link, terms)
        self._limited = False

    def on_feedback(self, feedback: Feedback) -> None:
        self._link.hear(feedback)
        if feedback.arrived and self._link.known:
            self._standing.update(feedback)

    def queues(self, now: float) -> bool:
        losses = self._link.losses
        mostly_stalls = _STALL_WEIGHT * losses.stalls > losses.outages + _LEAST_STALLS
        if mostly_stalls:
            return True
        is_slow = self._limited or self._link.rate() < _SLOW_LINK * self._terms.ceiling
        return is_slow and losses.outages < 1 and not self._proven_rate()

    def allow(self, now: float, in_flight: Sequence[Tracked], waiting: float) -> Allowance:
        state = self._state(now)
        if state is _State.UNMEASURED:
            return Allowance(self._terms.ceiling, room=math.inf)
        if state is _State.DEAF:
            return self._while_deaf()

        # The link has room if our share would be above the budget even beside a competitor.
        shared_rate = _COMPETING_USE * self._link.burst_rate
        roomy = state is _State.UNLIMITED and shared_rate > self._terms.ceiling
        # Then the standing delay is someone else's, and the burst rate is what counts.
        by_bursts = roomy or self._standing.strategy is Strategy.COMPETING
        outlook = self._look_ahead(now, in_flight, waiting, by_bursts=by_bursts)
        use = _COMPETING_USE if by_bursts else self._use(outlook.wait_s)
        drain_s = _DRAIN_S + self._terms.reaction_s
        allowed = outlook.rate * max(use - outlook.wait_s / drain_s, _LEAST_USE)

        falls_short = allowed < self._terms.ceiling or self._is_too_late(outlook)
        if falls_short and (state is _State.LIMITED or self._shows_limit(outlook, roomy=roomy)):
            self._limited = True
        if self._limited:
            return self._while_limited(outlook, allowed)
        return self._while_unlimited(outlook)

    def _state(self, now: float) -> _State:
        if not self._link.known:
            return _State.UNMEASURED
        if now - self._link.heard_at > _DEAF_S:
            return _State.DEAF
        return _State.LIMITED if self._limited else _State.UNLIMITED

    def _while_deaf(self) -> Allowance:
        if self._limited:
            return Allowance(_DEAF_USE * self._link.usual_rate, room=math.inf)
        return Allowance(self._terms.ceiling, room=math.inf)

    def _while_unlimited(self, outlook: _Outlook) -> Allowance:
        pace = self._pace(outlook) if self._link.losses.overflow > 0 else math.inf
        return Allowance(self._terms.ceiling, pace=pace, room=math.inf, burst=self._burst(outlook))

    def _while_limited(self, outlook: _Outlook, allowed: float) -> Allowance:
        return Allowance(
            rate=0 if self._is_too_late(outlook) else allowed,
            pace=self._pace(outlook),
            room=outlook.rate * (_ROOM_WAIT * self._terms.delay_s - outlook.wait_s),
            hold_s=self._turns.hold_s(allowed) if allowed < self._terms.ceiling else 0,
            burst=self._burst(outlook),
        )

    def _burst(self, outlook: _Outlook) -> float:
        rate = max(outlook.rate, self._link.burst_rate)
        return rate * (_BURST_WAIT * self._terms.delay_s - outlook.wait_s)

    def _look_ahead(
        self, now: float, in_flight: Sequence[Tracked], waiting: float, *, by_bursts: bool
    ) -> _Outlook:
        link = self._link
        proven_rate = self._proven_rate()
        others_s = link.standing_s if by_bursts else 0.0
        if proven_rate:
            others_s = max(others_s, link.carried.mean_wait_s)
        stalled_s = self._stalled_s(now, in_flight[0], others_s) if in_flight else 0.0
        # A stall lowers the rate before the packet that ends the stall is reported.
        rate = link.rate(stalled_s) ** (1 - _USUAL_WEIGHT) * link.usual_rate**_USUAL_WEIGHT
        if by_bursts:
            rate = max(rate, link.burst_rate)
        rate = max(rate, proven_rate)
        wait_s = link.wait_s(now, in_flight, rate=rate, stalled_s=stalled_s, others_s=others_s)
        return _Outlook(rate, wait_s + waiting / rate, stalled=stalled_s > 0)

    def _proven_rate(self) -> float:
        """Return somewhat more than the link has carried with no queue, or 0. A short queue that
        overflows never shows as a wait."""
        link = self._link
        if link.losses.overflow > _OVERFLOWING:
            return 0.0
        return _BEYOND_CARRIED * link.carried.rate(link.jitter_s)

    def _stalled_s(self, now: float, oldest: Tracked, others_s: float) -> float:
        """Return for how long the link has stalled. Overdue packets count as waiting only on a link
        that `queues`; else they are lost."""
        overdue_s = self._link.overdue_s(oldest, others_s)
        if self.queues(now):
            unheard_s = max(now - self._link.heard_at - _GRACE_S, 0)
            return max(overdue_s + unheard_s, 0)
        # On a link that has lost packets for a while and never held any, a silence is more loss.
        only_outages = self._link.losses.outages > _LEAST_OUTAGES and self._proven_rate() > 0
        return overdue_s if overdue_s > _OUTAGE_S and not only_outages else 0

    def _use(self, wait_s: float) -> float:
        return _USE - _OVERFLOW_CUT * self._link.losses.overflow + self._bonus.update(wait_s)

    def _pace(self, outlook: _Outlook) -> float:
        # The pace falls to the link's own rate where bursts overflow the queue.
        factor = _PACE - (_PACE - 1) * self._link.losses.overflow
        return factor * max(outlook.rate, self._link.rate(), self._link.burst_rate)

    def _shows_limit(self, outlook: _Outlook, *, roomy: bool) -> bool:
        if self._link.losses.overflow > _OVERFLOWING:
            return True
        if roomy and not outlook.stalled:  # or else the bursts came before the link stopped
            return False
        limit_s = _LIMITING_WAIT * self._terms.delay_s + _LIMITING_JITTERS * self._link.jitter_s
        return outlook.wait_s > limit_s

    def _is_too_late(self, outlook: _Outlook) -> bool:
        return outlook.wait_s > _SKIP_WAIT * self._terms.delay_s


class _JitterBonus:
    """An addition to our share of the link, which grows while nothing waits. It makes up for
    jitter, which makes a link seem slower than it is."""

    def __init__(self, link: Bottleneck, terms: Terms) -> None:
        self._link = link
        self._terms = terms
        self._bonus = 0.0

    def update(self, wait_s: float) -> float:
        """Move the bonus on by one frame, and return what to add to the share."""
        link = self._link
        busy_s = _BUSY_WAIT * self._terms.delay_s + _BUSY_JITTERS * link.jitter_s
        if link.stands or wait_s > busy_s:
            self._bonus -= self._terms.interval_s * _BONUS_FALL_PER_S
        else:
            self._bonus += self._terms.interval_s * _BONUS_RISE_PER_S
        most = _MAX_BONUS * min(link.jitter_s / _HEAVY_JITTER_S, 1) ** 2
        self._bonus = min(max(self._bonus, _MIN_BONUS), most)
        return max(self._bonus, 0)


class _Turns:
    """Holds frames back at random on a shared link. Of two streams on one link, the one whose
    frames come just after the other's would do all the waiting, and so all the yielding. Frames
    that leave at random times take turns."""

    def __init__(self, link: Bottleneck, terms: Terms) -> None:
        self._link = link
        self._interval_s = terms.interval_s
        self._random = Random(terms.seed)
        self._sending = terms.ceiling  # our mean rate

    def hold_s(self, allowed: float) -> float:
        """Return how long to hold a frame. Ask once for each that gets less than the budget."""
        self._sending += _SENDING_GAIN * (allowed - self._sending)
        hold_s = self._random.random() * self._interval_s * _MAX_HOLD_FRAMES
        link = self._link
        leaves_much_unused = self._sending < _SHARED_BELOW * link.whole_rate
        # Only on a steady link do the closest two packets tell its whole rate.
        is_steady = link.whole_rate < link.burst_rate / _STEADY_ABOVE
        return hold_s if leaves_much_unused and is_steady else 0.0
