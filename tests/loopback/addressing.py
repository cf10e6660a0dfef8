"""Run by test_addressing.py where there is only loopback. Prints who heard what, from where."""

import asyncio
import json
import socket
import threading
from contextlib import asynccontextmanager, closing

from framemend.common import udp
from framemend.common.errors import FramemendError
from framemend.common.settings.layers import resolve
from framemend.common.udp import Address, Port
from framemend.router.addresses import Addresses
from framemend.router.core import Router
from framemend.router.ending import Ending
from framemend.router.process import serve


def plain(host):
    made = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_DGRAM)
    made.settimeout(20)
    return made


@asynccontextmanager
async def router(listen, to, keys):
    there, stop = Router(resolve(keys)), threading.Event()
    ready = asyncio.get_running_loop().create_future()
    back = Router(resolve(keys), beside=there)
    task = asyncio.create_task(
        serve(there, back, Addresses(listen, to), Ending(stop), on_listening=ready.set_result)
    )
    await asyncio.wait([ready, task], return_when=asyncio.FIRST_COMPLETED)
    try:
        yield
    finally:
        stop.set()
        await task


async def answered_from(listen, reach, to="127.0.0.1", keys=None):
    """A plain client sends through the router to a port that echoes."""
    echo = Port(lambda _, datagram, source: echo.send(datagram, source), listen=Address(to, 6006))
    with closing(echo), plain(reach) as client:
        async with router(Address(listen, 6004), Address(to, 6006), keys or {}):
            client.bind(("::1" if ":" in reach else "127.0.0.1", 0))
            client.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
            client.sendto(b"hello", socket.getaddrinfo(reach, 6004)[0][4])
            datagram, source = await asyncio.to_thread(client.recvfrom, 99)
    assert datagram == b"hello"
    return source[0]


async def main():
    found = {
        "IPv4": await answered_from("0.0.0.0", "127.0.0.2"),
        "IPv6": await answered_from("::", "fd00::2"),
        "IPv4 on IPv6": await answered_from("::", "127.0.0.3"),
        "with DSCP": await answered_from("0.0.0.0", "127.0.0.4", keys={"channel.classify": "dscp"}),
        "broadcast": await answered_from("0.0.0.0", "127.255.255.255"),
        "from a group": await answered_from("239.1.2.3", "239.1.2.3"),
        "from an IPv6 group": await answered_from("ff15::1234", "ff15::1234"),
        "from a link's group": await answered_from("ff12::1234%lo", "ff12::1234%lo"),
        "to a group": await answered_from("127.0.0.5", "127.0.0.5", to="239.1.2.4"),
        "to an IPv6 group": await answered_from("::1", "::1", to="ff15::1235"),
    }
    try:
        Port(print, listen=Address("224.1.2.3", 6004))
    except FramemendError as error:
        found["no route"] = str(error).rpartition("; ")[2]
    print(json.dumps(found))


if __name__ == "__main__":
    udp.run(main())
