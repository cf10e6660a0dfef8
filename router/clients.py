"""The router's sockets towards the destination. As a NAT does, it gives each client a port of its
own, and whatever reaches that port, from any address, is a reply to that client."""

import sys
from collections import OrderedDict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from itertools import groupby
from operator import attrgetter

from ..common import sockets
from ..common.errors import FramemendError
from ..common.udp import Address, Clock, Port
from ..common.wire import messages
from .packet import RoutedPacket

_MAX_CLIENTS = 16_384  # over half of the ports that Linux hands out
_OTHER_FILES = 48  # twice what a router has open beside its clients' sockets
_IDLE_S = 30.0  # before a client's port may go to another, as in Linux's connection tracking
_FLOW = attrgetter("client", "traffic_class")

OnReply = Callable[[float, bytes, Address | None, int], None]  # as `Router.receive`


@dataclass
class _Client:
    port: Port
    used_at: float  # by a datagram either way
    in_handshake: bool = False


class Clients:
    """Holds a socket for each client. `Relay` sends through it, and hears of each reply."""

    def __init__(
        self,
        destination: Address,
        on_reply: OnReply,
        after_replies: Callable[[], None],
        clock: Clock,
    ) -> None:
        self._destination = destination
        self._on_reply = on_reply
        self._after_replies = after_replies
        self._clock = clock
        self._clients = OrderedDict[Address | None, _Client]()  # the one used longest ago is first
        self._overflowed_before = 0  # in sockets that have been closed
        self._unsent_before = 0  # by those, and for want of a socket

    def send(self, now: float, packets: list[RoutedPacket]) -> None:
        """Send each packet from its client's socket."""
        if len(packets) == 1:
            return self._send_alike(now, packets[0], [packets[0].datagram])
        for _, run in groupby(packets, _FLOW):
            alike = list(run)
            self._send_alike(now, alike[-1], [packet.datagram for packet in alike])

    def _send_alike(self, now: float, last: RoutedPacket, datagrams: list[bytes]) -> None:
        """Send datagrams of one client and one traffic class, which end with that packet's."""
        address, message = last.client, last.message
        in_handshake = (
            message is not None and isinstance(message, messages.Session) and message.frame is None
        )
        client = self._clients.get(address) or self._admit(address, in_handshake)
        if client is None:
            self._unsent_before += len(datagrams)
            return
        client.in_handshake = in_handshake
        client.used_at = now
        self._clients.move_to_end(address)
        client.port.mark(last.traffic_class)
        client.port.send_all(datagrams)

    def read_all(self) -> None:
        for client in list(self._clients.values()):
            client.port.read_all()

    @property
    def overflowed(self) -> int:
        """The number of replies that the host dropped unread."""
        ports = (client.port for client in self._clients.values())
        return self._overflowed_before + sum(port.overflowed or 0 for port in ports)

    @property
    def unsent(self) -> int:
        """The number of clients' datagrams that the host would not send."""
        return self._unsent_before + sum(client.port.unsent for client in self._clients.values())

    def close(self) -> None:
        for client in self._clients.values():
            client.port.close()

    def _admit(self, address: Address | None, in_handshake: bool) -> _Client | None:
        """Give a new client a socket, or return None if there is none to be had."""

        def on_reply(now: float, reply: bytes, _source: object, traffic_class: int) -> None:
            client.used_at = now
            self._clients.move_to_end(address)
            self._on_reply(now, reply, address, traffic_class)

        def on_refused() -> None:
            if client.in_handshake:
                self._on_reply(self._clock(), messages.pack(messages.Nobody()), address, 0)
                self._after_replies()

        if not (_has_room_for(len(self._clients) + 1) or self._close_an_idle_one()):
            return None
        try:
            port = Port(
                on_reply,
                peer=self._destination,
                on_refused=on_refused,
                clock=self._clock,
                after_batch=self._after_replies,
                short_batches=True,
                marks=True,
                # Our own sender must hear of a refusal, which some systems tell a connected
                # socket alone.
                from_anyone=sockets.QUEUES_ERRORS or not in_handshake,
            )
        except FramemendError:
            self._close_an_idle_one()  # for the client's next datagram
            return None
        client = self._clients[address] = _Client(port, self._clock())
        return client

    def _close_an_idle_one(self) -> bool:
        """Close the socket that was used longest ago, unless even that is still in use."""
        for address, client in self._clients.items():
            if self._clock() - client.used_at < _IDLE_S:
                return False
            client.port.close()
            self._overflowed_before += client.port.overflowed or 0
            self._unsent_before += client.port.unsent
            del self._clients[address]
            return True
        return False


def _has_room_for(clients: int) -> bool:
    """Whether so many can have a socket. The limit on open files is raised for them if it can be,
    since it starts at 256 on macOS and often at 1024 on Linux."""
    if sys.platform == "win32":
        return clients + _OTHER_FILES <= 512  # what its `select` can watch
    import resource

    if clients > _MAX_CLIENTS:
        return False
    files = clients + _OTHER_FILES
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if clients == 1 or soft == resource.RLIM_INFINITY or files <= soft:
        return True
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (files, hard))
        return True
    return False
