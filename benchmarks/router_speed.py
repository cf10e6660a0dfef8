"""The router beside a bare uvloop relay, under a flood and packet by packet, and how exactly it
keeps a delay.

python benchmarks/router_speed.py
"""

import argparse
import asyncio
import multiprocessing
import socket
import struct
import subprocess
import sys
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import psutil
import uvloop

from commands import Line, sets
from framemend.common.wire import rtp
from framemend.testing import lossy_link

LOOPBACK = "127.0.0.1"
PACKET = rtp.Packet(1, 1, 1, False, rtp.Extension(3, 9, 0, 0, 1), bytes(1172)).pack()
OTHER_DATAGRAM = bytes(range(200)) * 6
LOSSY = {"channel.loss": "10%", "channel.burst": 4, "channel.rate_kbps": 20_000_000}
DELAY_MS = 40
DELAYED = {"channel.loss": "5%", "channel.delay_ms": DELAY_MS}
SO_TIMESTAMPNS = 35  # Linux

Keys = dict[str, Any]


class Hop(NamedTuple):
    """A router or a relay: a socket into it, one out of it, and its process."""

    into: socket.socket
    out: socket.socket
    pid: int


def relay(to: int, delay_ms: float) -> None:
    """The peer: each datagram is passed straight on, or by `call_later`. Replies go straight back
    to the last sender."""

    async def serve() -> None:
        loop, client = asyncio.get_running_loop(), None

        class There(asyncio.DatagramProtocol):
            def datagram_received(self, data: bytes, addr: Any) -> None:
                nonlocal client
                client = addr
                if delay_ms:
                    loop.call_later(delay_ms / 1000, out.sendto, data)
                else:
                    out.sendto(data)

        class Back(asyncio.DatagramProtocol):
            def datagram_received(self, data: bytes, addr: Any) -> None:
                inward.sendto(data, client)

        out, _ = await loop.create_datagram_endpoint(Back, remote_addr=(LOOPBACK, to))
        inward, _ = await loop.create_datagram_endpoint(There, local_addr=(LOOPBACK, 0))
        inward.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 8 << 20)
        print("relay listening on", "{}:{},".format(*inward.get_extra_info("sockname")), flush=True)
        await asyncio.sleep(600)

    uvloop.run(serve())


@contextmanager
def _sockets() -> Generator[tuple[socket.socket, socket.socket]]:
    with (
        socket.socket(type=socket.SOCK_DGRAM) as into,
        socket.socket(type=socket.SOCK_DGRAM) as out,
    ):
        out.bind((LOOPBACK, 0))
        out.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 8 << 20)
        yield into, out


@contextmanager
def _started(*words: str) -> Generator[Hop]:
    """Start a program that takes the port to send to as its last word, and says where it
    listens."""
    with _sockets() as (into, out):
        command = [*words, str(out.getsockname()[1])]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
            try:
                assert process.stdout
                port = int(process.stdout.readline().split()[3].split(":")[1][:-1])
                into.connect((LOOPBACK, port))
                yield Hop(into, out, process.pid)
            finally:
                process.kill()


def bare_relay(delay_ms: float = 0) -> AbstractContextManager[Hop]:
    return _started(sys.executable, __file__, "--delay-ms", str(delay_ms))


def route(keys: Keys, *flags: str) -> AbstractContextManager[Hop]:
    framemend = str(Path(sys.executable).with_name("framemend"))
    return _started(framemend, "route", *flags, *sets(keys), "--listen", "0", "--to")


@contextmanager
def link(keys: Keys) -> Generator[Hop]:
    others = set(psutil.Process().children())
    with _sockets() as (into, out), lossy_link(out.getsockname(), values=keys) as started:
        (process,) = set(psutil.Process().children()) - others
        into.connect(started.address)
        yield Hop(into, out, process.pid)


def flood(into: socket.socket, seconds: float) -> None:
    until = time.monotonic() + seconds
    while time.monotonic() < until:
        for _ in range(100):
            into.send(PACKET)


def packets_per_s(hop: AbstractContextManager[Hop]) -> float:
    """Delivered, under a flood. So the router is not credited with the tenth that it drops."""
    with hop as (into, out, _):
        flooding = multiprocessing.get_context("fork").Process(target=flood, args=(into, 1.5))
        flooding.start()
        out.setblocking(False)
        count, started, scrap = 0, time.monotonic(), bytearray(1)
        while (elapsed := time.monotonic() - started) < 1.4:
            time.sleep(0.004)  # so that the relay need not wake us for each packet
            with suppress(BlockingIOError):
                while out.recv_into(scrap):
                    count += 1
        flooding.join()
    return count / elapsed


