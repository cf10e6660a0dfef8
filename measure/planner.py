"""The receiving half of each end: it follows the link's rate, and orders trains to suit it.

The first trains grow until the link limits one. From then on each is somewhat faster than the link,
and long enough to outlast its token bucket. A few go on until the queue overflows, to find its
depth. The next is ordered only once the last has come through, so trains never pile up.
"""

import math
from collections import deque
from random import Random

import numpy as np

from ..common.units import BYTES_PER_KBIT
from . import limits, pauses, trains, wire
from .limits import Terms
from .pauses import Span
from .trains import Packets, Quiet, Train

Row = tuple[float, float, float, float, float]  # of `Packets`

_FIRST_RATE = 500 * BYTES_PER_KBIT  # more fills a slow link's queue for seconds
_GROWTH = 4  # from one train to the next, until the link is a limit
_OVER_RATE = 1.8  # times the link's: less loses a link that grows, more leaves a longer queue
_TRAIN_S = 0.2  # less rests the rate on the timers' jitter; more hides the path's own delay
_LEAST_PACKETS = 20  # of a train, on a slow link
_LONGEST_S = 1.5
# A deep train finds a queue of up to 1.2 s, or a large bucket in front of a link that seems fast.
_DEEP_OVER_RATE, _DEEP_S = 3, 0.6
_DEEP_AGAIN_S = 10.0  # at the soonest, and only if the rate has changed by this factor:
_DEEP_AGAIN_CHANGE = 1.5

# Times a train's time on the link. Less leaves the probes little time; more misses short dips.
_REST_FACTOR = 1.2
_TOP_REST_FACTOR = 2  # at the highest rate, so that the bytes which were announced last
_LEAST_REST_S, _MOST_REST_S = 0.5, 0.8
_LONGEST_DRAIN_S = 2.0  # that probes are waited for behind a train
_SEARCH_REST_S = 0.1
_REST_SPREAD = 0.4  # at random, so that trains keep in step with nothing on the path
_QUIET_PROBES = 100  # the latest, which tell the path's own delay
_LEAST_QUIET_PROBES = 5
_CLOSING_PROBES = 3  # after a train, by when any packet of it that was overtaken has come too
_PATIENCE_S = 4.0  # for a train's first packet
_ORDER_AGAIN_S = 0.1
_MOST_TRAINS = 0xFFFF


