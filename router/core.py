"""The router, without I/O: the wired model of Adsumilli et al. 2005, section IV-A.

    check the address -> sort by priority -> serve at the link rate -> delay -> drop at random

Each path draws one verdict from its loss model for each packet that comes off its link, so with
no rate limit the losses depend on the order of the packets and not on their timing.
"""

import math
from collections import Counter, deque
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Literal

from ..common.errors import BadSetting
from ..common.settings import ChannelSettings, Scenario, adopt, channel_timeline, resolve
from ..common.udp import Address
from ..common.wire import messages
from ..common.wire.rtp import wire_bytes
from .classify import Parcel, classify
from .impairment import Impairment
from .link import Link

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
    wire_bytes: int = 0  # received
    forwarded: int = 0
    at_risk: int = 0  # packets put to the loss model
    bursts: int = 0  # runs of packets lost by it, on one path
    payload_bits: int = 0  # of the packets that it let pass
    flipped_bits: int = 0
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
    def __init__(self, channel: ChannelSettings, impairment: Impairment) -> None:
        self.link = Link(channel)
        self.impairment = impairment
        self.in_burst = False
        self.dark_until = -math.inf


class Router:
    def __init__(self, scenario: Scenario, route: Route | None = None) -> None:
        self.counts = RouterCounts()
        self.route = route
        self.client: Address | None = None  # where replies go
        self._seed = scenario.seed
        self._spare_frames = scenario.channel.spare_frames
        self._paths = [_Path(scenario.channel, each) for each in self._impair(scenario.channel, "")]
        self._timeline = deque(
            (at_s, channel, self._impair(channel, f" change {number}"))
            for number, (at_s, channel) in enumerate(channel_timeline(scenario))
        )
        self._started_at: float | None = None
        self._greeted = False
        self._changes = 0
        self._frame_s, self._grid = 0.0, (0, 0)  # from the last session message
        self._due: list[bytes] = []

    def receive(self, now: float, datagram: bytes, source: Address | None = None) -> None:
        self.counts.received += 1
        self.counts.wire_bytes += wire_bytes(datagram)
        parcel = classify(datagram)
        if source and self.route and not self.route.admits(source):
            self._drop("address", parcel)
            return
        self.client, self._greeted = source, False
        if isinstance(session := parcel.message, messages.Session):
            self._learn(session)
        if self._greeted:  # it comes before the stream, so the link's clock is not running yet
            self._due.append(datagram)
            return
        if self._timeline:
            self._follow_timeline(now, parcel)
        label = parcel.label
        path = self._paths[label.description % len(self._paths) if label else 0]
        if not (parcel.message or (label and label.frame < self._spare_frames)):
            parcel.impairment, parcel.grid = path.impairment, self._grid
        if not path.link.offer(now, parcel):
            self._drop("queue", parcel)

    def refused(self) -> bytes | None:
        """Nothing listens at the destination: the reply for a sender that is waiting to start."""
        return messages.pack(messages.Nobody()) if self._greeted else None

    def poll(self, now: float) -> list[bytes]:
        """The datagrams to forward now."""
        due, self._due = self._due, []
        for path in self._paths:
            for parcel in path.link.arrivals(now):
                if (datagram := self._leave(now, path, parcel)) is not None:
                    due.append(datagram)
        self.counts.forwarded += len(due)
        return due

    @property
    def deadline(self) -> float:
        return -math.inf if self._due else min(path.link.deadline for path in self._paths)

    def change(self, channel: ChannelSettings) -> None:
        """Take other settings for the same paths, from the next packet on."""
        self._changes += 1
        self._switch(channel, self._impair(channel, f" by hand {self._changes}"))

    def black_out(self, path: int, until: float) -> None:
        """Lose every packet on this path, if there is one, until then."""
        for each in self._paths[path : path + 1]:
            each.dark_until = until

    def queue_depths(self) -> dict[str, int]:
        """Packets waiting on all paths, by priority."""
        return dict(sum((path.link.depths() for path in self._paths), Counter[str]()))

    def abandon(self) -> None:
        """Count what is still on the links as dropped."""
        for path in self._paths:
            for parcel in path.link.arrivals(math.inf):
                self._drop("stopped", parcel)

    def _impair(self, channel: ChannelSettings, era: str) -> list[Impairment]:
        return [Impairment(channel, f"{self._seed} path {n}{era}", n) for n in range(channel.paths)]

    def _learn(self, session: messages.Session) -> None:
        self._greeted = session.frame is None
        self._frame_s = session.fps[1] / session.fps[0]
        with suppress(BadSetting):
            side = adopt(resolve({}), session.keys).sender.block_side
            self._grid = -(-session.height // side), -(-session.width // side)

    def _follow_timeline(self, now: float, parcel: Parcel) -> None:
        """Our packets go by their frame's time, so that a change always falls on the same one."""
        self._started_at = now if self._started_at is None else self._started_at
        if parcel.label and self._frame_s:
            clock_s = parcel.label.frame * self._frame_s + 1e-9
        else:
            clock_s = 0 if parcel.message else now - self._started_at
        while self._timeline and self._timeline[0][0] <= clock_s:
            self._switch(*self._timeline.popleft()[1:])

    def _switch(self, channel: ChannelSettings, impairments: list[Impairment]) -> None:
        for path, impairment in zip(self._paths, impairments, strict=True):
            path.link.configure(channel)
            path.impairment = impairment

    def _leave(self, now: float, path: _Path, parcel: Parcel) -> bytes | None:
        if parcel.impairment is None:
            return parcel.datagram
        lost, was_lost = parcel.impairment.is_lost(parcel) or now < path.dark_until, path.in_burst
        path.in_burst = lost
        self.counts.at_risk += 1
        if lost:
            self.counts.bursts += not was_lost
            self._drop("loss", parcel)
            return None
        datagram, flipped = parcel.impairment.corrupt(parcel)
        self.counts.payload_bits += 8 * (len(datagram) - parcel.header_bytes)
        self.counts.flipped_bits += flipped
        return datagram

    def _drop(self, cause: Cause, parcel: Parcel) -> None:
        by_priority = self.counts.dropped.setdefault(cause, {})
        by_priority[str(parcel.priority)] = by_priority.get(str(parcel.priority), 0) + 1
