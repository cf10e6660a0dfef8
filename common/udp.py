"""The UDP shell that the three processes share: sockets, a timer and the event loop."""

import asyncio
import contextlib
import socket
import struct
import sys
import threading
import time
from collections.abc import Callable, Coroutine
from itertools import groupby
from typing import Any, NamedTuple, Self, TypeVar

from .errors import BadInput, BadSetting, FramemendError

LOOPBACK = "127.0.0.1"
_BUFFER_BYTES = 8 << 20  # the default of 212 KB overflows on one key frame
_LONGEST_NAME_WAIT_S = 30  # a mistyped name should not take minutes to be refused
_UDP_SEGMENT, _MAX_SEGMENTS, _MAX_SEGMENT_BYTES = 103, 44, 1452
_BATCH = 256  # datagrams read before timers get a turn

Clock = Callable[[], float]
Result = TypeVar("Result")


class Address(NamedTuple):
    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> Self:
        """HOST:PORT, [IPv6]:PORT, or a port alone, which means loopback."""
        host, _, port = text.strip().rpartition(":")
        if not (port.isascii() and port.isdigit() and int(port) <= 65535):
            raise BadInput(f'"{text}" is not an address; use HOST:PORT, such as {LOOPBACK}:5004')
        return cls(host.strip("[]") or LOOPBACK, int(port))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def resolve(address: Address, wait_s: float = 0, stop: threading.Event | None = None) -> Address:
    """With a numeric host. IPv4 is preferred, so that "localhost" means the same at both ends.

    A container's name exists only while it runs, so it may be waited for, and is then kept.
    """
    give_up_at = time.monotonic() + min(wait_s, _LONGEST_NAME_WAIT_S)
    stop = stop or threading.Event()
    while True:
        try:
            found = socket.getaddrinfo(address.host, address.port, type=socket.SOCK_DGRAM)
            break
        except (OSError, UnicodeError) as error:
            if time.monotonic() >= give_up_at or stop.wait(0.25):
                raise BadInput(f'cannot find the host "{address.host}": {error}') from None
    best = min(found, key=lambda entry: entry[0] != socket.AF_INET)
    return Address(str(best[4][0]), address.port)


def is_own(address: Address, bound: Address) -> bool:
    """Whether a socket bound like this would get what is sent to that host."""
    if bound.host not in ("0.0.0.0", "::") or address.host == bound.host:
        return address.host == bound.host
    try:
        _open(Address(address.host, 0), None).close()
    except FramemendError:
        return False
    return True


