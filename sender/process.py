"""The sender on real sockets, one for each link. Frames are coded on a thread of their own."""

import asyncio
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack

from ..common.errors import FramemendError
from ..common.host import short_collections
from ..common.route import Route
from ..common.udp import Alarm, Clock
from .interface import Code, CodedFrame
from .sockets import Sockets
from .transport.core import Sender
from .transport.pacer import SentFrame
from .transport.packetizer import PacketizedFrame


async def serve(
    sender: Sender,
    code: Code,
    *,
    to: Sequence[Route],
    wait_s: float,
    stop: threading.Event,
    on_frame: Callable[[SentFrame], None],
    on_coded: Callable[[PacketizedFrame], None] = lambda frame: None,
    on_down: Callable[[str], None] = lambda why: None,
    clock: Clock = time.monotonic,
) -> None:
    """Send the stream, or as much of it as comes before `stop` is set.

    `to` has a route for each link, or one that they all take. `on_down` hears why a link among
    several could not be opened at the start.
    """
    alarm, loop = Alarm(clock), asyncio.get_running_loop()

    def on_reply(now: float, datagram: bytes) -> None:
        sender.receive(now, datagram)
        alarm.ring()

    coding: asyncio.Future[CodedFrame | None] | None = None
    give_up_at = clock() + wait_s
    with ExitStack() as stack:
        routes = to if len(to) > 1 else [*to] * sender.links
        sockets = Sockets(routes, on_reply, sender.handshake.refused, clock, on_down)
        stack.callback(sockets.close)
        stack.enter_context(short_collections())
        while not sender.done:
            if stop.is_set():
                if sender.handshake.started_at is None:
                    break
                sender.cut_short()
            if sender.is_about_to_capture:
                # A large key frame on a cold encoder can take all of the play-out delay, and there
                # is no picture before it to show. So the stream's clock starts once it is coded.
                asked_at = clock()
                coding = loop.run_in_executor(None, code, sender.request())
                await coding
                sender.start(asked_at, now := clock())
                sockets.send_all(sender.poll(now))
            if coding and coding.done():
                if frame := sender.add_frame(coding.result()):
                    on_coded(frame)
                coding = None
                if sender.handshake.started_at is None:  # the first frames load what the rest need
                    stack.enter_context(short_collections())
            now = clock()
            if sender.handshake.started_at is None and now > give_up_at:
                where = " or ".join(dict.fromkeys(str(route.to) for route in to))
                raise FramemendError(
                    f"no receiver at {where} after {wait_s:g} s; is one running, and free?"
                )
            sockets.send_all(sender.poll(now))
            if coding is None and sender.wants_frame:
                coding = loop.run_in_executor(None, code, sender.request())
                coding.add_done_callback(lambda _: alarm.ring())
            while sender.log:
                on_frame(sender.log.pop(0))
            await alarm.sleep_until(sender.deadline)
