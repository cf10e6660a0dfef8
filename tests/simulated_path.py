"""Both ends of a measurement across a simulated path, which shares no code with the router."""

import heapq
import math
from collections import deque
from dataclasses import dataclass, field
from itertools import count
from random import Random
from unittest import mock

from framemend.common.udp import Address
from framemend.measure import analysis
from framemend.measure.far_end import FarEnd
from framemend.measure.limits import Terms
from framemend.measure.near_end import NearEnd, Phase

NEAR = Address("192.0.2.1", 4000)


@dataclass
class Wire:
    """One direction: loss, a token bucket behind a queue in bytes, and a delay."""

    kbps: object = math.inf  # or a function of the time
    queue_bytes: float = 50_000  # 0 makes it a policer
    bucket_bytes: float = 0
    delay_s: float = 0.02
    jitter_s: float = 0
    reorders: bool = False
    loss: float = 0
    is_cut: object = lambda time: False
    loses_first: bool = True
    held_until: object = lambda time: time
    sent: list = field(default_factory=list)  # the time and wire bytes of all that it was given

    def begin(self, random):
        self._random, self._queue = random, deque()
        self._tokens, self._filled_at, self._last = self.bucket_bytes, 0, 0

    def arrival(self, now, size):
        """None if it is lost."""
        self.sent.append((now, size))
        if self.loses_first and self._loses(now):
            return None
        left = self._leaves(now, size)
        if left is None or (not self.loses_first and self._loses(left)):
            return None
        arrival = self.held_until(left) + self.delay_s + self._random.uniform(0, self.jitter_s)
        self._last = arrival if self.reorders else max(self._last, arrival)
        return self._last

    def alter(self, datagram, random):
        return datagram

    def _loses(self, now):
        return self._random.random() < self.loss or self.is_cut(now)

    def _leaves(self, now, size):
        start = max(now, self._filled_at)
        rate = 125 * (self.kbps(start) if callable(self.kbps) else self.kbps)
        if rate == math.inf:
            return now
        while self._queue and self._queue[0][0] <= now:
            self._queue.popleft()
        tokens = min(self._tokens + (start - self._filled_at) * rate, self.bucket_bytes)
        if tokens < size and sum(each for _, each in self._queue) + size > self.queue_bytes:
            return None
        self._filled_at = start + max(size - tokens, 0) / rate
        self._tokens = max(tokens - size, 0)
        self._queue.append((self._filled_at, size))
        return self._filled_at


@dataclass
class Host:
    """One end's host. While it is paused, datagrams wait in a buffer of so many."""

    paused: tuple = ()  # spans of time
    buffer: float = math.inf
    killed_at: float = math.inf
    refuses: bool = True  # once killed, and that is heard at the other end

    def runs_at(self, time):
        if time >= self.killed_at:
            return math.inf
        return next((end for start, end in self.paused if start <= time < end), time)


def converse(there, back, *, seconds=20, kbps=5000, seed=1, drift=0, stop_at=math.inf, hosts=None):
    """The far clock is days off, and runs fast by `drift`. Timers fire up to 1 ms late."""
    random = Random(seed)
    there.begin(random)
    back.begin(random)
    near_host, far_host = hosts or (Host(), Host())
    near, far = NearEnd(0, Terms(kbps, seconds)), FarEnd(Terms(50_000, 3600))
    flying, order, now = [], count(), 0.0
    unread_near, unread_far = deque(), deque()

    def far_time():
        return 1e6 + now * (1 + drift)

    def send(wire, datagrams):
        for datagram in datagrams:
            if (arrival := wire.arrival(now, len(datagram) + 28)) is not None:
                heapq.heappush(
                    flying, (arrival, next(order), wire is there, wire.alter(datagram, random))
                )

    def is_over():
        has_ended = far.is_over or not far.session or now >= far_host.killed_at
        return near.phase is Phase.OVER and has_ended

    with mock.patch("secrets.randbits", random.getrandbits):
        while not is_over():
            assert now < seconds + 200
            while flying and flying[0][0] <= now:
                _, _, goes_there, datagram = heapq.heappop(flying)
                host, unread = (far_host, unread_far) if goes_there else (near_host, unread_near)
                if now >= host.killed_at and host.refuses:
                    near.refused(now)
                elif len(unread) < host.buffer or host.runs_at(now) == now:
                    unread.append(datagram)
            near_runs, far_runs = (host.runs_at(now) == now for host in (near_host, far_host))
            while far_runs and unread_far:
                answers = far.receive(far_time(), unread_far.popleft(), NEAR)
                send(back, [each for each, _ in answers])
            while near_runs and unread_near:
                near.receive(now, unread_near.popleft())
            if now >= stop_at:
                near.stop(now, "interrupted")
            if near_runs:
                send(there, near.poll(now))
            if far_runs:
                send(back, [each for each, _ in far.poll(far_time())])
            near_due = max(near.deadline, near_host.runs_at(now))
            far_due = max((far.deadline - 1e6) / (1 + drift), far_host.runs_at(now))
            due = min(near_due, far_due, now + 1)
            now = min(max(due, now) + random.uniform(1e-4, 1e-3), flying[0][0] if flying else 1e9)
    return near, far


def measured(there, back=None, **how):
    near, _ = converse(there, back or Wire(), **how)
    return analysis.recording(*near.packets(), near.terms)
