"""One take's router and programs: it starts the clip's clock, counts while the clip lasts, and
notices a rival that dies or hangs."""

import asyncio
import math
import random
import socket
import tempfile
import threading
import time
from collections.abc import AsyncIterator, Coroutine
from contextlib import closing, suppress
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
from ...router.meter import Meter
from ...router.process import serve
from ...router.settling import SettlingRouter
from ..drive.interrupt import INTERRUPTED
from ..drive.journal import Journal, entries
from .programs import Programs
from .take import Stage, Traffic

_Result = TypeVar("_Result")

PATIENCE_S = 20.0  # for a program to start, and with one that has fallen silent
_POLL_S, _HELD_UP_S = 0.05, 0.01
_PORTS = range(10_000, 32_000, 2)  # below those that the kernel hands out; even, as RTP's are
_next_port = count(random.randrange(len(_PORTS)))


def free_port() -> int:
    """For a program that has to be told where to listen."""
    for _ in _PORTS:
        port = _PORTS[next(_next_port) % len(_PORTS)]
        with suppress(OSError), socket.socket(type=socket.SOCK_DGRAM) as probe:
            probe.bind((LOOPBACK, port))
            return port
    raise FramemendError("no UDP port is free")


class Crossing:
    def __init__(self, stage: Stage) -> None:
        self._stage, self._reel = stage, stage.reel
        self.folder = Path(tempfile.mkdtemp(prefix="take-", dir=stage.spool))
        self.starts_at = math.inf  # the capture of frame 0
        self.cpu_s: float | None = None
        self._held_up = 0
        self._meter, self._done = Meter(), threading.Event()
        self._there = SettlingRouter(stage.scenario, record=True, meter=self._meter)
        self._back = SettlingRouter(stage.scenario, beside=self._there)
        self._counts = self._there.counts, self._back.counts
        self._serving: asyncio.Task[None] | None = None
        self._arrivals = Journal(self.folder, "router")

    async def __aenter__(self) -> Self:
        self.programs = Programs(self.folder)
        return self

    async def __aexit__(self, *_: object) -> None:
        self._done.set()
        self.programs.close()
        with closing(self._arrivals):
            if self._serving:
                await self._serving

    async def route_to(self, port: int) -> int:
        """Returns the port to send to."""

        def tap(_source: Address, to: Address, datagram: bytes) -> None:
            if to == (LOOPBACK, port):
                self._arrivals.add("arrival", (time.monotonic(), datagram), at_once=False)

        listening = asyncio.get_running_loop().create_future()
        self._serving = asyncio.create_task(
            serve(
                self._there,
                self._back,
                Addresses(listen=Address(LOOPBACK, 0), to=Address(LOOPBACK, port)),
                Ending(self._done, drain_s=0),
                on_listening=listening.set_result,
                tap=tap,
            )
        )
        await asyncio.wait([listening, self._serving], return_when=asyncio.FIRST_COMPLETED)
        return (self._serving.result() if self._serving.done() else None) or listening.result().port

    async def frames(self, settle_s: float, after_s: float) -> AsyncIterator[int]:
        """Each frame's number at its capture time. The clip begins after `settle_s`."""
        reel = self._reel
        before, length = reel.frames_in(settle_s), reel.expected_frames
        self.starts_at, cpu_s = time.monotonic() + before * reel.frame_s, None
        self._there.begin(self.starts_at, reel.frame_s)
        for frame in range(-before, length + reel.frames_in(after_s) + 1):
            if frame == max(-before, -1):
                cpu_s = self.programs.cpu_s()
            await asyncio.sleep(max(self.starts_at + frame * reel.frame_s - time.monotonic(), 0))
            lag_s = time.monotonic() - self.starts_at - frame * reel.frame_s
            self._held_up += 0 <= frame < length and lag_s > _HELD_UP_S
            if frame == length:
                self._counts = deepcopy(self._counts)
                if cpu_s is not None and (now_s := self.programs.cpu_s()):
                    self.cpu_s = now_s - cpu_s
            self._stage.on_progress(min(max(frame, 0), length))
            yield frame

    async def watching(self, work: Coroutine[Any, Any, _Result]) -> _Result:
        """Raises FramemendError if a program ends or sends nothing, or the user interrupts."""
        task, heard, heard_at = asyncio.create_task(work), 0, time.monotonic()
        try:
            while not (await asyncio.wait([task], timeout=_POLL_S))[0]:
                now = time.monotonic()
                if self._stage.stop.is_set():
                    raise FramemendError(INTERRUPTED)
                self.programs.check(may_end=now > self.starts_at + self._reel.seconds)
                if heard != self._there.heard:
                    heard, heard_at = self._there.heard, now
                elif now - heard_at > PATIENCE_S:
                    raise FramemendError(f"it sent nothing for {PATIENCE_S:g} s, and was ended")
            if task.exception():  # a broken pipe, say, has a better explanation
                await asyncio.sleep(4 * _POLL_S)
                self.programs.check()
            return task.result()
        finally:
            task.cancel()
            await asyncio.wait([task])

    def traffic(self) -> Traffic:
        link, losses = self._meter.rows[: self._reel.expected_frames], self._there.recording()
        times = self._there.least_delay_s, self._held_up
        arrivals = partial(entries, self.folder, "router", "arrival")
        return Traffic(*self._counts, link, pattern_text(losses), *times, arrivals)
