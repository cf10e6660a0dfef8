"""The UDP shell that the three processes share: sockets, a timer and the event loop."""

import asyncio
import contextlib
import errno
import math
import socket
import struct
import sys
import threading
import time
from collections.abc import Callable, Coroutine
from itertools import groupby
from typing import Any, NamedTuple, Self, TypeVar

from . import sockets
from .errors import BadInput, BadSetting, FramemendError

LOOPBACK = "127.0.0.1"
_EVERY_ADDRESS = ("0.0.0.0", "::")
_LONGEST_NAME_WAIT_S = 30  # a mistyped name should not take minutes to be refused
_NAME_RETRY_S = 0.25
# Generic segmentation offload (GSO), by which Linux takes several datagrams in one call.
_UDP_SEGMENT = 103  # the socket option, from linux/udp.h
_MAX_SEGMENT_BYTES = 1452  # what Ethernet's 1500 bytes leave after IPv6's and UDP's headers
_MAX_SEGMENTS = 44  # so that as many of the largest fit in one datagram's 64 kB
_MAX_DATAGRAM_BYTES = 65536
_NO_ROUTE = (errno.ENODEV, errno.ENETUNREACH, errno.EADDRNOTAVAIL, errno.EINVAL)
_BATCH = 256  # datagrams read before timers get a turn
# After a datagram that came alone, this many are read without trying for a second, which costs a
# router a fifth of its time. With more, a burst is handled one by one for longer.
_SINGLE_READS = 15
_BATCHES_IN_BUFFER = 100  # Linux keeps 16 MB at most, and charges over 700 bytes a datagram
_ANCILLARY_BYTES = 128  # room for a packet's class and the address that it reached
_MAX_SOURCES = 32_768  # of which the address reached is kept; more than a router has clients
_SHORTEST_SLEEP_S = 0.001  # a step of uvloop's clock; with less, a near deadline would spin
_LONGEST_SLEEP_S = 0.05  # so that a caller sees its stop flag

Clock = Callable[[], float]
Result = TypeVar("Result")


class Address(NamedTuple):
    """A host and a UDP port."""

    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> Self:
        """Parse HOST:PORT, [IPv6]:PORT, or a port alone, which means loopback."""
        host, _, port = text.strip().rpartition(":")
        if not (port.isascii() and port.isdigit() and int(port) <= 65535):
            raise BadInput(f'"{text}" is not an address; use HOST:PORT, such as {LOOPBACK}:5004')
        return cls(host.strip("[]") or LOOPBACK, int(port))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def resolve(address: Address, wait_s: float = 0, stop: threading.Event | None = None) -> Address:
    """Look up an address's host. IPv4 is preferred, so "localhost" means the same at both ends.

    A container's name exists only while it runs, so it may be waited for, and is then kept.
    """
    give_up_at = time.monotonic() + min(wait_s, _LONGEST_NAME_WAIT_S)
    stop = stop or threading.Event()
    while True:
        try:
            found = socket.getaddrinfo(address.host, address.port, type=socket.SOCK_DGRAM)
            break
        except (OSError, UnicodeError) as error:
            if time.monotonic() >= give_up_at or stop.wait(_NAME_RETRY_S):
                raise BadInput(f'cannot find the host "{address.host}": {error}') from None
    *_, best_address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
    host, _, _ = str(best_address[0]).partition("%")
    _, percent, interface = address.host.partition("%")
    return Address(host + percent + interface, address.port)


def is_own(address: Address, bound: Address) -> bool:
    """Whether a socket bound like this would get what is sent to that host."""
    if bound.host not in _EVERY_ADDRESS or address.host == bound.host:
        return address.host == bound.host
    if sockets.is_group(address.host):  # once any program on this host has joined it
        return True
    try:
        _open(Address(address.host, 0), None).close()
    except FramemendError:
        return False
    return True


class _ReadBuffer(threading.local):
    """The buffer that all of a thread's ports read into, since a router may have thousands."""

    def __init__(self) -> None:
        self.view = memoryview(bytearray(_MAX_DATAGRAM_BYTES))


_read_buffer = _ReadBuffer()


