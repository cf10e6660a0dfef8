"""A user's scheduler: function(names) -> pick(now_s, packet, links) -> a link's name, or
several."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from .....common import plugins
from .....common.errors import BadInput, one_of
from .....common.units import BYTES_PER_KBIT
from ..health import Health
from ..link import Link
from .base import Leaving, MakeScheduler, Scheduler


class Packet(NamedTuple):
    """A packet that is about to leave, as a user's scheduler sees it."""

    frame: int
    wire_bytes: int
    priority_byte: int
    tried: tuple[str, ...]  # the links that it has taken before, if it is a retransmission


class LinkState(NamedTuple):
    """What the reports have told of a link, as a user's scheduler sees it."""

    name: str
    usable: bool  # it has been heard from, has not stalled, and is quick enough for the delay
    round_trip_s: float  # with no queue; infinite until it has been heard from
    rate_kbps: float | None  # None until it is measured
    loss: float
    in_flight_bytes: int
    arrival_s: float  # when this packet is predicted to arrive there; compare it between links


def adapt(reference: str) -> MakeScheduler:
    return lambda links, health: _UserScheduler(reference, links, health)


class _UserScheduler(Scheduler):
    """A scheduler whose links the user's function picks."""

    moves_late_packets = True

    def __init__(self, reference: str, links: Sequence[Link], health: Health) -> None:
        super().__init__(links, health)
        self._reference = reference
        self._by_name = {link.name: link for link in links}
        make = plugins.load(reference)
        with plugins.blame(reference, BadInput):
            self._pick = make(tuple(self._by_name))
            if not callable(self._pick):
                raise TypeError("it must return a function of (now_s, packet, links)")

    def pick(self, now: float, leaving: Leaving) -> Sequence[Link]:
        extension = leaving.packet.extension
        assert extension
        tried = tuple(self._links[flight.link].name for flight in leaving.flights or ())
        packet = Packet(extension.frame, leaving.size, extension.priority_byte, tried)
        states = tuple(self._state(now, link, leaving.size) for link in self._links)
        with plugins.blame(self._reference):
            return self._links_named(self._pick(now, packet, states))

    def _links_named(self, answer: object) -> list[Link]:
        if isinstance(answer, LinkState):
            raise ValueError("it must return a link's name, and not the link; add .name")
        names = [answer] if isinstance(answer, str) else answer
        if not (isinstance(names, list | tuple | set) and names):
            raise ValueError(f"it must return a link's name or a list of them, not {answer!r}")
        for name in names:
            if not (isinstance(name, str) and name in self._by_name):
                raise ValueError(f"{name!r} names no link; {one_of(str(name), self._by_name)}")
        return [link for link in self._links if link.name in names]

    def _state(self, now: float, link: Link, size: int) -> LinkState:
        gauge = link.gauge
        return LinkState(
            name=link.name,
            usable=link in self._health.usable,
            round_trip_s=gauge.delay_s,
            rate_kbps=gauge.rate / BYTES_PER_KBIT if gauge.is_measured else None,
            loss=gauge.loss,
            in_flight_bytes=gauge.in_flight_bytes,
            arrival_s=gauge.arrival_s(now, size) if gauge.heard else math.inf,
        )
