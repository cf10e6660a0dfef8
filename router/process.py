"""The router on real sockets. Each client gets a socket of its own towards the destination, so a
reply shows whom it is for."""

import asyncio
import math
import os
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from itertools import groupby
from operator import attrgetter

from ..common import udp
from ..common.errors import BadInput, FramemendError
from ..common.udp import Address, Alarm, Clock, Port
from ..common.wire import messages
from .core import Router
from .packet import RoutedPacket
from .route import Route

_MAX_CLIENTS = 256  # one more pushes out the one that was heard from longest ago
_OTHER_FILES = 48  # twice what a router has open beside its clients' sockets
_AFTER_END_S = 0.3

Tap = Callable[[Address, Address, bytes], None]  # from, to, datagram


def _most_clients() -> int:
    """Each takes a socket, and macOS lets a process open only 256 files."""
    files = os.sysconf("SC_OPEN_MAX") if hasattr(os, "sysconf") else -1
    return _MAX_CLIENTS if files < 0 else max(min(_MAX_CLIENTS, files - _OTHER_FILES), 1)


class _Clients:
    def __init__(self, destination: Address, replies: Router, alarm: Alarm, clock: Clock) -> None:
        self._destination, self._replies, self._alarm, self._clock = (
            destination,
            replies,
            alarm,
            clock,
        )
        self._ports: dict[Address | None, Port] = {}
        self._handshake: set[Address | None] = set()
        self._most = _most_clients()

    def send(self, client: Address | None, packets: list[RoutedPacket]) -> None:
        port = self._ports[client] = self._ports.pop(client, None) or self._open(client)
        message = packets[-1].message
        is_handshake = isinstance(message, messages.Session) and message.frame is None
        (self._handshake.add if is_handshake else self._handshake.discard)(client)
        port.send_all([packet.datagram for packet in packets])

    def close(self) -> None:
        for port in self._ports.values():
            port.close()

    def _open(self, client: Address | None) -> Port:
        def on_reply(now: float, reply: bytes, _source: Address | None) -> None:
            self._replies.receive(now, reply, client)
            self._alarm.ring()

        def on_refused() -> None:
            if client in self._handshake:
                on_reply(self._clock(), messages.pack(messages.Nobody()), None)

        if len(self._ports) >= self._most:
            oldest = next(iter(self._ports))
            self._ports.pop(oldest).close()
            self._handshake.discard(oldest)
        # Connected, so the kernel takes replies from the destination alone, unless that is a group.
        return Port(on_reply, peer=self._destination, on_refused=on_refused, clock=self._clock)


async def serve(
    router: Router,
    replies: Router,
    *,
    listen: Address,
    to: Address,
    source: Address | None = None,
    stop: threading.Event,
    on_listening: Callable[[Address], None],
    tap: Tap | None = None,
    once_within_s: float | None = None,
    by_heartbeat: bool = False,
    drain_s: float = 2.0,
    first_only: bool = False,
    precise: bool = False,
    clock: Clock = time.monotonic,
) -> None:
    """Forward from `listen` to `to`, and replies back, until `drain_s` after `stop` is set.

    With `once_within_s` it also ends after one of our streams, or fails after that long a silence.
    `by_heartbeat` it fails sooner, once the stream's sender must have died.
    With `precise` it stays awake while it holds packets, since waking can take milliseconds.
    """
    alarm, destination = Alarm(clock), udp.resolve(to)
    if destination.port == 0:
        raise BadInput(f"cannot send to {to}; use a port from 1 to 65535")
    clients = _Clients(destination, replies, alarm, clock)

    def forward() -> None:
        now = clock()
        for client, run in groupby(router.poll(now), attrgetter("client")):
            packets = list(run)
            with suppress(FramemendError):  # no socket is to be had for one more client
                clients.send(client, packets)
            if tap:
                for packet in packets:
                    tap(client, destination, packet.datagram)
        for packet in replies.poll(now):
            inward.send(packet.datagram, packet.client)
            if tap and packet.client:
                tap(destination, packet.client, packet.datagram)

    def after_batch() -> None:
        forward()
        if router.deadline < sleeping_until:
            alarm.ring()

    sleeping_until = give_up_at = math.inf
    inward = Port(
        router.receive, listen=listen, clock=clock, after_batch=after_batch, dscp=router.reads_dscp
    )
    try:
        if destination.port == inward.address.port and udp.is_own(destination, inward.address):
            raise BadInput(f"the router would send to itself at {to}; give --to another port")
        router.route = Route(
            inward.address, destination, source and udp.resolve(source), first_only
        )
        on_listening(inward.address)
        heard, heard_at = 0, clock()
        while (now := clock()) < give_up_at:
            forward()
            sleeping_until = min(router.deadline, replies.deadline)
            if router.counts.received != heard:
                heard, heard_at = router.counts.received, now
            if stop.is_set():
                give_up_at = min(give_up_at, now + drain_s)
                if not inward.read() and sleeping_until == math.inf:
                    break
            elif once_within_s is not None and sleeping_until == math.inf:
                if router.ended and now - heard_at > _AFTER_END_S:
                    break
                patience_s = min(
                    once_within_s, router.longest_silence_s if by_heartbeat else math.inf
                )
                if now - heard_at > patience_s:
                    raise FramemendError(f"the router heard nothing for {patience_s:g} s")
            awake = precise and sleeping_until < math.inf
            await (asyncio.sleep(0) if awake else alarm.sleep_until(sleeping_until))
    finally:
        router.abandon()
        inward.close()
        clients.close()
