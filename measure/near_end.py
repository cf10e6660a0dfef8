"""The near end of a measurement, without I/O. It speaks first, so it may be behind NAT.

It probes for the whole time, whatever comes back, since silence is an outage for all it knows. Only
the far host can say otherwise, by refusing the probes once the far end has gone.
"""

import math
from array import array
from contextlib import suppress
from enum import Enum, auto

import numpy as np

from ..common.errors import FramemendError, Malformed
from . import arrival_log, limits, wire
from .analysis import Probed
from .limits import BYE_COPIES, LEAST_PROBE_S, SILENCE_S, Bucket, Terms, piece_room
from .pauses import PauseWatch, Span
from .planner import Planner
from .prober import Prober, packed_within, wire_bytes
from .trains import Packets

_KNOCK_S = 0.25  # from one try at the handshake to the next
_FETCH_WINDOW = 4  # pieces that are asked for at once: more overflow a slow way back
_FETCH_AGAIN_S = 0.4  # less asks twice for pieces that are on their way over a long path
_FETCH_PATIENCE_S = 5.0  # with no new piece
_REFUSED_S = 3.0  # then the far end has gone: less takes a firewall that is being reloaded for that
_LONGEST_QUEUE_S = 3.0  # so a probe that the far end had not heard as it went may not be lost
_KILLED = "the far end was killed: its port has closed"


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
        self._probes_heard = 0  # by the far end, or lost before the latest that it heard
        self._refused_since = math.inf
        self._far_end_has_gone = False
        self._watch = PauseWatch(now)
        self._pauses: list[Span] = []

    def receive(self, now: float, datagram: bytes) -> None:
        self._note_pause(now)
        with suppress(Malformed):
            message = wire.parse(datagram)
            if self.phase is Phase.CONNECTING:
                self._shake_hands(now, message)
            elif getattr(message, "token", None) == self._token:
                self._heard_at, self._refused_since = now, math.inf
                self._take(now, message)

    def refused(self, now: float) -> None:
        """Hear that the far host has refused a datagram, as nothing listens at that port."""
        if self.phase in (Phase.PROBING, Phase.FETCHING):
            self._refused_since = min(self._refused_since, now)
            if now >= self._refused_since + _REFUSED_S:
                self._lose_far_end(_KILLED)

    def poll(self, now: float) -> list[bytes]:
        self._note_pause(now)
        if self.phase is Phase.PROBING and now >= self.started_at + self.terms.seconds:
            self._begin_fetching(now)
        if self.phase is Phase.CONNECTING:
            datagrams = self._knock(now)
        elif self.phase is Phase.PROBING:
            datagrams = self._probe(now)
        else:
            datagrams = self._fetch(now) if self.phase is Phase.FETCHING else []
        self._watch.due_at = self.deadline
        return datagrams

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

    def packets(self) -> tuple[Probed, Probed]:
        """Return what the probes found, on the way there and on the way back."""
        sent = np.asarray(self._sent).reshape(-1, 3)
        numbers, arrived_s = self._log.arrivals()
        known = (numbers >= 0) & (numbers < len(sent))
        sent_s, sizes, trains = sent[numbers[known].astype(int)].T
        there = np.column_stack([numbers[known], sent_s, arrived_s[known], sizes, trains])
        back = np.asarray(self._came).reshape(-1, 5)

        logged_s = float(sent_s.max(initial=0))
        heard_s = max(float(sent[: self._probes_heard, 0].max(initial=0)), logged_s)
        until_s = self._known_until_s(float(sent[:, 0].max(initial=0)), logged_s, heard_s)
        unlogged_s = 0.0 if self._log.is_whole else heard_s
        return (
            Probed(Packets.of(there), self._pauses, until_s, unlogged_s),
            Probed(Packets.of(back), self._log.pauses(), until_s),
        )

    def _known_until_s(self, sent_s: float, logged_s: float, heard_s: float) -> float:
        """Return how far the recording goes, from the times of three probes: the last that was
        sent, the last in the log that is held, and the last that the far end said it had heard."""
        if self._log.is_whole:
            return sent_s
        if self._far_end_has_gone:
            alive_s = min(self._heard_at - self.started_at, sent_s)
            return alive_s if alive_s > heard_s + _LONGEST_QUEUE_S else logged_s
        # If a request for the log was answered, the path was up and only the log is missing.
        return sent_s if self._log.total is None else logged_s

    def _note_pause(self, now: float) -> None:
        if (pause := self._watch.run(now)) and self._halves:
            _, planner = self._halves
            planner.note_pause(pause)
            start, end = pause
            self._pauses.append((start - self.started_at, end - self.started_at))
            self._progress_at += end - start

    def _lose_far_end(self, why: str) -> None:
        if not self._log.is_whole:
            self.cut_short = self.cut_short or why
        self.phase, self._far_end_has_gone = Phase.OVER, True

    def _explain_silence(self) -> None:
        """Say why no request for the log was answered, unless the far end's probes still came."""
        probed_until = self.started_at + (self._sent[-3] if self._sent else 0)
        if self._refused_since < math.inf:
            self._lose_far_end(_KILLED)
        elif self._heard_at < probed_until and not self.cut_short:
            self.cut_short = (
                f"nothing came from the far end after {self._heard_at - self.started_at:.1f} s, so "
                "it was killed or the path was down; the rest is recorded as an outage both ways"
            )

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
            if len(self._came) < 5 * self.terms.seconds / LEAST_PROBE_S:
                sent_s, arrived_s = message.sent_ticks / wire.TICKS_PER_S, now - self.started_at
                row = message.number, sent_s, arrived_s, wire_bytes(message), message.train
                self._came.extend(row)
                planner.hear(now, row)
            if message.filler and isinstance(cargo := wire.parse(message.filler), wire.Piece):
                self._keep(now, cargo)
        elif isinstance(message, wire.Order):
            prober.obey(now, message)
            self._probes_heard = max(self._probes_heard, message.progress)
        elif isinstance(message, wire.Piece) and self.phase is Phase.FETCHING:
            self._log.total = message.total
            self._keep(now, message)
            self._awaited.discard(message.offset)
            if not self._awaited or self._log.is_whole:
                self._asks_at = now
        elif isinstance(message, wire.Bye):
            self._lose_far_end("the far end was stopped")

    def _keep(self, now: float, piece: wire.Piece) -> None:
        held = self._log.held
        self._log.add(piece, most_bytes=len(self._sent) // 3 * arrival_log.MOST_BYTES_A_PROBE)
        if self._log.held > held:
            self._progress_at = now

    def _probe(self, now: float) -> list[bytes]:
        assert self._halves
        prober, planner = self._halves
        if now > self._heard_at + SILENCE_S:
            prober.slow_down()
        datagrams = []
        if order := planner.poll(now):
            datagrams += packed_within(self._bucket, now, order._replace(progress=self._log.held))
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
            if self._log.total is None:
                self._explain_silence()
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
