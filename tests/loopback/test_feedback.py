"""The adaptive rate, over real sockets."""

import asyncio
import threading

import pytest

from framemend import scenarios
from framemend.common.route import Route
from framemend.common.udp import Address
from framemend.receiver import process as receiving
from framemend.receiver.core import Receiver
from framemend.sender import process as sending
from framemend.sender.stream import Stream

KEYS = {
    "source.size": "64x48",
    "source.seconds": 7,
    "receiver.delay_ms": 1200,
    "channel.snr_db": -3,
    "channel.timeline": [{"at_s": 0.5, "snr_db": 30}],
}


async def listening(serve, *cores, **keys):
    address, anywhere = asyncio.get_running_loop().create_future(), Address("127.0.0.1", 0)
    task = asyncio.create_task(
        serve(*cores, listen=anywhere, on_listening=address.set_result, **keys)
    )
    return task, await asyncio.wait_for(address, 60)


@pytest.mark.slow
@pytest.mark.real_clock
async def test_reports_cross_the_router_and_lower_the_rate_until_the_fade_is_over(lossy_link):
    scenario, stop, log = scenarios.load("fading", KEYS), threading.Event(), []
    stream = Stream(scenario)
    try:
        receive, far = await listening(
            receiving.serve, Receiver(scenario), wait_s=60, stop=stop, on_shown=lambda *_: None
        )
        near = Address(*lossy_link(far, scenario=scenario).address)
        await sending.serve(
            stream.sender(),
            stream.coder(),
            to=[Route(near)],
            wait_s=60,
            stop=stop,
            on_frame=log.append,
        )
        await asyncio.wait_for(receive, 60)
    finally:
        stop.set()
    sent = [frame.packets > 0 for frame in log]
    assert all(sent[:3]) and not all(sent[:60]) and all(sent[-3:])
