"""The adaptive rate, over real sockets."""

import asyncio
import threading

import pytest

from framemend import scenarios
from framemend.common.udp import Address
from framemend.receiver import process as receiving
from framemend.receiver.core import Receiver
from framemend.router import process as routing
from framemend.router.addresses import Addresses
from framemend.router.core import Router
from framemend.router.ending import Ending
from framemend.sender import process as sending
from framemend.sender.stream import Stream

KEYS = {
    "source.size": "64x48",
    "source.seconds": 7,
    "receiver.delay_ms": 1200,
    "channel.snr_db": -3,
    "channel.timeline": [{"at_s": 0.5, "snr_db": 30}],
}


def serve_router(there, back, *, listen, to, stop, on_listening):
    return routing.serve(
        there, back, Addresses(listen, to), Ending(stop), on_listening=on_listening
    )


async def listening(serve, *cores, **keys):
    address, anywhere = asyncio.get_running_loop().create_future(), Address("127.0.0.1", 0)
    task = asyncio.create_task(
        serve(*cores, listen=anywhere, on_listening=address.set_result, **keys)
    )
    return task, await asyncio.wait_for(address, 60)


@pytest.mark.real_clock
async def test_reports_cross_the_router_and_lower_the_rate_until_the_fade_is_over():
    scenario, stop, log = scenarios.load("fading", KEYS), threading.Event(), []
    stream = Stream(scenario)
    try:
        receive, far = await listening(
            receiving.serve, Receiver(scenario), wait_s=60, stop=stop, on_shown=lambda *_: None
        )
        routers = (there := Router(scenario)), Router(scenario, beside=there)
        route, near = await listening(serve_router, *routers, to=far, stop=stop)
        await sending.serve(
            stream.sender(), stream.coder(), to=near, wait_s=60, stop=stop, on_frame=log.append
        )
        await asyncio.wait_for(receive, 60)
    finally:
        stop.set()
    await route
    sent = [frame.packets > 0 for frame in log]
    assert all(sent[:3]) and not all(sent[:60]) and all(sent[-3:])
