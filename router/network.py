"""One direction of all of a scenario's links, behind one address."""

import math
from collections.abc import Generator
from contextlib import contextmanager
from typing import Any

from .. import traces
from ..common.errors import BadSetting
from ..common.patterns import Pattern
from ..common.settings.layers import blaming_link
from ..common.settings.scenario import Scenario
from ..common.udp import Address
from ..common.wire.bonding import link_of
from .addresses import Addresses
from .core import Router
from .meter import LinkRow, Meter
from .packet import RoutedPacket
from .stream import StreamTracker

_NO_LOSS = Pattern(b"", [])


class Network:
    """Holds a `Router` for each link, and hands each datagram to the one that its link header
    names. A driver uses it as it would one router. The routers add to one set of `counts`."""

    def __init__(
        self,
        scenario: Scenario,
        *,
        beside: "Network | None" = None,
        record: bool = False,
        metered: bool = False,
    ) -> None:
        """`beside` the network of the way there, it is the way back. With `record` it keeps its
        losses, and if `metered` a row of each link's traffic for each frame's time."""
        self.scenario = scenario
        self.links = traces.links_in_step(scenario)
        self.routers: list[Router] = []
        self._table = "reply" if beside else "channel"
        for index, link in enumerate(self.links):
            with blaming_link(link.name if scenario.links else None), _blaming(self._table):
                router = self._new_router(
                    link.scenario,
                    beside=beside.routers[index] if beside else None,
                    record=record,
                    meter=Meter(index) if metered else None,
                    place=link.place,
                    sharing=self.routers[0] if self.routers else None,
                )
            self.routers.append(router)
        self.counts = self.routers[0].counts

    def _new_router(self, scenario: Scenario, **options: Any) -> Router:
        return Router(scenario, **options)

    def way_back(self) -> "Network":
        return Network(self.scenario, beside=self)

    def receive(
        self, now: float, datagram: bytes, client: Address | None = None, traffic_class: int = 0
    ) -> None:
        routers = self.routers
        routers[link_of(datagram) % len(routers)].receive(now, datagram, client, traffic_class)

    def admit_only(self, addresses: Addresses) -> None:
        for router in self.routers:
            router.admit_only(addresses)

    def poll(self, now: float) -> list[RoutedPacket]:
        """Return what is to be forwarded now."""
        due: list[RoutedPacket] = []
        for router in self.routers:
            due += router.poll(now)
        return due

    @property
    def deadline(self) -> float:
        """When `poll` next has work. Infinite while it holds nothing."""
        first = math.inf
        for router in self.routers:
            if (at := router.deadline) < first:
                first = at
        return first

    @property
    def stream(self) -> StreamTracker:
        """The stream, as the link that has seen most of it knows it."""
        return max((router.stream for router in self.routers), key=_progress)

    @property
    def reads_dscp(self) -> bool:
        return any(router.reads_dscp for router in self.routers)

    def adopt(self, now: float, scenario: Scenario) -> None:
        """Take the settings of a scenario with the same links, from the next packet on."""
        self.scenario = scenario
        self.links = traces.links_in_step(scenario)
        for router, link in zip(self.routers, self.links, strict=True):
            router.adopt(now, link.scenario)

    def steps_left(self, now: float) -> int:
        """Take the steps that are due, and return how many are left of the timeline that the links
        have in common."""
        common = getattr(self.scenario, self._table).timeline
        left = 0
        for router, link in zip(self.routers, self.links, strict=True):
            steps = router.steps_left(now)
            if getattr(link.scenario, self._table).timeline == common:
                left = steps
        return left

    def take_rows(self) -> list[LinkRow]:
        """Remove and return the finished rows of all meters."""
        rows: list[LinkRow] = []
        for router in self.routers:
            if router.meter:
                rows += router.meter.rows
                router.meter.rows.clear()
        return rows

    def recording(self) -> list[Pattern]:
        """Return each link's losses, in the place that it has among all the scenario's links."""
        pairs = zip(self.links, self.routers, strict=True)
        by_number = {link.place.number: router.recording() for link, router in pairs}
        return [by_number.get(number, _NO_LOSS) for number in range(max(by_number) + 1)]

    def abandon(self) -> None:
        """Count what is still delayed or queued as dropped."""
        for router in self.routers:
            router.abandon()


@contextmanager
def _blaming(table: str) -> Generator[None]:
    """Name the right table in an error of the loss models, which all speak of the channel."""
    try:
        yield
    except BadSetting as error:
        key, problem = (
            text.replace("channel.", f"{table}.") for text in (error.key, error.problem)
        )
        raise BadSetting(key, problem) from None


def _progress(stream: StreamTracker) -> tuple[bool, bool]:
    return stream.ended, stream.started_at is not None
