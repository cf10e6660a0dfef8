"""What `LookaheadCoder` asks of its rate control."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from ..interface import Request
from .lookahead_costs import Held


class Plan(NamedTuple):
    """What pictures are to be coded with."""

    qp: float
    bytes_per_s: float | None = None  # for an encoder that keeps a rate, if one is opened for them


class Planner(Protocol):
    """Chooses quantisers for `LookaheadCoder`. `committed` pictures are within the encoder, and
    `coming` ones are about to go in."""

    def hear(self, request: Request, gop: int) -> None:
        """Take the request of each frame's time, first."""

    def affords(self) -> bool:
        """Whether the next picture is worth coding. Ask once for each."""
        return True

    def see(self, held: Held) -> None:
        """Note a picture that was captured."""

    def is_overtaken(self, committed: Sequence[Held]) -> bool:
        """Whether the link has so slowed that these are better coded anew, from a key frame."""
        return False

    def wants_key_frame(self, committed: Sequence[Held], coming: Held) -> bool:
        """Whether an encoder that takes no offsets is to be replaced from this picture on."""
        return False

    def plan(self, committed: Sequence[Held], coming: Sequence[Held]) -> Plan: ...

    def learn(self, held: Held, size: int) -> None:
        """Note a frame that has come out, with its payload bytes."""

    def must_shed(self, size: int) -> bool:
        """Whether a frame that no other depends on is to be left out."""
        return False


class FixedQp(Planner):
    """The planner of a scenario that has a quantiser in place of a budget."""

    def __init__(self, qp: int) -> None:
        self._qp = qp

    def plan(self, committed: Sequence[Held], coming: Sequence[Held]) -> Plan:
        return Plan(self._qp)
