"""The router on real sockets. It passes what a NAT would, and keeps DSCP and ECN both ways."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from ..common import udp
from ..common.errors import BadInput
from ..common.udp import Address, Alarm, Clock, Port, Timer
from .addresses import Addresses
from .clients import Clients
from .core import Router
from .ending import Ending
from .network import Network

Tap = Callable[[Address, Address, bytes], None]  # from, to, datagram
Way = Router | Network  # one direction, of one link or of all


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
    relay = Relay(router, replies, addresses, tap, clock, precise=precise)
    try:
        router.admit_only(relay.bound_addresses())
        on_listening(relay.address)
        steer(relay)
        await relay.run(ending)
        relay.read_rest()
    finally:
        router.abandon()
        replies.abandon()
        relay.close()


class Relay:
    """Moves datagrams between the sockets and the two routers."""

    def __init__(
        self,
        router: Way,
        replies: Way,
        addresses: Addresses,
        tap: Tap | None,
        clock: Clock,
        *,
        precise: bool,
    ) -> None:
        self._router = router
        self._replies = replies
        self._addresses = addresses
        self._tap = tap
        self._clock = clock
        self._alarm = Alarm(clock)
        self._there_timer = Timer(clock, self._forward, spins=precise)
        self._back_timer = Timer(clock, self._forward_replies, spins=precise)
        self._destination = udp.resolve(addresses.to)
        if self._destination.port == 0:
            raise BadInput(f"cannot send to {addresses.to}; use a port from 1 to 65535")
        self._clients = Clients(self._destination, replies.receive, self._forward_replies, clock)
        self._inward = Port(
            router.receive,
            listen=addresses.listen,
            clock=clock,
            after_batch=self._forward,
            short_batches=True,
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

    async def run(self, ending: Ending) -> None:
        """Return at the end. Meanwhile the sockets and the timers call back to move the packets."""
        router = self._router
        heard, heard_at = 0, self._clock()
        while not ending.stop.is_set():
            now = self._clock()
            if router.counts.received != heard:
                heard, heard_at = router.counts.received, now
            elif self._send_due() == math.inf and ending.rule.is_over(
                router.stream, now - heard_at
            ):
                return
            await self._alarm.sleep_until(math.inf)
        give_up_at = self._clock() + ending.drain_s
        while True:
            has_read, deadline = self._inward.read(), self._send_due()
            if (deadline == math.inf and not has_read) or self._clock() >= give_up_at:
                return
            await self._alarm.sleep_until(deadline)

    def catch_up(self) -> None:
        """Read every datagram that has reached its sockets, and send all that is due."""
        self._inward.read_all()
        self._clients.read_all()
        self._send_due()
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
        self._there_timer.cancel()
        self._back_timer.cancel()
        self._inward.close()
        self._clients.close()

    def _send_due(self) -> float:
        """Send what is due both ways, and return the next deadline."""
        self._forward()
        self._forward_replies()
        return min(self._router.deadline, self._replies.deadline)

    def _forward(self) -> None:
        now, tap = self._clock(), self._tap
        if due := self._router.poll(now):
            self._clients.send(now, due)
            if tap:
                for packet in due:
                    assert packet.client
                    tap(packet.client, self._destination, packet.datagram)
        if (deadline := self._router.deadline) < self._there_timer.deadline:
            self._there_timer.set(deadline)

    def _forward_replies(self) -> None:
        tap = self._tap
        for packet in self._replies.poll(self._clock()):
            self._inward.mark(packet.traffic_class)
            self._inward.send(packet.datagram, packet.client)
            if tap and packet.client:
                tap(self._destination, packet.client, packet.datagram)
        if (deadline := self._replies.deadline) < self._back_timer.deadline:
            self._back_timer.set(deadline)
