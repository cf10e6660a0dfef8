"""The sender on a real socket. Frames are coded on a thread of their own."""

import asyncio
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack

from ..common.errors import FramemendError
from ..common.host import short_collections
from ..common.udp import Address, Alarm, Clock, Port
from .interface import Code, CodedFrame
from .transport.core import Sender
from .transport.pacer import SentFrame
from .transport.packetizer import PacketizedFrame


async def serve(
    sender: Sender,
    code: Code,
    *,
    to: Address,
    wait_s: float,
    stop: threading.Event,
    on_frame: Callable[[SentFrame], None],
    on_coded: Callable[[PacketizedFrame], None] = lambda frame: None,
    clock: Clock = time.monotonic,
) -> None:
    """Send the stream, or as much of it as comes before `stop` is set."""
    alarm = Alarm(clock)

    def on_reply(now: float, datagram: bytes, _source: Address) -> None:
        sender.receive(now, datagram)
        alarm.ring()

    coding: asyncio.Task[CodedFrame | None] | None = None
    give_up_at = clock() + wait_s
    with ExitStack() as stack:
        port = Port(on_reply, peer=to, on_refused=sender.handshake.refused, clock=clock)
        stack.callback(port.close)
        stack.enter_context(short_collections())
        while not sender.done:
            if stop.is_set():
                if sender.handshake.started_at is None:
                    break
                sender.cut_short()
            if sender.is_about_to_capture:
                # A large key frame on a cold encoder can take all of the play-out delay, and there
                # is no picture before it to show. So the stream's clock starts once it is coded.
                coding = asyncio.create_task(asyncio.to_thread(code, sender.request()))
                await coding
                sender.handshake.started_at = now = clock()
                port.send_all(sender.poll(now))
            if coding and coding.done():
                if frame := sender.add_frame(coding.result()):
                    on_coded(frame)
                coding = None
                if sender.handshake.started_at is None:  # the first frames load what the rest need
                    stack.enter_context(short_collections())
            now = clock()
            if sender.handshake.started_at is None and now > give_up_at:
                raise FramemendError(
                    f"no receiver at {to} after {wait_s:g} s; is one running, and free?"
                )
            port.send_all(sender.poll(now))
            if coding is None and sender.wants_frame:
                coding = asyncio.create_task(asyncio.to_thread(code, sender.request()))
                coding.add_done_callback(lambda _: alarm.ring())
            while sender.log:
                on_frame(sender.log.pop(0))
            await alarm.sleep_until(sender.deadline)
