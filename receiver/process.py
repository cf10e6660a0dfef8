"""The receiver on a real socket.

The transport half runs on the event loop, and acts on each datagram as it comes. Its events go
in batches to the picture half on a second thread, so slow pixel work delays pictures but loses no
packet and holds up no reply.
"""

import asyncio
import math
import queue
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from typing import NamedTuple

from ..common.errors import BadInput, FramemendError
from ..common.host import short_collections
from ..common.udp import Address, Alarm, Clock, Port
from .core import Receiver
from .decoding.reconstructor import Shown
from .decoding.warmup import warm_up
from .interface import Event, Opened
from .transport_half import Transport

# For which events gather, unless something falls due. Shorter switches threads more often; longer
# leaves the picture half less time to work ahead.
_BATCH_S = 0.012
_SILENCE_S = 10.0  # then the sender is given up; shorter ends a run in a long outage
_MAX_BACKLOG_BYTES = 128 << 20  # more are dropped, as a full socket would
_EVENT_BYTES = 250  # what a waiting datagram is taken to cost beyond its length
# RTP that holds no video ends the wait if there are this many datagrams to each stray. Amid more
# strays it may be noise, and a stream may yet come.
_RECEIVED_PER_STRAY = 20

_Arrival = tuple[float, bytes]


class _Batch(NamedTuple):
    events: list[Event]
    arrivals: list[_Arrival]  # the datagrams that were of use
    timed: bool  # false once the clock is no longer waited for


async def serve(
    receiver: Receiver,
    *,
    listen: Address,
    wait_s: float,
    stop: threading.Event,
    linger_s: float = 0.3,
    on_listening: Callable[[Address], None],
    on_shown: Callable[[Shown, bool], None],
    on_datagram: Callable[[float, bytes], None] = lambda now, datagram: None,
    clock: Clock = time.monotonic,
) -> None:
    """Receive one stream. `on_shown` also hears whether the host was too slow for that frame.

    Stragglers are counted for `linger_s` after the last frame, or until `stop` is set.
    """
    transport = receiver.transport
    pictures = _PictureThread(receiver, clock, on_shown, on_datagram)
    network = _SocketThread(receiver, pictures, listen, clock)
    with closing(network.port), closing(pictures):
        worker = asyncio.create_task(asyncio.to_thread(pictures.work, network.wake))
        started = clock()
        leave_at = math.inf
        try:
            on_listening(network.port.address)
            while not (stop.is_set() or worker.done() or clock() >= leave_at):
                await network.sleep()
                network.port.read()  # so that no deadline overtakes a datagram that is already here
                now = clock()
                network.exchange(now)
                if transport.done:
                    leave_at = min(leave_at, now + linger_s)
                elif transport.stream is None and transport.bare.is_sure:
                    raise FramemendError(transport.bare.refusal)
                elif transport.last_heard is None:
                    _check_wait(transport, now - started, wait_s)
                else:
                    _check_silence(transport, now - transport.last_heard, wait_s)
            while stop.is_set() and not worker.done() and network.port.read():
                pass
        finally:
            network.exchange(math.inf)
            pictures.batches.put(None)
            await worker
            network.exchange(math.inf)


class _PictureThread:
    """Feeds `batches` to the picture half until it gets None."""

    def __init__(
        self,
        receiver: Receiver,
        clock: Clock,
        on_shown: Callable[[Shown, bool], None],
        on_datagram: Callable[[float, bytes], None],
    ) -> None:
        self.batches: queue.SimpleQueue[_Batch | None] = queue.SimpleQueue()
        self.bytes_taken = 0  # written by this thread alone
        self._transport = receiver.transport
        self._playback = receiver.playback
        self._clock = clock
        self._on_shown = on_shown
        self._on_datagram = on_datagram
        self._until_closed = ExitStack()

    def work(self, on_news: Callable[[], None]) -> None:
        playback = self._playback
        while batch := self.batches.get():
            for now, datagram in batch.arrivals:
                self.bytes_taken += len(datagram) + _EVENT_BYTES
                self._on_datagram(now, datagram)
            for shown in playback.feed(batch.events, self._prepare):
                self._on_shown(shown, batch.timed and self._is_slow(shown))
            if playback.news:
                on_news()
            while self.batches.empty() and playback.work_ahead():
                pass

    def close(self) -> None:
        self._until_closed.close()

    def _prepare(self, stream: Opened) -> None:
        warm_up(stream.scenario, stream.video)
        self._until_closed.enter_context(short_collections())

    def _is_slow(self, shown: Shown) -> bool:
        """Whether the next frame is due already, and was not so before the stream was joined."""
        if shown.damaged is not None:  # a still, which no frame follows
            return False
        transport = self._transport
        return self._clock() > transport.clock.due(shown.frame + 1) > transport.joined_at


