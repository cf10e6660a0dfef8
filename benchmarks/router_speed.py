"""The router beside a bare uvloop relay, and how exactly it keeps a delay.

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
from collections.abc import Generator
from contextlib import contextmanager, suppress
from pathlib import Path
from statistics import median

import uvloop

from framemend.common.wire import rtp

LOOPBACK = "127.0.0.1"
PACKET = rtp.Packet(1, 1, 1, False, rtp.Extension(3, 9, 0, 0, 1), bytes(1172)).pack()
LOSSY = ["channel.loss=10%", "channel.burst=4", "channel.rate_kbps=20000000"]
DELAY_MS = 40
SO_TIMESTAMPNS = 35  # Linux


def relay(to: int) -> None:
    """The peer: each datagram is passed straight on."""

    async def serve() -> None:
        loop = asyncio.get_running_loop()
        out, _ = await loop.create_datagram_endpoint(
            asyncio.DatagramProtocol, remote_addr=(LOOPBACK, to)
        )

        class Relay(asyncio.DatagramProtocol):
            def datagram_received(self, data: bytes, addr: object) -> None:
                out.sendto(data)

        inward, _ = await loop.create_datagram_endpoint(Relay, local_addr=(LOOPBACK, 0))
        inward.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 8 << 20)
        print("relay listening on", "{}:{},".format(*inward.get_extra_info("sockname")), flush=True)
        await asyncio.sleep(600)

    uvloop.run(serve())


@contextmanager
def between(
    settings: list[str] | None, *flags: str
) -> Generator[tuple[socket.socket, socket.socket]]:
    """A socket into the router, or into the relay for None, and one out of it."""
    with (
        socket.socket(type=socket.SOCK_DGRAM) as into,
        socket.socket(type=socket.SOCK_DGRAM) as out,
    ):
        out.bind((LOOPBACK, 0))
        out.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 8 << 20)
        port = str(out.getsockname()[1])
        words = [sys.executable, __file__, port]
        if settings is not None:
            words = [
                str(Path(sys.executable).with_name("framemend")),
                "route",
                "--listen",
                "0",
                "--to",
                port,
            ]
            words += flags
            words += [word for setting in settings for word in ("--set", setting)]
        with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as process:
            try:
                assert process.stdout
                into.connect(
                    (LOOPBACK, int(process.stdout.readline().split()[3].split(":")[1][:-1]))
                )
                yield into, out
            finally:
                process.kill()


def flood(into: socket.socket, seconds: float) -> None:
    until = time.monotonic() + seconds
    while time.monotonic() < until:
        for _ in range(100):
            into.send(PACKET)


def packets_per_s(settings: list[str] | None) -> float:
    """Delivered, under a flood. So the router is not credited with the tenth that it drops."""
    with between(settings) as (into, out):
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
    with between([*LOSSY, f"channel.delay_ms={DELAY_MS}"], *flags) as (into, out):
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
    rounds = [(packets_per_s(LOSSY), packets_per_s(None)) for _ in range(3)]
    return median(ours / bare for ours, bare in rounds), median(bare for _, bare in rounds)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("port", type=int, nargs="?", help="only be the bare relay, to this port")
    if port := parser.parse_args().port:
        relay(port)
    else:
        print("{:.2f} times the relay's {:.0f} packets a second".format(*rate_ratio()))
        print(f"{delays_within(2):.2%} of delays within 2 ms")
        print(f"{delays_within(2, '--precise'):.2%} with --precise")