class Port:
    """A non-blocking UDP socket on the running loop. Datagrams are stamped as they are read.

    `on_datagram` gets the time, the datagram, its source as a (host, port) pair, and with `dscp`
    its code point. `on_refused` hears that nothing listens at the peer of a connected port.
    """

    def __init__(
        self,
        on_datagram: Callable[..., None],
        *,
        listen: Address | None = None,
        peer: Address | None = None,
        on_refused: Callable[[], None] = lambda: None,
        clock: Clock = time.monotonic,
        after_batch: Callable[[], None] = lambda: None,
        dscp: bool = False,
    ) -> None:
        if dscp and not (hasattr(socket.socket, "recvmsg_into") and hasattr(socket, "IP_RECVTOS")):
            raise BadSetting(
                "channel.classify",
                '= "dscp" needs sockets that tell a packet\'s class, and these do not; use "nal"',
            )
        self._clock = clock
        self._after_batch = after_batch
        self._dscp = dscp
        self._buffer = memoryview(bytearray(65536))
        self._segments = sys.platform == "linux"
        self._on_datagram = on_datagram
        self._on_refused = on_refused
        self._socket = _open(listen, peer)
        if dscp and self._socket.family == socket.AF_INET6:
            self._socket.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_RECVTCLASS, 1)
        elif dscp:
            self._socket.setsockopt(socket.IPPROTO_IP, socket.IP_RECVTOS, 1)
        self.address = Address(*self._socket.getsockname()[:2])
        self._loop = asyncio.get_running_loop()
        self._watch()

    def _watch(self) -> None:
        if (descriptor := self._socket.fileno()) >= 0:
            self._loop.remove_reader(descriptor)
            self._loop.add_reader(descriptor, self.read)

    def read(self) -> int:
        """Hand over a batch of waiting datagrams, and say how many there were."""
        udp, clock, on_datagram, count = self._socket, self._clock, self._on_datagram, 0
        buffer, extras = self._buffer, []
        while count < _BATCH:
            try:
                if self._dscp:
                    size, extras, _, source = udp.recvmsg_into([buffer], 64)
                else:
                    size, source = udp.recvfrom_into(buffer)
            except BlockingIOError:
                break
            except OSError:  # an ICMP error about something that we sent
                self._loop.call_soon(self._watch)  # uvloop stops watching a socket that errs
                self._on_refused()
                break
            count += 1
            if extras:
                on_datagram(clock(), buffer[:size].tobytes(), source[:2], max(extras[0][2]) >> 2)
            else:
                on_datagram(clock(), buffer[:size].tobytes(), source[:2])
        self._after_batch()
        return count

    def send(self, datagram: bytes, to: Address | None = None) -> None:
        """A datagram that the host will not take is lost, as it would be on any network."""
        try:
            self._socket.sendto(datagram, to) if to else self._socket.send(datagram)
        except ConnectionError:
            # The error is about an earlier datagram, and kept this one from leaving.
            self._on_refused()
            with contextlib.suppress(OSError):
                self._socket.sendto(datagram, to) if to else self._socket.send(datagram)
        except OSError:
            pass

    def send_all(self, datagrams: list[bytes]) -> None:
        """To the peer. On Linux, a run of equal size goes down the stack as one (UDP GSO)."""
        for size, run in groupby(datagrams, len):
            alike, at = list(run), 0
            while self._segments and len(alike) - at > 1 and 0 < size <= _MAX_SEGMENT_BYTES:
                some, how = alike[at : at + _MAX_SEGMENTS], struct.pack("H", size)
                try:
                    self._socket.sendmsg(some, [(socket.IPPROTO_UDP, _UDP_SEGMENT, how)])
                except ConnectionError:
                    self._on_refused()
                    break
                except OSError as error:
                    self._segments = isinstance(error, BlockingIOError)
                    break
                at += len(some)
            for datagram in alike[at:]:
                self.send(datagram)

    def close(self) -> None:
        self._loop.remove_reader(self._socket.fileno())
        self._socket.close()


def _open(listen: Address | None, peer: Address | None) -> socket.socket:
    if peer and peer.port == 0:
        raise BadInput(f"cannot send to {peer}; use a port from 1 to 65535")
    address = resolve(listen or peer or Address(LOOPBACK, 0))
    udp = socket.socket(
        socket.AF_INET6 if ":" in address.host else socket.AF_INET, socket.SOCK_DGRAM
    )
    udp.setblocking(False)
    for option in (socket.SO_RCVBUF, socket.SO_SNDBUF):
        with contextlib.suppress(OSError):  # Linux grants its cap; macOS refuses beyond it
            udp.setsockopt(socket.SOL_SOCKET, option, _BUFFER_BYTES)
    try:
        udp.bind(address) if listen else udp.connect(address)
    except OSError as error:
        udp.close()
        verb = "listen on" if listen else "send to"
        raise FramemendError(f"cannot {verb} {address}: {error.strerror}") from None
    return udp


class Alarm:
    """Sleeps until a deadline, or until it is rung.

    uvloop's timers can fire a millisecond early, so callers check the time again on waking.
    """

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._rung = asyncio.Event()
        self._timer: asyncio.TimerHandle | None = None

    def ring(self) -> None:
        self._rung.set()

    def hasten(self, deadline: float) -> None:
        """For a sleep that is under way."""
        if self._timer:
            self._timer.cancel()
            self._set(deadline)

    async def sleep_until(self, deadline: float) -> None:
        self._set(deadline)
        await self._rung.wait()
        assert self._timer
        self._timer.cancel()
        self._timer = None
        self._rung.clear()

    def _set(self, deadline: float) -> None:
        # At least a step of uvloop's clock, or a near deadline would spin; at most a moment,
        # so that a caller sees its stop flag.
        wait_s = min(max(deadline - self._clock(), 0.001), 0.05)
        self._timer = asyncio.get_running_loop().call_later(wait_s, self._rung.set)


def run(main: Coroutine[Any, Any, Result]) -> Result:
    """Run on uvloop, or on asyncio's selector loop on Windows, where uvloop does not exist."""
    if sys.platform == "win32":
        new_loop = asyncio.SelectorEventLoop
    else:
        import uvloop

        new_loop = uvloop.new_event_loop
    with asyncio.Runner(loop_factory=new_loop) as runner:
        return runner.run(main)
