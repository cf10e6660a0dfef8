"""The routers of one trial run, with the rival's processes around it."""

import asyncio
import math
import random
import socket
import tempfile
import threading
import time
from collections.abc import AsyncIterator, Collection, Coroutine
from contextlib import suppress
from copy import deepcopy
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any, Self, TypeVar

from ...common.errors import FramemendError
from ...common.patterns import pattern_text
from ...common.udp import LOOPBACK, Address
from ...router.addresses import Addresses
from ...router.ending import Ending
from ...router.process import serve
from ...router.settling import SettlingNetwork
from ..drive.interrupt import INTERRUPTED
from ..drive.journal import Journal, entries
from .interface import Testbed, Traffic
from .processes import Processes

_Result = TypeVar("_Result")

# For a program to start, and with one that has fallen silent. Less would end a browser that starts
# slowly on a busy host, and more keeps the user waiting for one that hangs.
PATIENCE_S = 20.0
_POLL_S = 0.05  # how soon a death or Ctrl-C is noticed; the router shares this thread
_DYING_S = 0.2  # for a process that broke its pipe to end, so that its own error can be told
_HELD_UP_S = 0.01  # a frame that is handed over later counts as held up; timers err by far less
_PORTS = range(10_000, 32_000, 2)  # below those that the kernel hands out; even, as RTP's are
_next_port = count(random.randrange(len(_PORTS)))


def free_port() -> int:
    """Return a free UDP port, for a program that has to be told where to listen."""
    for _ in _PORTS:
        port = _PORTS[next(_next_port) % len(_PORTS)]
        with suppress(OSError), socket.socket(type=socket.SOCK_DGRAM) as probe:
            probe.bind((LOOPBACK, port))
            return port
    raise FramemendError("no UDP port is free")


