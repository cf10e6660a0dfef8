"""The sender's sockets, one for each link.

A modem may be unplugged at the start, and come back with another address. So among several links,
one whose socket cannot be opened, or can no longer send, is only down: it is opened anew from time
to time. Its datagrams are lost meanwhile, as they would be on any dead link.

A socket keeps the address that it was opened with, and may go on sending from a wrong one with no
error: Linux lends an interface that has no address yet that of another. So a link that hears
nothing is opened anew too, and takes the new socket if that has another address.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from itertools import groupby

from ..common.errors import BadInput, FramemendError
from ..common.route import Route
from ..common.udp import Address, Clock, Port
from ..common.wire.bonding import link_of

_REOPEN_EVERY_S = 0.25  # more is slow to use a link that has returned; less only costs system calls


class Sockets:
    """Holds a port for each route, and sends each datagram through the one that its link header
    names. `process.serve` makes it on the running loop."""

    def __init__(
        self,
        routes: Sequence[Route],
        on_reply: Callable[[float, bytes], None],
        on_refused: Callable[[], None],
        clock: Clock,
        on_down: Callable[[str], None],
    ) -> None:
        """`on_refused` hears when no link reaches a receiver, and `on_down` why a link could not be
        opened at the start. If none can, that is an error."""
        self._routes = routes
        self._on_reply = on_reply
        self._on_refused = on_refused
        self._clock = clock
        self._ports: list[Port | None] = [None] * len(routes)
        self._opened_at = [-math.inf] * len(routes)
        self._heard_at = [-math.inf] * len(routes)
        self._refused: set[int] = set()
        failures = [failure for link in range(len(routes)) if (failure := self._open(link))]
        if len(failures) == len(routes):
            raise failures[0]
        for failure in failures:
            on_down(str(failure))

    def send_all(self, datagrams: list[bytes]) -> None:
        for link, run in groupby(datagrams, link_of):
            has_failed = True
            if port := self._ports[link]:
                unsent = port.unsent
                port.send_all(list(run))
                has_failed = port.unsent != unsent
            if max(self._opened_at[link], self._heard_at[link]) < self._clock() - _REOPEN_EVERY_S:
                with suppress(BadInput):  # an IPv6 address names an interface that has gone
                    self._open(link, has_failed=has_failed)

    def close(self) -> None:
        for port in filter(None, self._ports):
            port.close()

    def _open(self, link: int, *, has_failed: bool = False) -> FramemendError | None:
        """Give a link a new socket, unless its own is as good. If it cannot have one, return why,
        and keep any that it has."""
        route = self._routes[link]
        self._opened_at[link] = self._clock()
        try:
            port = Port(
                partial(self._hear, link),
                peer=route.to,
                local=route.local,
                on_refused=partial(self._note_refusal, link),
                clock=self._clock,
            )
        except BadInput:
            raise
        except FramemendError as error:
            return error
        old = self._ports[link]
        # An interface that is plugged in again is another one, though its address may be the same.
        if old and old.address.host == port.address.host and not (has_failed and route.local):
            port.close()
            return None
        if old:
            old.close()
        self._ports[link] = port
        return None

    def _hear(self, link: int, now: float, datagram: bytes, _source: Address) -> None:
        self._heard_at[link] = now
        self._on_reply(now, datagram)

    def _note_refusal(self, link: int) -> None:
        self._refused.add(link)
        if all(port is None or each in self._refused for each, port in enumerate(self._ports)):
            self._refused.clear()
            self._on_refused()
