"""The receiver on a real socket.

The event loop only stamps datagrams, and at each tick of the clock queues those that have come. A
second thread feeds that queue to the core, so slow pixel work delays pictures but loses no packet.
"""

import asyncio
import math
import queue
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing

from ..common.errors import BadInput, FramemendError
from ..common.host import short_collections
from ..common.udp import Address, Clock, Port
from ..common.wire import messages
from .core import Receiver
from .mender import Shown
from .warmup import warm_up

_TICK_S = 0.004
_SILENCE_S = 10.0
_MAX_BACKLOG_BYTES = 128 << 20  # more are dropped, as a full socket would
_EVENT_BYTES = 250

_Event = tuple[float, bytes | None, Address | None]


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
    batches: queue.SimpleQueue[list[_Event] | None] = queue.SimpleQueue()
    batch: list[_Event] = []
    bytes_in = bytes_out = 0  # each is written by one thread

    def enqueue(now: float, datagram: bytes | None = None, source: Address | None = None) -> None:
        nonlocal bytes_in
        if bytes_in - bytes_out < _MAX_BACKLOG_BYTES:
            bytes_in += len(datagram or b"") + _EVENT_BYTES
            batch.append((now, datagram, source))

    def hand_over() -> None:
        batches.put(batch.copy())
        batch.clear()

    def events() -> Iterator[_Event]:
        while (taken := batches.get()) is not None:
            yield from taken
            while batches.empty() and receiver.work_ahead():
                pass

    def work() -> None:
        nonlocal bytes_out
        started, leave_at = clock(), math.inf
        try:
            for now, datagram, source in events():
                if now >= leave_at:
                    break
                bytes_out += len(datagram or b"") + _EVENT_BYTES
                # Ticks are often enough for frames that can be shown early.
                for shown in (
                    receiver.poll(now) if datagram is None or now >= receiver.deadline else ()
                ):
                    slow = clock() > receiver.due(shown.frame + 1) > receiver.joined_at
                    on_shown(shown, slow and not receiver.video.still)  # no frame follows a still
                while receiver.reports:
                    port.send(receiver.reports.pop(0), receiver.sender)
                if datagram is not None:
                    joined, strays = receiver.session, receiver.counts.stray
                    reply = receiver.receive(now, datagram, source)
                    if receiver.session and not joined:
                        port.send(messages.pack(messages.Preparing()), source)
                        warm_up(receiver.scenario, receiver.video)
                        stack.enter_context(short_collections())
                    if receiver.counts.stray == strays:
                        on_datagram(now, datagram)
                    if reply:
                        port.send(reply, source)
                elif receiver.done:
                    leave_at = min(leave_at, now + linger_s)
                else:
                    _check_silence(receiver, now, started, wait_s)
        finally:
            for shown in receiver.finish():
                on_shown(shown, False)

    with closing(Port(enqueue, listen=listen, clock=clock)) as port, ExitStack() as stack:
        worker = asyncio.create_task(asyncio.to_thread(work))
        try:
            on_listening(port.address)
            while not (stop.is_set() or worker.done()):
                await asyncio.sleep(_TICK_S)
                port.read()  # so that no tick overtakes a datagram that is already here
                enqueue(clock())
                hand_over()
            while not worker.done() and port.read():
                pass
        finally:
            hand_over()
            batches.put(None)
            await worker


def _check_silence(receiver: Receiver, now: float, started: float, wait_s: float) -> None:
    if receiver.last_heard is None:
        if receiver.refusal:
            raise BadInput(f"cannot receive the stream on offer: {receiver.refusal}")
        if now - started > wait_s:
            strays = receiver.counts.stray
            heard = f"; {strays} datagrams were of no use" if strays else ""
            raise FramemendError(f"no stream came in {wait_s:g} s{heard}")
        if receiver.puzzle and receiver.counts.received > 20 * receiver.counts.stray:
            raise FramemendError(receiver.puzzle)
        return
    if receiver.session is None:  # another program's, and not understood yet
        return
    # Until the stream is under way, the path's own delay passes in silence too.
    patience_s = (
        max(_SILENCE_S, float(2 / receiver.video.fps)) if receiver.counts.frames_sent else wait_s
    )
    if now - receiver.last_heard > patience_s and receiver.counts.packets_sent is None:
        raise FramemendError(f"the sender fell silent for {patience_s:g} s before the stream's end")