class _SocketThread:
    """The event loop's part: it joins the port to the transport half, and that to the pictures."""

    def __init__(
        self, receiver: Receiver, pictures: _PictureThread, listen: Address, clock: Clock
    ) -> None:
        self._transport = receiver.transport
        self._news = receiver.playback.news
        self._pictures = pictures
        self._clock = clock
        self._loop = asyncio.get_running_loop()
        self._alarm = Alarm(clock)
        self._wakes_at = math.inf
        self._arrivals: list[_Arrival] = []  # since the last batch
        self._bytes_given = 0  # to the picture thread
        self.port = Port(self._take, listen=listen, clock=clock, after_batch=self._after_reading)

    async def sleep(self) -> None:
        self._wakes_at = self._transport.deadline
        if self._transport.needs_polling:
            self._wakes_at = min(self._wakes_at, self._clock() + _BATCH_S)
        await self._alarm.sleep_until(self._wakes_at)

    def wake(self) -> None:
        """End the event loop's sleep. The picture thread calls it."""
        self._loop.call_soon_threadsafe(self._alarm.ring)

    def exchange(self, now: float) -> None:
        """Take the picture half's news, do what is due, and give it the next batch."""
        transport = self._transport
        while self._news:
            transport.hear(now, self._news.popleft())
        transport.poll(now)
        self._reply()
        if transport.events or self._arrivals:
            batch = _Batch(transport.events.copy(), self._arrivals, timed=now < math.inf)
            self._pictures.batches.put(batch)
            transport.events.clear()
            self._arrivals = []

    def _take(self, now: float, datagram: bytes, source: Address) -> None:
        if self._bytes_given - self._pictures.bytes_taken >= _MAX_BACKLOG_BYTES:
            return
        if self._transport.receive(now, datagram, source):
            self._bytes_given += len(datagram) + _EVENT_BYTES
            self._arrivals.append((now, datagram))

    def _after_reading(self) -> None:
        self._reply()
        at = min(self._transport.deadline, self._clock() + _BATCH_S)
        if at < self._wakes_at:
            self._wakes_at = at
            self._alarm.hasten(at)

    def _reply(self) -> None:
        outbox = self._transport.outbox
        while outbox:
            datagram, address = outbox.pop(0)
            self.port.send(datagram, address)


def _check_wait(transport: Transport, waited_s: float, wait_s: float) -> None:
    """Raise if there is no more point in waiting for a stream to begin."""
    counts = transport.counts
    if transport.refusal:
        raise BadInput(f"cannot receive the stream on offer: {transport.refusal}")
    if waited_s > wait_s:
        heard = f"; {counts.stray} datagrams were of no use" if counts.stray else ""
        if transport.bare.refusal:
            heard = f"; {transport.bare.refusal}"
        raise FramemendError(f"no stream came in {wait_s:g} s{heard}")
    if transport.ambiguity and counts.received > _RECEIVED_PER_STRAY * counts.stray:
        raise FramemendError(transport.ambiguity)


def _check_silence(transport: Transport, silent_s: float, wait_s: float) -> None:
    """Raise if the sender of an accepted stream is silent too long before its totals come."""
    if not transport.accepted or transport.counts.packets_sent is not None:
        return
    if transport.counts.frames_sent:
        patience_s = max(_SILENCE_S, 2 * transport.clock.interval_s)
    else:  # until the stream is under way, the path's own delay passes in silence too
        patience_s = wait_s
    if silent_s > patience_s and not transport.assume_end():
        raise FramemendError(f"the sender fell silent for {patience_s:g} s before the stream's end")
