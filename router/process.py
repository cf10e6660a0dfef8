"""The router on real sockets."""

import math
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack

from ..common import udp
from ..common.errors import BadInput
from ..common.udp import Address, Alarm, Clock, Port
from .core import Route, Router


async def serve(
    router: Router,
    *,
    listen: Address,
    to: Address,
    source: Address | None = None,
    stop: threading.Event,
    on_listening: Callable[[Address], None],
    drain_s: float = 2.0,
    clock: Clock = time.monotonic,
) -> None:
    """Forward from `listen` to `to`, and replies back, until `drain_s` after `stop` is set."""
    alarm = Alarm(clock)

    def from_client(now: float, datagram: bytes, sender: Address) -> None:
        router.receive(now, datagram, sender)
        alarm.ring()

    def to_client(datagram: bytes | None) -> None:
        if datagram is not None and router.client:
            inward.send(datagram, router.client)

    with ExitStack() as stack:
        inward = Port(from_client, listen=listen, clock=clock)
        stack.callback(inward.close)
        destination = udp.resolve(to)
        if destination == inward.address:
            raise BadInput(f"the router would send to itself at {to}; give --to another port")
        router.route = Route(inward.address, destination, source and udp.resolve(source))
        # Connected, so the kernel takes replies from the destination alone.
        outward = Port(
            lambda _now, reply, _source: to_client(reply),
            peer=destination,
            on_refused=lambda: to_client(router.refused()),
        )
        stack.callback(outward.close)
        on_listening(inward.address)

        give_up_at = math.inf
        while (now := clock()) < give_up_at:
            for datagram in router.poll(now):
                outward.send(datagram)
            if stop.is_set():
                give_up_at = min(give_up_at, now + drain_s)
                if not inward.read() and router.deadline == math.inf:
                    break
            await alarm.sleep_until(router.deadline)
        router.abandon()
