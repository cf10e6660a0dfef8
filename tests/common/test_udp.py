"""The sockets and timers that the three processes share."""

import asyncio
import socket
import time
from contextlib import closing

from framemend.common.udp import LOOPBACK, Address, Alarm, Port, Timer


async def test_a_burst_after_single_datagrams_comes_whole_and_soon_in_batches():
    got, batch_ends = [], asyncio.Queue()
    port = Port(
        lambda _now, datagram, _source: got.append(datagram[0]),
        listen=Address(LOOPBACK, 0),
        after_batch=lambda: batch_ends.put_nowait(len(got)),
        short_batches=True,
    )
    with closing(port), socket.socket(type=socket.SOCK_DGRAM) as sender:
        sender.sendto(b"\0", port.address)
        assert await batch_ends.get() == 1
        for number in range(1, 100):
            sender.sendto(bytes([number]), port.address)
        ends = [await batch_ends.get()]
        while ends[-1] < 100:
            ends.append(await batch_ends.get())
    assert got == list(range(100))
    assert ends[0] == 2
    assert len(ends) < 50


async def test_a_timer_keeps_only_its_newest_deadline():
    calls = asyncio.Queue()
    timer = Timer(time.monotonic, lambda: calls.put_nowait("due"))
    timer.set(0)
    timer.set(time.monotonic() + 3600)
    await asyncio.sleep(0.005)
    assert calls.empty()
    timer.set(0)
    assert await calls.get() == "due"


async def test_a_ring_before_a_sleep_ends_that_sleep_and_no_other():
    alarm = Alarm(time.monotonic)
    alarm.ring()
    first = asyncio.create_task(alarm.sleep_until(float("inf")))
    second = asyncio.create_task(alarm.sleep_until(float("inf")))
    await asyncio.sleep(0)
    assert first.done()
    assert not second.done()
    await second
