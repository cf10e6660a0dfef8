"""The two ends of a measurement on real sockets."""

import threading
import time
from collections.abc import Callable

from ..common import sockets, udp
from ..common.errors import BadInput, FramemendError
from ..common.route import Route
from ..common.udp import Address, Alarm, Port
from ..runs.drive.interrupt import INTERRUPTED
from .far_end import FarEnd, Outgoing
from .limits import Terms
from .near_end import NearEnd, Phase

OnProgress = Callable[[Terms, float], None]  # the terms, and the seconds for which it has run

_clock = time.monotonic


async def listen(
    address: Address,
    most: Terms,
    stop: threading.Event,
    *,
    on_listening: Callable[[Address], None],
    on_progress: OnProgress,
) -> FarEnd:
    far, alarm = FarEnd(most), Alarm(_clock)

    def send(outgoing: list[Outgoing]) -> None:
        for datagram, to in outgoing:
            port.send(datagram, to)

    def on_datagram(now: float, datagram: bytes, source: Address) -> None:
        send(far.receive(now, datagram, source))

    port = Port(on_datagram, listen=_one_host(address), after_batch=alarm.ring)
    try:
        on_listening(port.address)
        while not (far.is_over or stop.is_set()):
            send(far.poll(now := _clock()))
            if far.session:
                on_progress(far.session.terms, now - far.session.started_at)
            await alarm.sleep_until(far.deadline)
        if not far.is_over:
            send(far.stop())
    finally:
        port.close()
    return far


async def measure(
    route: Route,
    asked: Terms,
    stop: threading.Event,
    *,
    wait_s: float,
    on_progress: OnProgress,
) -> NearEnd:
    """Run the near end on a socket, and return it. Raise FramemendError if the far end does not
    take part."""
    near, alarm = NearEnd(_clock(), asked), Alarm(_clock)
    gives_up_at = _clock() + wait_s

    def on_datagram(now: float, datagram: bytes, _source: Address) -> None:
        near.receive(now, datagram)

    def on_refused() -> None:
        if isinstance(port.error, ConnectionError):  # other errors are of the path
            near.refused(_clock())

    address = _one_host(route.to)
    port = Port(
        on_datagram, peer=address, local=route.local, on_refused=on_refused, after_batch=alarm.ring
    )
    try:
        while near.phase is not Phase.OVER:
            now = _clock()
            if stop.is_set():
                near.stop(now, INTERRUPTED)
            for datagram in near.poll(now):
                port.send(datagram)
            if near.phase is Phase.PROBING:
                on_progress(near.terms, now - near.started_at)
            elif near.phase is Phase.CONNECTING and now > gives_up_at:
                raise FramemendError(
                    f"no far end answered at {address} in {wait_s:g} s; run framemend measure "
                    f"--listen 0.0.0.0:{address.port} there, and let UDP through to that port"
                )
            await alarm.sleep_until(near.deadline)
    finally:
        port.close()
    if near.refusal:
        raise near.refusal
    if near.started_at > _clock():
        raise FramemendError(INTERRUPTED)
    return near


def _one_host(address: Address) -> Address:
    if sockets.is_group(udp.resolve(address).host):
        raise BadInput(f"{address} is a multicast group, and a measurement is between two hosts")
    return address
