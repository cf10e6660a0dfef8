"""The router on real sockets. Each client gets a socket of its own towards the destination, so a
reply shows whom it is for."""

import asyncio
import math
import os
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from itertools import groupby
from operator import attrgetter

from ..common import udp
from ..common.errors import BadInput, FramemendError
from ..common.udp import Address, Alarm, Clock, Port
from ..common.wire import messages
from .addresses import AddressCheck, Addresses
from .core import Router
from .ending import Ending
from .packet import RoutedPacket

_MAX_CLIENTS = 256  # one more pushes out the one that was heard from longest ago
_OTHER_FILES = 48  # twice what a router has open beside its clients' sockets

Tap = Callable[[Address, Address, bytes], None]  # from, to, datagram


async def serve(
    router: Router,
    replies: Router,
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
        router.address_check = AddressCheck(relay.bound_addresses())
        on_listening(relay.address)
        steer(relay)
        await relay.run(ending, precise)
    finally:
        router.abandon()
        relay.close()


class Relay:
    """Moves datagrams between the sockets and the two routers."""

    def __init__(
        self, router: Router, replies: Router, addresses: Addresses, tap: Tap | None, clock: Clock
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
        self._clients = _Clients(self._destination, replies, self._alarm, clock)
        self._inward = Port(
            router.receive,
            listen=addresses.listen,
            clock=clock,
            after_batch=self._after_batch,
            dscp=router.reads_dscp,
        )
        self.address = self._inward.address

    def bound_addresses(self) -> Addresses:
        """With numeric hosts, and the port that it got."""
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
        """With every datagram that has reached its sockets, and all that is due to leave."""
        self._inward.read_all()
        self._clients.read_all()
        self._forward()
        self._alarm.ring()

    def overflowed(self) -> tuple[int | None, int | None]:
        """Datagrams that the host dropped before they were read: of clients, and of replies."""
        inward = self._inward.overflowed
        return inward, None if inward is None else self._clients.overflowed

    def close(self) -> None:
        self._inward.close()
        self._clients.close()

    def _after_batch(self) -> None:
        self._forward()
        if self._router.deadline < self._sleeping_until:
            self._alarm.ring()

    def _forward(self) -> None:
        now, tap = self._clock(), self._tap
        for client, run in groupby(self._router.poll(now), attrgetter("client")):
            packets = list(run)
            with suppress(FramemendError):  # no socket is to be had for one more client
                self._clients.send(client, packets)
            if tap:
                for packet in packets:
                    tap(client, self._destination, packet.datagram)
        for packet in self._replies.poll(now):
            self._inward.send(packet.datagram, packet.client)
            if tap and packet.client:
                tap(self._destination, packet.client, packet.datagram)


class _Clients:
    """A socket towards the destination for each client. What comes back goes to `replies`."""

    def __init__(self, destination: Address, replies: Router, alarm: Alarm, clock: Clock) -> None:
        self._destination = destination
        self._replies = replies
        self._alarm = alarm
        self._clock = clock
        self._ports: dict[Address | None, Port] = {}  # the one heard from longest ago is first
        self._in_handshake: set[Address | None] = set()
        self._most = _most_clients()
        self._overflowed_before = 0  # in sockets that have been closed

    def send(self, client: Address | None, packets: list[RoutedPacket]) -> None:
        port = self._ports.pop(client, None) or self._open(client)
        self._ports[client] = port
        message = packets[-1].message
        if isinstance(message, messages.Session) and message.frame is None:
            self._in_handshake.add(client)
        else:
            self._in_handshake.discard(client)
        port.send_all([packet.datagram for packet in packets])

    def read_all(self) -> None:
        for port in self._ports.values():
            port.read_all()

    @property
    def overflowed(self) -> int:
        return self._overflowed_before + sum(port.overflowed or 0 for port in self._ports.values())

    def close(self) -> None:
        for port in self._ports.values():
            port.close()

    def _open(self, client: Address | None) -> Port:
        def on_reply(now: float, reply: bytes, _source: Address | None) -> None:
            self._replies.receive(now, reply, client)
            self._alarm.ring()

        def on_refused() -> None:
            if client in self._in_handshake:
                on_reply(self._clock(), messages.pack(messages.Nobody()), None)

        if len(self._ports) >= self._most:
            oldest = next(iter(self._ports))
            self._overflowed_before += self._ports[oldest].overflowed or 0
            self._ports.pop(oldest).close()
            self._in_handshake.discard(oldest)
        # Connected, so the kernel takes replies from the destination alone, unless that is a group.
        return Port(on_reply, peer=self._destination, on_refused=on_refused, clock=self._clock)


def _most_clients() -> int:
    """Each takes a socket, and macOS lets a process open only 256 files."""
    files = os.sysconf("SC_OPEN_MAX") if hasattr(os, "sysconf") else -1
    if files < 0:
        return _MAX_CLIENTS
    return max(min(_MAX_CLIENTS, files - _OTHER_FILES), 1)
