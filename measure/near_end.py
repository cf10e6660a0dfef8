"""The near end of a measurement, without I/O. It speaks first, so it may be behind NAT."""

import math
from array import array
from contextlib import suppress
from enum import Enum, auto

import numpy as np

from ..common.errors import FramemendError, Malformed
from . import arrival_log, limits, wire
from .far_end import BYE_COPIES, SILENCE_S, piece_room
from .limits import Bucket, Terms
from .planner import Planner
from .prober import Prober, packed_within, wire_bytes
from .trains import Packets

_KNOCK_S = 0.25  # from one try at the handshake to the next
_FETCH_WINDOW = 4  # pieces that are asked for at once: more overflow a slow way back
_FETCH_AGAIN_S = 0.4  # less asks twice for pieces that are on their way over a long path
_FETCH_PATIENCE_S = 5.0  # with no new piece
_LEAST_PROBE_S = 2e-5  # from one to the next, on average: bounds the memory, whatever is sent


class Phase(Enum):
    """How far a `NearEnd` has come, which its driver watches."""

    CONNECTING = auto()
    PROBING = auto()
    FETCHING = auto()
    OVER = auto()


class NearEnd:
    """Holds the handshake, and then the measurement. A driver hands datagrams to `receive`, calls
    `poll` at each `deadline`, and sends what that returns. Then `packets` has the result."""

    def __init__(self, now: float, asked: Terms) -> None:
        self.phase = Phase.CONNECTING
        self.terms = asked  # and later, what the far end grants of that
        self.started_at = math.inf
        self.cut_short: str | None = None  # why, if it was
        self.refusal: FramemendError | None = None
        self._cookie: bytes | None = None
        self._token: int | None = None
        self._asks_at = now  # for the handshake, and later for pieces of the log
        self._heard_at = now
        self._bucket = Bucket(asked, now)
        self._halves: tuple[Prober, Planner] | None = None
        self._sent = array("d")  # the time, size and train of each probe
        self._came = array("d")  # a row of `Packets` for each
        self._log = arrival_log.Copy()
        self._awaited: set[int] = set()  # offsets in the log
        self._progress_at = now

    def receive(self, now: float, datagram: bytes) -> None:
        with suppress(Malformed):
            message = wire.parse(datagram)
            if self.phase is Phase.CONNECTING:
                self._shake_hands(now, message)
            elif getattr(message, "token", None) == self._token:
                self._heard_at = now
                self._take(now, message)

    def poll(self, now: float) -> list[bytes]:
        if self.phase is Phase.PROBING:
            if now >= self._heard_at + SILENCE_S:
                self.stop(now, f"nothing came from the far end for {SILENCE_S:g} s")
            elif now >= self.started_at + self.terms.seconds:
                self._begin_fetching(now)
        if self.phase is Phase.CONNECTING:
            return self._knock(now)
        if self.phase is Phase.PROBING:
            return self._probe(now)
        return self._fetch(now) if self.phase is Phase.FETCHING else []

    def stop(self, now: float, why: str) -> None:
        """End the probing early. The far end's log is still fetched."""
        if self.phase is Phase.CONNECTING:
            self.phase, self.cut_short = Phase.OVER, why
        elif self.phase is Phase.PROBING:
            self.cut_short = why
            self._begin_fetching(now)

    @property
    def deadline(self) -> float:
        if self.phase is Phase.PROBING and self._halves:
            return min(half.deadline for half in self._halves)
        return math.inf if self.phase is Phase.OVER else self._asks_at

    @property
    def has_whole_log(self) -> bool:
        return self._log.is_whole

    def packets(self) -> tuple[Packets, Packets]:
        """Return the packets that came, on the way there and on the way back."""
        sent = np.asarray(self._sent).reshape(-1, 3)
        numbers, arrived_s = self._log.arrivals()
        known = (numbers >= 0) & (numbers < len(sent))
        sent_s, sizes, trains = sent[numbers[known].astype(int)].T
        there = np.column_stack([numbers[known], sent_s, arrived_s[known], sizes, trains])
        return Packets.of(there), Packets.of(np.asarray(self._came).reshape(-1, 5))

    def _shake_hands(self, now: float, message: wire.Message) -> None:
        if isinstance(message, wire.Busy):
            self._refuse("is busy with another measurement; start it again once that has ended")
        elif isinstance(message, wire.Challenge) and message.version != wire.VERSION:
            self._refuse("runs another release of framemend; install the same at both ends")
        elif isinstance(message, wire.Challenge) and message.cookie != self._cookie:
            self._cookie, self._asks_at = message.cookie, now
        elif isinstance(message, wire.Accept) and self._cookie:
            self.terms = Terms(
                kbps=min(max(message.kbps, limits.LEAST_KBPS), self.terms.kbps),
                seconds=min(message.duration_ms / 1000, self.terms.seconds),
            )
            self.phase, self._token = Phase.PROBING, message.token
            self.started_at = self._heard_at = now
            self._bucket = Bucket(self.terms, now)
            prober = Prober(now, message.token, self.terms, self._bucket)
            self._halves = prober, Planner(now, message.token, self.terms)

    def _refuse(self, why: str) -> None:
        self.phase, self.refusal = Phase.OVER, FramemendError(f"the far end {why}")

    def _knock(self, now: float) -> list[bytes]:
        if now < self._asks_at:
            return []
        self._asks_at = now + _KNOCK_S
        if self._cookie is None:
            return [wire.pack(wire.Hello())]
        duration_ms = round(self.terms.seconds * 1000)
        return [wire.pack(wire.Start(self._cookie, self.terms.kbps, duration_ms))]

    def _take(self, now: float, message: wire.Message) -> None:
        assert self._halves
        prober, planner = self._halves
        if isinstance(message, wire.Probe):
            if len(self._came) < 5 * self.terms.seconds / _LEAST_PROBE_S:
                sent_s, arrived_s = message.sent_ticks / wire.TICKS_PER_S, now - self.started_at
                row = message.number, sent_s, arrived_s, wire_bytes(message), message.train
                self._came.extend(row)
                planner.hear(now, row)
            if message.filler and isinstance(cargo := wire.parse(message.filler), wire.Piece):
                self._keep(now, cargo)
        elif isinstance(message, wire.Order):
            prober.obey(now, message)
        elif isinstance(message, wire.Piece) and self.phase is Phase.FETCHING:
            self._log.total = message.total
            self._keep(now, message)
            self._awaited.discard(message.offset)
            if not self._awaited or self._log.is_whole:
                self._asks_at = now
        elif isinstance(message, wire.Bye):
            if self.phase is Phase.PROBING:
                self.cut_short = "the far end was stopped"
            self.phase = Phase.OVER

    def _keep(self, now: float, piece: wire.Piece) -> None:
        held = self._log.held
        self._log.add(piece, most_bytes=len(self._sent) // 3 * arrival_log.MOST_BYTES_A_PROBE)
        if self._log.held > held:
            self._progress_at = now

    def _probe(self, now: float) -> list[bytes]:
        assert self._halves
        prober, planner = self._halves
        datagrams = []
        if order := planner.poll(now):
            datagrams += packed_within(self._bucket, now, order._replace(log_held=self._log.held))
        for probe in prober.poll(now):
            self._sent.extend((now - self.started_at, wire_bytes(probe), probe.train))
            datagrams.append(wire.pack(probe))
        return datagrams

    def _begin_fetching(self, now: float) -> None:
        self.phase = Phase.FETCHING
        self._asks_at = self._progress_at = now

    def _fetch(self, now: float) -> list[bytes]:
        assert self._token is not None
        if self._log.is_whole or now > self._progress_at + _FETCH_PATIENCE_S:
            self.phase = Phase.OVER
            return [wire.pack(wire.Bye(self._token))] * BYE_COPIES
        if now < self._asks_at:
            return []
        self._asks_at = now + _FETCH_AGAIN_S
        self._awaited.clear()
        offset, datagrams = self._log.held, []
        while len(self._awaited) < _FETCH_WINDOW and offset < (self._log.total or math.inf):
            self._awaited.add(offset)
            datagrams += packed_within(self._bucket, now, wire.Fetch(self._token, offset))
            offset = self._log.lacks_from(offset + arrival_log.piece_bytes(piece_room(self.terms)))
        return datagrams