class Planner:
    """Holds the train that is on order. Each end hands it the probes that come."""

    def __init__(self, now: float, token: int, terms: Terms) -> None:
        self._top_rate = terms.steady_bytes_per_s
        self._random = Random(token)
        self._order = wire.Order(token, round(limits.FIRST_PROBE_GAP_S * 1e6), 0, 0, 0, 0, 0)
        self._repeat_at = now
        self._next_at = now  # of the next train, if none is on order
        self._ordered_at: float | None = None
        self._came: list[Row] = []  # of that train
        self._after: list[Row] = []  # probes since
        self._quiet: deque[Row] = deque(maxlen=_QUIET_PROBES)
        self._queued_until_s = -math.inf  # probes sent before this waited behind a train
        self._backlog_until = -math.inf  # what is heard before this waited for a paused process
        self._met_pause = False  # the train that is on order did

        self._rate = min(_FIRST_RATE, self._top_rate)  # of the next train
        self._link_rate: float | None = None  # None while no train is limited
        self._head_start_s = 0.0
        self._deep_at = -math.inf
        self._deep_rate = 0.0  # the link's, when the queue's depth was last tried

    def note_pause(self, pause: Span) -> None:
        """Learn nothing from what a pause of this end has held up."""
        if pauses.is_long(pause):
            self._backlog_until = pauses.backlog_end(pause)
            self._met_pause = self._ordered_at is not None

    def hear(self, now: float, row: Row) -> None:
        _, sent_s, _, _, train = row
        if train:
            if train == self._order.train and self._ordered_at is not None:
                self._came.append(row)
                self._after.clear()
        elif self._came:
            self._after.append(row)
        elif sent_s > self._queued_until_s and now > self._backlog_until:
            self._quiet.append(row)
        if len(self._after) >= _CLOSING_PROBES:
            self._learn(now)

    @property
    def deadline(self) -> float:
        return self._repeat_at

    def poll(self, now: float) -> wire.Order | None:
        if now < self._repeat_at:
            return None
        if self._ordered_at is None:
            if (
                now >= max(self._next_at, self._backlog_until)
                and len(self._quiet) >= _LEAST_QUIET_PROBES
            ):
                self._order_train(now)
        elif not self._came and now > self._ordered_at + _PATIENCE_S:
            self._ordered_at = None
        self._repeat_at = now + _ORDER_AGAIN_S
        if self._ordered_at is None and now < self._next_at:
            self._repeat_at = min(self._repeat_at, self._next_at)
        return self._order

    def _order_train(self, now: float) -> None:
        rate, duration_s = self._rate, _TRAIN_S
        if self._is_time_to_go_deep(now):
            self._deep_at, self._deep_rate = now, self._link_rate or math.inf
            rate, duration_s = min(_DEEP_OVER_RATE * self._deep_rate, self._top_rate), _DEEP_S
        size = limits.train_packet_bytes(rate)
        if self._link_rate and rate > self._link_rate:  # a bucket empties at their difference
            duration_s += 1.5 * self._head_start_s * self._link_rate / (rate - self._link_rate)
        duration_s = min(max(duration_s, _LEAST_PACKETS * size / rate), _LONGEST_S)
        self._order = self._order._replace(
            train=min(self._order.train + 1, _MOST_TRAINS),
            kbps=math.ceil(rate / BYTES_PER_KBIT),
            duration_ms=round(1000 * duration_s),
            packet_bytes=size,
        )
        self._ordered_at, self._met_pause = now, False

    def _is_time_to_go_deep(self, now: float) -> bool:
        if self._link_rate is None:
            return self._rate >= self._top_rate and now > self._deep_at + _DEEP_AGAIN_S
        if self._deep_rate in (0, math.inf):
            return True
        change = max(self._link_rate / self._deep_rate, self._deep_rate / self._link_rate)
        return change > _DEEP_AGAIN_CHANGE and now > self._deep_at + _DEEP_AGAIN_S

    def _learn(self, now: float) -> None:
        packets = Packets.of(np.array(self._came))
        quiet = Quiet.of(Packets.of(np.array(self._quiet)))
        self._came, self._after, self._ordered_at = [], [], None
        wait_s = max(float(packets.delays_s[-1]) - quiet.floor_s, 0)
        drain_s = min(wait_s / 2, _LONGEST_DRAIN_S)  # of the probes that joined the queue
        self._queued_until_s = float(packets.sent_s[-1]) + wait_s + drain_s

        span_s = float(np.ptp(packets.arrived_s))
        rest_s = min(max(_REST_FACTOR * span_s, _LEAST_REST_S), _MOST_REST_S)
        at_the_top_s = float(packets.sizes.sum()) / self._top_rate
        rest_s = max(rest_s, (1 + _TOP_REST_FACTOR) * at_the_top_s - span_s)
        rest_s *= 1 + self._random.uniform(-_REST_SPREAD, _REST_SPREAD)
        train = trains.examine(packets, quiet)
        if train and not (train.stalled or self._met_pause):
            if not train.limited and self._rate < self._top_rate:
                rest_s = _SEARCH_REST_S
            self._follow(now, train)
        self._next_at = now + rest_s + drain_s
        self._repeat_at = now

    def _follow(self, now: float, train: Train) -> None:
        if train.limited:
            self._link_rate = train.delivered
            self._rate = min(_OVER_RATE * train.with_lost, self._top_rate)
            self._head_start_s = max(train.head_start_s, 0)
            if train.overflowed:
                self._deep_at, self._deep_rate = now, train.delivered
        else:
            self._link_rate = None
            self._rate = min(_GROWTH * self._rate, self._top_rate)
        gap_s = limits.probe_gap_s(train.with_lost)
        self._order = self._order._replace(probe_gap_us=round(gap_s * 1e6))