class Port:
    """A non-blocking UDP socket on the running loop. Datagrams are stamped as they are read.

    `on_datagram` gets the time, the datagram, and its source as a (host, port) pair. With `marks`
    it also gets its byte of DSCP and ECN, which is 0 where the system does not tell it. `dscp` is
    the same, but refuses such a system. `on_refused` hears that the peer cannot be reached, and
    `error` then says why.

    A port with a `peer` hears only that peer, unless it takes datagrams `from_anyone`. It sends
    from the `local` address or interface, if it is given one.

    A port that listens on every address answers each source from the address that it reached.
    Either `listen` or `peer` may be a multicast group. Any host may answer for a group.

    `after_batch` is called once all that waits has been handed over. With `short_batches` it may be
    called sooner, which saves time while datagrams come singly.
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
        short_batches: bool = False,
        marks: bool = False,
        dscp: bool = False,
        from_anyone: bool = False,
        local: str | None = None,
    ) -> None:
        if dscp and not sockets.tells_class():
            raise BadSetting(
                "channel.classify",
                '= "dscp" needs sockets that tell a packet\'s class, and these do not; use "nal"',
            )
        self.error: OSError | None = None  # the last that `on_refused` was called for
        self.unsent = 0  # datagrams that the host would not take
        self._clock = clock
        self._after_batch = after_batch
        self._on_readable = self._read_sparingly if short_batches else self.read
        self._single_reads = 0  # that are left
        self._buffer = _read_buffer.view
        # A stream's datagrams come with the same ancillary data, which is looked into only once.
        self._last_extras: list[sockets.Ancillary] = []
        self._last_source: Any = None
        self._last_sender: Any = None  # that source's host and port
        self._last_class = 0
        self._on_datagram = on_datagram
        self._on_refused = on_refused
        peer = resolve(peer) if peer else None
        is_group = peer is not None and sockets.is_group(peer.host)
        self._socket = _open(listen, peer, from_anyone, local)
        self.address = Address(*self._socket.getsockname()[:2])
        self._target = _native(peer) if peer and (is_group or from_anyone) else None
        self._segments = sys.platform == "linux" and not is_group
        self._queues_errors = from_anyone and sockets.QUEUES_ERRORS and not is_group
        if self._queues_errors:
            sockets.ask_for_errors(self._socket)
        self._reached: dict[Address, sockets.Ancillary] = {}  # by source
        self._tells_marks = marks or dscp
        self._has_ancillary = self._tells_marks and sockets.tells_class()
        if self._has_ancillary:
            sockets.ask_for_class(self._socket)
        if listen and self.address.host in _EVERY_ADDRESS:
            self._has_ancillary |= sockets.ask_for_address_reached(self._socket)
        self._traffic_class = 0  # of what it sends
        self._overflowed: int | None = None
        self._loop = asyncio.get_running_loop()
        self._watch()

    def _watch(self) -> None:
        self._will_watch = False
        if (descriptor := self._socket.fileno()) >= 0:
            self._loop.remove_reader(descriptor)
            self._loop.add_reader(descriptor, self._on_readable)

    def _note_error(self, error: OSError) -> None:
        """Take in an ICMP error about something that the socket sent."""
        if self._queues_errors:
            sockets.clear_errors(self._socket)
        if not self._will_watch:  # uvloop stops watching a socket that errs
            self._will_watch = True
            self._loop.call_soon(self._watch)
        self.error = error
        self._on_refused()

    def _read_sparingly(self) -> None:
        """Read one datagram if they have been coming singly. The loop calls again if more wait."""
        if self._single_reads:
            self._single_reads -= 1
            self.read(1)
        elif self.read() == 1:
            self._single_reads = _SINGLE_READS

    def read(self, most: int = _BATCH) -> int:
        """Hand over a batch of waiting datagrams, and say how many there were."""
        udp, clock, on_datagram, buffer = self._socket, self._clock, self._on_datagram, self._buffer
        count, extras = 0, self._last_extras
        while count < most:
            try:
                if self._has_ancillary:
                    size, extras, _, source = udp.recvmsg_into((buffer,), _ANCILLARY_BYTES)
                else:
                    size, source = udp.recvfrom_into(buffer)
            except BlockingIOError:
                break
            except OSError as error:
                self._note_error(error)
                break
            count += 1
            if extras != self._last_extras or source != self._last_source:
                self._last_extras, self._last_source = extras, source
                self._last_sender = source[:2]
                self._last_class = self._take_ancillary(self._last_sender, extras)
            if self._tells_marks:
                on_datagram(clock(), buffer[:size].tobytes(), self._last_sender, self._last_class)
            else:
                on_datagram(clock(), buffer[:size].tobytes(), self._last_sender)
        self._after_batch()
        return count

    def read_all(self) -> None:
        """Hand over all that waits now. Under a flood, stop after as many as a buffer can hold."""
        for _ in range(_BATCHES_IN_BUFFER):
            if self.read() < _BATCH:
                return

    @property
    def overflowed(self) -> int | None:
        """The number of datagrams that the host dropped unread. It stands once the port is
        closed."""
        if self._socket.fileno() >= 0:
            self._overflowed = sockets.overflowed(self._socket)
        return self._overflowed

    def _take_ancillary(self, source: Address, extras: list[sockets.Ancillary]) -> int:
        """Keep the address that a datagram reached, and return its byte of DSCP and ECN."""
        traffic_class = 0
        for extra in extras:
            level, kind, data = extra
            if (level, kind) in sockets.ADDRESS_REACHED:
                self._reached.pop(source, None)  # so that the one heard longest ago is first
                self._reached[source] = extra
            else:
                traffic_class = max(data)  # a byte, or an integer in either byte order
        if len(self._reached) > _MAX_SOURCES:
            del self._reached[next(iter(self._reached))]
        return traffic_class

    def mark(self, traffic_class: int) -> None:
        """Give what is sent from now on this byte of DSCP and ECN."""
        if traffic_class != self._traffic_class:
            self._traffic_class = traffic_class
            sockets.set_class(self._socket, traffic_class)

    def send(self, datagram: bytes, to: Address | None = None) -> None:
        """Send a datagram. One that the host will not take is lost, as it would be on any
        network, and counts as `unsent`."""
        if to and (reached := self._reached.get(to)):
            # It fails if what was reached is a broadcast address, or is ours no longer.
            with contextlib.suppress(OSError):
                self._socket.sendmsg([datagram], [sockets.leaving_from(reached)], 0, to)
                return
        target = to or self._target
        try:
            self._send_once(datagram, target)
        except OSError as error:
            if self._may_be_icmp(error):
                self._note_error(error)
            # An error about an earlier datagram keeps this one from leaving, but only once.
            try:
                self._send_once(datagram, target)
            except OSError as again:
                self.unsent += 1
                if self._may_be_icmp(again):
                    self._note_error(again)

    def _may_be_icmp(self, error: OSError) -> bool:
        if self._queues_errors:
            return not isinstance(error, BlockingIOError)
        return isinstance(error, ConnectionError)

    def _send_once(self, datagram: bytes, target: tuple[Any, ...] | None) -> None:
        if target:
            self._socket.sendto(datagram, target)
        else:
            self._socket.send(datagram)

    def send_all(self, datagrams: list[bytes]) -> None:
        """Send datagrams to the peer. On Linux, a run of equal size goes down the stack as one (UDP
        GSO)."""
        if len(datagrams) == 1:
            return self.send(datagrams[0])
        for size, run in groupby(datagrams, len):
            alike = list(run)
            at = 0
            while self._segments and len(alike) - at > 1 and 0 < size <= _MAX_SEGMENT_BYTES:
                some = alike[at : at + _MAX_SEGMENTS]
                option = socket.IPPROTO_UDP, _UDP_SEGMENT, struct.pack("H", size)
                try:
                    if self._target:
                        self._socket.sendmsg(some, [option], 0, self._target)
                    else:
                        self._socket.sendmsg(some, [option])
                except OSError as error:
                    self._segments = isinstance(error, BlockingIOError | ConnectionError)
                    if self._may_be_icmp(error):
                        self._note_error(error)
                    break
                at += len(some)
            for datagram in alike[at:]:
                self.send(datagram)

    def close(self) -> None:
        self._overflowed = self.overflowed
        self._loop.remove_reader(self._socket.fileno())
        self._socket.close()


def _open(
    listen: Address | None,
    peer: Address | None,
    from_anyone: bool = False,
    local: str | None = None,
) -> socket.socket:
    if peer and peer.port == 0:
        raise BadInput(f"cannot send to {peer}; use a port from 1 to 65535")
    address = resolve(listen or peer or Address(LOOPBACK, 0))
    family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
    is_group = sockets.is_group(address.host)
    udp = None
    try:
        udp = socket.socket(family, socket.SOCK_DGRAM)
        native = _native(address)
        udp.setblocking(False)
        sockets.enlarge_buffers(udp)
        if listen and is_group:
            interface = native[3] if family == socket.AF_INET6 else 0
            sockets.join(udp, address.host.partition("%")[0], address.port, interface)
        elif listen:
            udp.bind(native)
        elif local:
            _leave_from(udp, local)
            if not is_group:
                udp.connect(native)
        elif is_group or from_anyone:  # a group's members answer from addresses of their own
            with socket.socket(family, socket.SOCK_DGRAM) as probe:
                probe.connect(native)
                own_host, _, *scope = probe.getsockname()
            # Only the address that leads to the peer, so a link on loopback stays there.
            udp.bind(("", 0) if is_group else (own_host, 0, *scope))
        else:
            udp.connect(native)
    except OSError as error:
        if udp:
            udp.close()
        verb = "listen on" if listen else "send to"
        hint = f" (from {local})" if local else ""
        if is_group and error.errno in _NO_ROUTE:
            hint = "; a multicast group needs a route"
            if family == socket.AF_INET6:
                hint += ", or an interface as in [ff02::1234%eth0]:5004"
        raise FramemendError(f"cannot {verb} {address}: {error.strerror}{hint}") from None
    return udp


def _leave_from(udp: socket.socket, local: str) -> None:
    """Bind a socket to an address of this host, or to an interface."""
    if sockets.is_address(local):
        udp.bind(_native(Address(local, 0)))
    else:
        sockets.bind_to_interface(udp, local)


def _native(address: Address) -> tuple[Any, ...]:
    """Return an address as a socket takes it. An IPv6 address may name its interface after a %."""
    if "%" in address.host:
        return socket.getaddrinfo(address.host, address.port, type=socket.SOCK_DGRAM)[0][4]
    return (*address, 0, 0) if ":" in address.host else address


class Timer:
    """Calls back at a deadline, which costs less than waking a task.

    uvloop's timers can fire a millisecond early, so callers check the time again. One that `spins`
    calls back at the loop's next turn, whatever its deadline.
    """

    def __init__(self, clock: Clock, on_due: Callable[[], None], *, spins: bool = False) -> None:
        self.deadline = math.inf  # while it is not set
        self._clock = clock
        self._on_due = on_due
        self._spins = spins
        self._loop = asyncio.get_running_loop()
        self._handle: asyncio.Handle | None = None

    def set(self, deadline: float) -> None:
        """Take a finite deadline, in place of any other."""
        if self._handle:
            self._handle.cancel()
        self.deadline = deadline
        if self._spins:
            self._handle = self._loop.call_soon(self._fire)
        else:
            wait_s = max(deadline - self._clock(), _SHORTEST_SLEEP_S)
            self._handle = self._loop.call_later(wait_s, self._fire)

    def cancel(self) -> None:
        if self._handle:
            self._handle.cancel()
        self._handle, self.deadline = None, math.inf

    def _fire(self) -> None:
        self._handle, self.deadline = None, math.inf
        self._on_due()


class Alarm:
    """Sleeps until a deadline, or until it is rung. As with a `Timer`, callers check the time again
    on waking."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._loop = asyncio.get_running_loop()
        self._timer = Timer(clock, self.ring)
        self._rung = self._loop.create_future()

    def ring(self) -> None:
        if not self._rung.done():
            self._rung.set_result(None)

    def hasten(self, deadline: float) -> None:
        """Bring the end of a sleep that is under way forward."""
        if deadline < self._timer.deadline < math.inf:
            self._timer.set(deadline)

    async def sleep_until(self, deadline: float) -> None:
        self._timer.set(min(deadline, self._clock() + _LONGEST_SLEEP_S))
        try:
            await self._rung
        finally:
            self._timer.cancel()
            self._rung = self._loop.create_future()


def run(main: Coroutine[Any, Any, Result]) -> Result:
    """Run on uvloop, or on asyncio's selector loop on Windows, where uvloop does not exist."""
    if sys.platform == "win32":
        new_loop = asyncio.SelectorEventLoop
    else:
        import uvloop

        new_loop = uvloop.new_event_loop
    with asyncio.Runner(loop_factory=new_loop) as runner:
        return runner.run(main)
