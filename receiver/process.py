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

from ..common.errors import BadInput, FramemendError
from ..common.host import short_collections
from ..common.udp import Address, Alarm, Clock, Port
from .core import Receiver
from .decoding.reconstructor import Shown
from .decoding.warmup import warm_up
from .interface import Event, Opened
from .transport.core import Transport

_BATCH_S = 0.012  # for which events gather, unless something falls due
_SILENCE_S = 10.0
_MAX_BACKLOG_BYTES = 128 << 20  # more are dropped, as a full socket would
_EVENT_BYTES = 250

_Arrivals = list[tuple[float, bytes]]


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
    transport, playback, arrivals = receiver.transport, receiver.playback, _Arrivals()
    batches: queue.SimpleQueue[tuple[list[Event], _Arrivals, bool] | None] = queue.SimpleQueue()
    bytes_in = bytes_out = 0  # each is written by one thread
    alarm, loop, wakes_at = Alarm(clock), asyncio.get_running_loop(), math.inf

    def take(now: float, datagram: bytes, source: Address) -> None:
        nonlocal bytes_in
        if bytes_in - bytes_out < _MAX_BACKLOG_BYTES and transport.receive(now, datagram, source):
            bytes_in += len(datagram) + _EVENT_BYTES
            arrivals.append((now, datagram))

    def reply() -> None:
        while transport.outbox:
            port.send(*transport.outbox.pop(0))

    def after_batch() -> None:
        nonlocal wakes_at
        reply()
        if (at := min(transport.deadline, clock() + _BATCH_S)) < wakes_at:
            alarm.hasten(wakes_at := at)

    def exchange(now: float) -> None:
        while playback.news:
            transport.hear(now, playback.news.popleft())
        transport.poll(now)
        reply()
        if transport.events or arrivals:
            batches.put((transport.events.copy(), arrivals.copy(), now < math.inf))
            transport.events.clear()
            arrivals.clear()

    def prepare(stream: Opened) -> None:
        warm_up(stream.scenario, stream.video)
        stack.enter_context(short_collections())

    def work() -> None:
        nonlocal bytes_out
        while batch := batches.get():
            events, came, timed = batch
            for now, datagram in came:
                bytes_out += len(datagram) + _EVENT_BYTES
                on_datagram(now, datagram)
            for shown in playback.feed(events, prepare):
                slow = clock() > transport.clock.due(shown.frame + 1) > transport.joined_at
                on_shown(shown, timed and slow and shown.damaged is None)  # none follows a still
            if playback.news:
                loop.call_soon_threadsafe(alarm.ring)
            while batches.empty() and playback.work_ahead():
                pass

    port = Port(take, listen=listen, clock=clock, after_batch=after_batch)
    with closing(port), ExitStack() as stack:
        worker = asyncio.create_task(asyncio.to_thread(work))
        started, leave_at = clock(), math.inf
        try:
            on_listening(port.address)
            while not (stop.is_set() or worker.done() or clock() >= leave_at):
                polls_at = clock() + _BATCH_S if transport.needs_polling else math.inf
                await alarm.sleep_until(wakes_at := min(transport.deadline, polls_at))
                port.read()  # so that no deadline overtakes a datagram that is already here
                exchange(now := clock())
                if transport.done:
                    leave_at = min(leave_at, now + linger_s)
                else:
                    _check_silence(transport, now, started, wait_s)
            while stop.is_set() and not worker.done() and port.read():
                pass
        finally:
            exchange(math.inf)
            batches.put(None)
            await worker
            exchange(math.inf)


def _check_silence(transport: Transport, now: float, started: float, wait_s: float) -> None:
    counts = transport.counts
    if transport.last_heard is None:
        if transport.refusal:
            raise BadInput(f"cannot receive the stream on offer: {transport.refusal}")
        if now - started > wait_s:
            heard = f"; {counts.stray} datagrams were of no use" if counts.stray else ""
            raise FramemendError(f"no stream came in {wait_s:g} s{heard}")
        if transport.ambiguity and counts.received > 20 * counts.stray:
            raise FramemendError(transport.ambiguity)
    elif transport.accepted and counts.packets_sent is None:
        # Until the stream is under way, the path's own delay passes in silence too.
        patience_s = (
            max(_SILENCE_S, 2 * transport.clock.interval_s) if counts.frames_sent else wait_s
        )
        if now - transport.last_heard > patience_s and not transport.assume_end():
            raise FramemendError(
                f"the sender fell silent for {patience_s:g} s before the stream's end"
            )
