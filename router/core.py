"""The router, without I/O: the wired model of Adsumilli et al. 2005, section IV-A.

    check the address -> sort by priority -> serve at the link rate -> delay -> drop at random

Each path draws one verdict from its loss model for each packet that comes off its link, so with
no rate limit the losses depend on the order of the packets and not on their timing.
"""

import math
from dataclasses import dataclass, field
from random import Random
from typing import Literal

from ..common.settings import Scenario
from ..common.udp import Address
from ..common.wire import messages
from .classify import Parcel, classify
from .link import Link
from .loss import LOSS_MODELS

Cause = Literal["address", "queue", "loss", "stopped"]


@dataclass(frozen=True)
class Route:
    """The one way through the router. A source's port 0 stands for any port."""

    next_hop: Address
    destination: Address
    source: Address | None = None

    def admits(self, source: Address) -> bool:
        if source in (self.destination, self.next_hop):  # it would circle for ever
            return False
        return self.source in (None, source, Address(source.host, 0))


@dataclass
class RouterCounts:
    received: int = 0
    forwarded: int = 0
    at_risk: int = 0  # packets put to the loss model
    bursts: int = 0  # runs of packets lost by it, on one path
    dropped: dict[str, dict[str, int]] = field(default_factory=dict)  # by cause, then priority

    def drops(self, cause: Cause) -> int:
        return sum(self.dropped.get(cause, {}).values())

    @property
    def measured_loss(self) -> float:
        return self.drops("loss") / max(self.at_risk, 1)

    @property
    def measured_burst(self) -> float:
        return self.drops("loss") / max(self.bursts, 1)


class _Path:
    def __init__(self, scenario: Scenario, number: int) -> None:
        channel = scenario.channel
        self.link = Link(channel)
        random = Random(f"{scenario.seed} path {number}")
        self.verdicts = LOSS_MODELS[channel.model](channel, random, number)
        self.in_burst = False


class Router:
    def __init__(self, scenario: Scenario, route: Route | None = None) -> None:
        self.counts = RouterCounts()
        self.route = route
        self.client: Address | None = None  # where replies go
        self._greeted = False
        self._spare_frames = scenario.channel.spare_frames
        self._paths = [_Path(scenario, number) for number in range(scenario.channel.paths)]
        self._due: list[bytes] = []

    def receive(self, now: float, datagram: bytes, source: Address | None = None) -> None:
        self.counts.received += 1
        parcel = classify(datagram)
        if source and self.route and not self.route.admits(source):
            self._drop("address", parcel)
            return
        self.client = source
        self._greeted = (
            isinstance(parcel.message, messages.Session) and parcel.message.frame is None
        )
        if self._greeted:  # it comes before the stream, so the link's clock is not running yet
            self._due.append(datagram)
            return
        link = self._paths[parcel.description % len(self._paths)].link
        if not link.offer(now, parcel, spared=self._spares(parcel)):
            self._drop("queue", parcel)

    def refused(self) -> bytes | None:
        """Nothing listens at the destination: the reply for a sender that is waiting to start."""
        return messages.pack(messages.Nobody()) if self._greeted else None

    def poll(self, now: float) -> list[bytes]:
        """The datagrams to forward now."""
        due, self._due = self._due, []
        for path in self._paths:
            due += [p.datagram for p in path.link.arrivals(now) if self._survives(path, p)]
        self.counts.forwarded += len(due)
        return due

    @property
    def deadline(self) -> float:
        return -math.inf if self._due else min(path.link.deadline for path in self._paths)

    def abandon(self) -> None:
        """Count what is still on the links as dropped."""
        for path in self._paths:
            for parcel in path.link.arrivals(math.inf):
                self._drop("stopped", parcel)

    def _spares(self, parcel: Parcel) -> bool:
        early = parcel.frame is not None and parcel.frame < self._spare_frames
        return early or parcel.message is not None

    def _survives(self, path: _Path, parcel: Parcel) -> bool:
        if self._spares(parcel):
            return True
        lost = next(path.verdicts)
        self.counts.at_risk += 1
        if lost:
            self.counts.bursts += not path.in_burst
            self._drop("loss", parcel)
        path.in_burst = lost
        return not lost

    def _drop(self, cause: Cause, parcel: Parcel) -> None:
        by_priority = self.counts.dropped.setdefault(cause, {})
        by_priority[str(parcel.priority)] = by_priority.get(str(parcel.priority), 0) + 1
