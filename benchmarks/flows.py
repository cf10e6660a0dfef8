"""Streams that share one router, on the virtual clock, with their clips in memory."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import cycle, islice

import numpy as np

from framemend.common.picture import Picture
from framemend.common.settings.layers import changed
from framemend.common.settings.scenario import Scenario
from framemend.common.udp import LOOPBACK, Address
from framemend.common.wire.rtp import wire_bytes
from framemend.receiver.core import Receiver
from framemend.router.meter import LinkRow
from framemend.router.network import Network
from framemend.scoring.decibels import psnr
from framemend.scoring.freezes import freezes
from framemend.scoring.quality import mse
from framemend.sender.source import open_source
from framemend.sender.stream import Stream


class Looped:
    notes = ()

    def __init__(self, scenario: Scenario) -> None:
        self.expected_frames = open_source(scenario).expected_frames
        once = open_source(changed(scenario, {"source.seconds": None}))
        self.format, self.pictures = once.format, list(islice(once, self.expected_frames))

    def __iter__(self) -> Iterator[Picture]:
        return islice(cycle(self.pictures), self.expected_frames)


@dataclass
class Flow:
    scenario: Scenario
    starts_s: float = 0.0
    clip: Looped | None = None  # in place of the scenario's
    decibels: list[float] = field(default_factory=list)
    repeated: list[bool] = field(default_factory=list)
    incomplete: set[int] = field(default_factory=set)  # frames, when they were due
    arrivals: list[tuple[float, int]] = field(default_factory=list)  # time and wire bytes

    def __post_init__(self) -> None:
        self.source = self.clip or Looped(self.scenario)
        stream = Stream(self.scenario, self.source)
        self.sender, self.code = stream.sender(), stream.coder()
        self.receiver, self.fps = Receiver(stream.scenario), float(self.source.format.fps)
        self._last: Picture | None = None

    def show(self, now: float) -> None:
        for shown in self.receiver.poll(now):
            if shown.frame < self.source.expected_frames:
                original = self.source.pictures[shown.frame % len(self.source.pictures)]
                self.decibels.append(psnr(mse(original.y, shown.picture.y)))
                nothing_new = self._last and (shown.lost_share == 1 or shown.skipped)
                same = nothing_new and np.array_equal(self._last.y, shown.picture.y)
                self.repeated.append(bool(same or shown.stale))
                if shown.lost_share:
                    self.incomplete.add(shown.frame)
                self._last = shown.picture

    @property
    def frozen_s(self) -> float:
        return sum(freezes(self.repeated, 1 / self.fps))

    def kbps(self, start_s: float, end_s: float) -> float:
        """That reached the receiver."""
        return sum(n for at, n in self.arrivals if start_s <= at < end_s) / 125 / (end_s - start_s)


def share_link(flows: Sequence[Flow]) -> list[LinkRow]:
    """The link is the first one's, and the rows go by its frames."""
    router = Network(flows[0].scenario, metered=True)
    by_address = {Address(LOOPBACK, port): flow for port, flow in enumerate(flows, start=1)}
    replies, now = [Network(flow.scenario, beside=router) for flow in flows], 0.0
    while now < math.inf:
        for address, flow in by_address.items():
            while now >= flow.starts_s and flow.sender.wants_frame:
                flow.sender.add_frame(flow.code(flow.sender.request()))
            for datagram in flow.sender.poll(now) if now >= flow.starts_s else ():
                router.receive(now, datagram, address)
        for packet in router.poll(now):
            flow = by_address[packet.client]
            flow.arrivals.append((now, wire_bytes(packet.datagram)))
            flow.receiver.receive(now, packet.datagram)
        deadlines = [router.deadline]
        for flow, back in zip(flows, replies, strict=True):
            sender, transport = flow.sender, flow.receiver.transport
            flow.show(now)
            while transport.outbox:
                back.receive(now, transport.outbox.pop(0)[0])
            for packet in back.poll(now):
                sender.receive(now, packet.datagram)
            if sender.done and not transport.done:
                transport.end_at(sender.counts.frames)
            sends_at = max(now if sender.wants_frame else sender.deadline, flow.starts_s)
            deadlines += [sends_at, back.deadline, transport.deadline]
        now = max(now, min(deadlines))
    return router.take_rows()
