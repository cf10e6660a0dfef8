"""The router on real sockets. It passes what a NAT would, and keeps DSCP and ECN both ways."""

import asyncio
import math
import time
from collections.abc import Callable
from dataclasses import replace
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple

from ..common import udp
from ..common.errors import BadInput
from ..common.udp import Address, Alarm, Clock, Port
from .addresses import Addresses
from .clients import Clients
from .core import Router
from .ending import Ending
from .network import Network

Tap = Callable[[Address, Address, bytes], None]  # from, to, datagram
Way = Router | Network  # one direction, of one link or of all

_FLOW = attrgetter("client", "traffic_class")


class HostDrops(NamedTuple):
    """The datagrams of one direction that the host lost, outside the router's own counts."""

    unread: int | None  # a socket's buffer was full; None if the system cannot tell
    unsent: int  # the router forwarded them, but the host had no socket or would not send them


async def serve(
    router: Way,
    replies: Way,
    addresses: Addresses,
    ending: Ending,
    *,
    on_listening: Callable[[Address], None],
    steer: "Callable[[Relay], None]" = lambda relay: None,
    tap: Tap | None = None,
    precise: bool = False,
    clock: Clock = time.monotonic,
) -> None:
    """Forward datagrams through `router`, and what comes back through `replies`.

    `steer` is handed the relay once it listens. `tap` sees all that is forwarded, both ways. With
    `precise` it stays awake while it holds packets, since waking can take milliseconds.
    """
    relay = Relay(router, replies, addresses, tap, clock)
    try:
        router.admit_only(relay.bound_addresses())
        on_listening(relay.address)
        steer(relay)
        await relay.run(ending, precise)
        relay.read_rest()
    finally:
        router.abandon()
        replies.abandon()
        relay.close()


class Relay:
    """Moves datagrams between the sockets and the two routers."""

    def __init__(
        self, router: Way, replies: Way, addresses: Addresses, tap: Tap | None, clock: Clock
    ) -> None:
        self._router = router
        self._replies = replies
        self._addresses = addresses
        self._tap = tap
        self._clock = clock
        self._alarm = Alarm(clock)
        self._sleeping_until = math.inf
        self._destination = udp.resolve(addresses.to)
        if self._destination.port == 0:
            raise BadInput(f"cannot send to {addresses.to}; use a port from 1 to 65535")
        self._clients = Clients(self._destination, self._take_reply, clock)
        self._inward = Port(
            router.receive,
            listen=addresses.listen,
            clock=clock,
            after_batch=self._after_batch,
            marks=True,
            dscp=router.reads_dscp,
        )
        self.address = self._inward.address

    def bound_addresses(self) -> Addresses:
        """Return its addresses with numeric hosts, and the port that it got."""
        asked, destination = self._addresses, self._destination
        if destination.port == self.address.port and udp.is_own(destination, self.address):
            raise BadInput(f"the router would send to itself at {asked.to}; give --to another port")
        source = udp.resolve(asked.source) if asked.source else None
        return replace(asked, listen=self.address, to=destination, source=source)

    async def run(self, ending: Ending, precise: bool) -> None:
        router = self._router
        give_up_at = math.inf
        heard, heard_at = 0, self._clock()
        while (now := self._clock()) < give_up_at:
            self._forward()
            self._sleeping_until = min(router.deadline, self._replies.deadline)
            holds_packets = self._sleeping_until < math.inf
            if router.counts.received != heard:
                heard, heard_at = router.counts.received, now
            if ending.stop.is_set():
                give_up_at = min(give_up_at, now + ending.drain_s)
                if not self._inward.read() and not holds_packets:
                    return
            elif not holds_packets and ending.rule.is_over(router.stream, now - heard_at):
                return
            if precise and holds_packets:
                await asyncio.sleep(0)
            else:
                await self._alarm.sleep_until(self._sleeping_until)

    def catch_up(self) -> None:
        """Read every datagram that has reached its sockets, and send all that is due."""
        self._inward.read_all()
        self._clients.read_all()
        self._forward()
        self._alarm.ring()

    def read_rest(self) -> None:
        """Read what still waits in the sockets at the end, so that it is counted."""
        self._clients.read_all()
        self._inward.read_all()

    def host_drops(self) -> tuple[HostDrops, HostDrops]:
        """Return what the host lost of the clients' datagrams, and of the replies."""
        unread = self._inward.overflowed
        unread_replies = None if unread is None else self._clients.overflowed
        there = HostDrops(unread, self._clients.unsent)
        return there, HostDrops(unread_replies, self._inward.unsent)

    def close(self) -> None:
        self._inward.close()
        self._clients.close()

    def _take_reply(
        self, now: float, reply: bytes, client: Address | None, traffic_class: int
    ) -> None:
        self._replies.receive(now, reply, client, traffic_class)
        self._alarm.ring()

    def _after_batch(self) -> None:
        self._forward()
        if self._router.deadline < self._sleeping_until:
            self._alarm.ring()

    def _forward(self) -> None:
        now, tap = self._clock(), self._tap
        for (client, _), run in groupby(self._router.poll(now), _FLOW):
            packets = list(run)
            self._clients.send(client, packets)
            if tap:
                for packet in packets:
                    tap(client, self._destination, packet.datagram)
        for packet in self._replies.poll(now):
            self._inward.mark(packet.traffic_class)
            self._inward.send(packet.datagram, packet.client)
            if tap and packet.client:
                tap(self._destination, packet.client, packet.datagram)
