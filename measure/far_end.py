"""The far end of a measurement, without I/O. It serves one, and ends.

Anyone may reach its port. So it keeps nothing for a stranger, and answers one with no more bytes
than it was sent. Only an address that has echoed a cookie is sent probes, within the far end's own
limits on rate and time.
"""

import hashlib
import math
import secrets

from ..common.errors import Malformed
from ..common.udp import Address
from . import arrival_log, limits, wire
from .limits import BYE_COPIES, LEAST_PROBE_S, SILENCE_S, Bucket, Terms, piece_room
from .pauses import PauseWatch
from .planner import Planner
from .prober import Prober, packed_within, wire_bytes

Outgoing = tuple[bytes, Address]

_OVERTIME_S = 1.0  # of probing, since the near end's clock starts later
_MOST_PROBES = 2**32 - 1  # that an order can tell of
_FETCH_S = 60.0  # beyond the measurement, for handing the log over
_FETCH_SILENCE_S = 6.0  # then the near end's last word was lost


class FarEnd:
    """Holds the secret behind its cookies, and then its one measurement. A driver hands datagrams
    to `receive`, calls `poll` at each `deadline`, and sends what either returns."""

    def __init__(self, most: Terms) -> None:
        self.session: _Session | None = None
        self._most = most
        self._secret = secrets.token_bytes(32)

    def receive(self, now: float, datagram: bytes, source: Address) -> list[Outgoing]:
        try:
            message = wire.parse(datagram)
        except Malformed:
            return []
        source, session = Address(*source), self.session
        if session and source == session.peer and not isinstance(message, wire.Hello):
            return [(each, source) for each in session.receive(now, message)]
        answer = self._answer_stranger(now, message, source)
        if answer is None or len(packed := wire.pack(answer)) > len(datagram):
            return []
        return [(packed, source)]

    def poll(self, now: float) -> list[Outgoing]:
        session = self.session
        return [(each, session.peer) for each in session.poll(now)] if session else []

    def stop(self) -> list[Outgoing]:
        session = self.session
        return [(wire.pack(wire.Bye(session.token)), session.peer)] * BYE_COPIES if session else []

    @property
    def deadline(self) -> float:
        return self.session.deadline if self.session else math.inf

    @property
    def is_over(self) -> bool:
        return self.session is not None and self.session.is_over

    def _answer_stranger(
        self, now: float, message: wire.Message, source: Address
    ) -> wire.Message | None:
        if not isinstance(message, wire.Hello | wire.Start):
            return None
        if self.session:
            return None if source == self.session.peer else wire.Busy()
        cookie = hashlib.blake2s(str(source).encode(), key=self._secret, digest_size=8).digest()
        if isinstance(message, wire.Hello):
            return wire.Challenge(wire.VERSION, cookie)
        if not secrets.compare_digest(message.cookie, cookie):
            return None
        terms = Terms(
            kbps=min(max(message.kbps, limits.LEAST_KBPS), self._most.kbps),
            seconds=min(max(message.duration_ms / 1000, limits.LEAST_S), self._most.seconds),
        )
        self.session = _Session(now, source, terms)
        return self.session.accept


class _Session:
    """A measurement with a near end that has proved its address."""

    def __init__(self, now: float, peer: Address, terms: Terms) -> None:
        self.peer = peer
        self.terms = terms
        self.token = secrets.randbits(32)
        self.accept = wire.Accept(self.token, terms.kbps, round(terms.seconds * 1000))
        self.started_at = self._heard_at = now
        self.is_over = False
        self.was_fetched = False  # so the near end has lived to the end of its probing
        self._probes_until = now + terms.seconds + _OVERTIME_S
        self._probes_left = round((terms.seconds + _OVERTIME_S) / LEAST_PROBE_S)
        self._log = arrival_log.Writer(self.token)
        self._bucket = Bucket(terms, now)
        self._prober = Prober(now, self.token, terms, self._bucket, self._log.cargo)
        self._planner = Planner(now, self.token, terms)
        self._polled_at = now
        self._probes_heard = 0  # or lost, before the latest that came
        self._watch = PauseWatch(now)

    def receive(self, now: float, message: wire.Message) -> list[bytes]:
        self._note_pause(now)
        if isinstance(message, wire.Start):  # the answer was lost
            return packed_within(self._bucket, now, self.accept)
        if getattr(message, "token", None) != self.token or self.is_over:
            return []
        self._heard_at = now
        if isinstance(message, wire.Probe):
            self._take_probe(now, message)
        elif isinstance(message, wire.Order):
            self._prober.obey(now, message)
            self._log.held = max(self._log.held, message.progress)
        elif isinstance(message, wire.Fetch):
            self.was_fetched = True
            piece = self._log.piece(message.offset, piece_room(self.terms))
            return packed_within(self._bucket, now, piece)
        elif isinstance(message, wire.Bye):
            self.is_over = True
        return []

    def poll(self, now: float) -> list[bytes]:
        self._note_pause(now)
        self._polled_at = now
        self.is_over |= now >= self._gives_up_at
        if not self._is_probing:
            self._watch.due_at = math.inf
            return []
        if now > self._heard_at + SILENCE_S:
            self._prober.slow_down()
        datagrams = []
        if order := self._planner.poll(now):
            order = order._replace(progress=self._probes_heard)
            datagrams += packed_within(self._bucket, now, order)
        datagrams += map(wire.pack, self._prober.poll(now))
        self._watch.due_at = self.deadline
        return datagrams

    @property
    def deadline(self) -> float:
        if self._is_probing:
            return min(self._prober.deadline, self._planner.deadline)
        return self._gives_up_at

    @property
    def _is_probing(self) -> bool:
        return self._polled_at < self._probes_until and not (self.was_fetched or self.is_over)

    @property
    def _gives_up_at(self) -> float:
        """When the near end is taken for gone. While it probes, silence may be an outage."""
        if self.was_fetched:
            silent_at = self._heard_at + _FETCH_SILENCE_S
        else:
            silent_at = max(self._heard_at + SILENCE_S, self._probes_until + _FETCH_SILENCE_S)
        return min(silent_at, self._probes_until + _FETCH_S)

    def _note_pause(self, now: float) -> None:
        if (pause := self._watch.run(now)) and not self.was_fetched:
            self._planner.note_pause(pause)
            start, end = pause
            self._log.add_pause(start - self.started_at, end - self.started_at)

    def _take_probe(self, now: float, probe: wire.Probe) -> None:
        if self.was_fetched or not self._probes_left:
            return
        self._probes_left -= 1
        self._probes_heard = max(self._probes_heard, min(probe.number + 1, _MOST_PROBES))
        self._log.add(probe.number, now - self.started_at)
        sent_s = probe.sent_ticks / wire.TICKS_PER_S
        self._planner.hear(now, (probe.number, sent_s, now, wire_bytes(probe), probe.train))