class TrialRouter:
    """Routes a rival's packets both ways, starts the clip's clock, counts while the clip lasts, and
    notices a rival that dies or hangs.

    A rival enters one for each trial run, calls `route_to` for each link that it may take, starts
    its `processes`, and hands over the `frames` within `watching`. Leaving it ends the processes,
    and `traffic` has the counts.
    """

    def __init__(self, testbed: Testbed, *, adapts: bool = False) -> None:
        """Make the routers of both ways. Pass `adapts` if the rival fits its rate to the link."""
        self._testbed = testbed
        self._clip = testbed.clip
        self.folder = Path(tempfile.mkdtemp(prefix="trial-", dir=testbed.scratch))
        self.starts_at = math.inf  # the capture of frame 0
        self.cpu_s: float | None = None
        self._held_up = 0
        self._forward = SettlingNetwork(testbed.scenario, adapts=adapts)
        self._back = SettlingNetwork(testbed.scenario, beside=self._forward)
        self._counted: Traffic | None = None  # as the clip ended
        self._serving: list[asyncio.Task[None]] = []
        self._done = threading.Event()
        self._arrivals = Journal(self.folder, "router") if testbed.keep_arrivals else None

    async def __aenter__(self) -> Self:
        self.processes = Processes(self.folder)
        return self

    async def __aexit__(self, *_: object) -> None:
        self._done.set()
        self.processes.close()
        try:
            await asyncio.gather(*self._serving)
        finally:
            if self._arrivals:
                self._arrivals.close()

    def connect_by_quickest(self, links: Collection[int]) -> None:
        """Give these links the least of their delays while the rival connects. It sets its clock by
        its first packet, whichever link that takes, and our receiver by the quickest link."""
        routers = [self._forward.served[link] for link in links]
        for router in routers:
            router.connect_with(min(each.delay_s for each in routers))

    async def route_to(self, port: int, link: int = 0) -> int:
        """Start to route across a link to this port, and return the port to send to."""
        receiver = Address(LOOPBACK, port)
        listening = asyncio.get_running_loop().create_future()
        serving = serve(
            self._forward.served[link],
            self._back.served[link],
            Addresses(listen=Address(LOOPBACK, 0), to=receiver),
            Ending(self._done, drain_s=0),
            on_listening=listening.set_result,
            tap=partial(_note_arrival, self._arrivals, receiver) if self._arrivals else None,
        )
        self._serving.append(task := asyncio.create_task(serving))
        await asyncio.wait([listening, task], return_when=asyncio.FIRST_COMPLETED)
        if task.done():
            task.result()  # raises why it could not listen
        return listening.result().port

    async def frames(self, settle_s: float, after_s: float) -> AsyncIterator[int]:
        """Yield each frame's number at its capture time. The clip begins after `settle_s`."""
        clip = self._clip
        before = clip.frames_in(settle_s)
        length = clip.expected_frames
        self.starts_at = time.monotonic() + before * clip.frame_s
        for router in self._forward.served:
            router.begin(self.starts_at, clip.frame_s)
        cpu_before_s = None
        for frame in range(-before, length + clip.frames_in(after_s) + 1):
            if frame == max(-before, -1):
                cpu_before_s = self.processes.cpu_s()
            await asyncio.sleep(max(self.starts_at + frame * clip.frame_s - time.monotonic(), 0))
            late_s = time.monotonic() - self.starts_at - frame * clip.frame_s
            if 0 <= frame < length and late_s > _HELD_UP_S:
                self._held_up += 1
            if frame == length:
                self._stop_counting(cpu_before_s)
            self._testbed.on_progress(min(max(frame, 0), length))
            yield frame

    async def watching(self, work: Coroutine[Any, Any, _Result]) -> _Result:
        """Await `work`. Raise FramemendError if a process ends or sends nothing, or the user
        interrupts."""
        task = asyncio.create_task(work)
        heard = 0
        heard_at = time.monotonic()
        try:
            while True:
                finished, _ = await asyncio.wait([task], timeout=_POLL_S)
                if finished:
                    break
                now = time.monotonic()
                if self._testbed.stop.is_set():
                    raise FramemendError(INTERRUPTED)
                self.processes.check(may_end=now > self.starts_at + self._clip.seconds)
                if heard != (heard_now := sum(router.heard for router in self._forward.served)):
                    heard = heard_now
                    heard_at = now
                elif now - heard_at > PATIENCE_S:
                    raise FramemendError(f"it sent nothing for {PATIENCE_S:g} s, and was ended")
            if task.exception():  # a broken pipe, say, has a better explanation
                await asyncio.sleep(_DYING_S)
                self.processes.check()
            return task.result()
        finally:
            task.cancel()
            await asyncio.wait([task])

    def traffic(self) -> Traffic:
        """Return what the routers saw. Call it once, as it takes their rows."""
        frames = self._clip.expected_frames
        return (self._counted or self._count())._replace(
            link=[row for row in self._forward.take_rows() if row.frame < frames],
            losses=pattern_text(self._forward.recording()),
            held_up=self._held_up,
            arrivals=partial(entries, self.folder, "router", "arrival"),
        )

    def _count(self) -> Traffic:
        """Return the counts so far, as copies that count no further."""
        return Traffic(
            forward=deepcopy(self._forward.counts),
            back=deepcopy(self._back.counts),
            link=[],
            losses="",
            link_packets=[router.packets for router in self._forward.served],
            link_bytes=[router.wire_bytes for router in self._forward.served],
        )

    def _stop_counting(self, cpu_before_s: float | None) -> None:
        self._counted = self._count()
        if cpu_before_s is not None and (cpu_now_s := self.processes.cpu_s()):
            self.cpu_s = cpu_now_s - cpu_before_s


def _note_arrival(
    journal: Journal, receiver: Address, _source: Address, to: Address, datagram: bytes
) -> None:
    if to == receiver:
        journal.add("arrival", (time.monotonic(), datagram), at_once=False)