def delays_within(tolerance_ms: float, *flags: str) -> float:
    """Measure the delays at 20 Mbit/s for three seconds.

    The kernel stamps each arrival, so our own waking is no part
    of it."""
    with route(LOSSY | {"channel.delay_ms": DELAY_MS}, *flags) as (into, out, _):
        out.setblocking(False)
        out.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
        gap_s, started, errors = len(PACKET) * 8 / 20e6, time.time(), []
        for number in range(round(3.2 / gap_s)):
            time.sleep(max(started + number * gap_s - time.time(), 0))
            if number * gap_s < 3:
                into.send(PACKET[:-8] + struct.pack("d", time.time()))
            with suppress(BlockingIOError):
                while True:
                    data, extras, _, _ = out.recvmsg(2000, 64)
                    seconds, nanoseconds = struct.unpack("qq", extras[0][2])
                    delay_s = seconds + nanoseconds / 1e9 - struct.unpack("d", data[-8:])[0]
                    errors.append(abs(delay_s * 1000 - DELAY_MS))
    return sum(error <= tolerance_ms for error in errors) / len(errors)


def rate_ratio() -> tuple[float, float]:
    """The median of three rounds, and the relay's own rate."""
    rounds = [(packets_per_s(route(LOSSY)), packets_per_s(bare_relay())) for _ in range(3)]
    return median(ours / bare for ours, bare in rounds), median(bare for _, bare in rounds)


def ping_pong(hop: Hop, datagram: bytes) -> None:
    """Send each datagram once the last has come back."""
    hop.into.settimeout(5)
    hop.out.settimeout(5)
    for _ in range(1000):
        hop.into.send(datagram)
        hop.out.sendto(*hop.out.recvfrom(2000))
        hop.into.recv(2000)


def paced(hop: Hop, datagram: bytes) -> None:
    """Send a datagram every 2 ms, as video of 5 Mbit/s does, and wait for the last."""
    for _ in range(150):
        hop.into.send(datagram)
        time.sleep(0.002)
    time.sleep(DELAY_MS / 1000)
    hop.out.setblocking(False)
    with suppress(BlockingIOError):
        while hop.out.recv(1):
            pass


def cpu_ns(hop: Hop, traffic: Callable[[Hop, bytes], None], datagram: bytes) -> int:
    """Return the CPU time that the traffic costs the hop's process. Linux's scheduler counts it
    far more finely than `times` does."""

    def so_far() -> int:
        threads = Path(f"/proc/{hop.pid}/task").glob("*/schedstat")
        return sum(int(thread.read_text().split()[0]) for thread in threads)

    before = so_far()
    traffic(hop, datagram)
    return so_far() - before


def one_at_a_time() -> Iterator[Line]:
    """Yield the CPU time of `route` and `lossy_link` for packets that come singly, against the
    relay's. They take turns, and each figure is the median of the rounds' ratios."""
    cases = (
        ("no delay, ping-pong", {}, ping_pong, {"a bare relay": 0}),
        ("no delay, paced", {}, paced, {"a bare relay": 0}),
        (
            "delay and loss, paced",
            DELAYED,
            paced,
            {"a call_later relay": DELAY_MS, "a bare one": 0},
        ),
    )
    for case, keys, traffic, peers in cases:
        with ExitStack() as stack:
            starts = route(keys), link(keys), *map(bare_relay, peers.values())
            hops = [stack.enter_context(each) for each in starts]
            for kind, datagram in ("RTP", PACKET), ("other datagrams", OTHER_DATAGRAM):
                rounds = [[cpu_ns(hop, traffic, datagram) for hop in hops] for _ in range(5)]
                for index, name in enumerate(("route", "lossy_link")):
                    ratios = {
                        peer: median(costs[index] / costs[at] for costs in rounds)
                        for at, peer in enumerate(peers, start=2)
                    }
                    figure = ", ".join(f"{ratio:.2f}x {peer}" for peer, ratio in ratios.items())
                    yield f"{name}, {case}, {kind}", figure, min(ratios.values()) <= 1.5


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("port", type=int, nargs="?", help="only be the bare relay, to this port")
    parser.add_argument("--delay-ms", type=float, default=0, help="the bare relay's delay")
    arguments = parser.parse_args()
    if arguments.port:
        relay(arguments.port, arguments.delay_ms)
    else:
        print("{:.2f} times the relay's {:.0f} packets a second".format(*rate_ratio()))
        print(f"{delays_within(2):.2%} of delays within 2 ms")
        print(f"{delays_within(2, '--precise'):.2%} with --precise")
        for what, figure, _ in one_at_a_time():
            print(f"{what}: {figure}")
