"""The running demo: its three processes, its settings, and the newest picture to show."""

import asyncio
import math
import sys
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from typing import Any

import msgpack
import numpy as np

from ..common.errors import BadInput
from ..common.picture import Picture
from ..common.settings.layers import given
from ..common.settings.scenario import Scenario
from ..scenarios.drive.live import ROLES
from ..scenarios.reports import words
from ..scenarios.scoring.quality import mse, psnr
from . import controls
from .clock import Clock
from .link import LinkFigures
from .loop import Loop
from .snapshot import Lane, Snapshot

News = dict[str, Any]


_BURST_S = 0.25
_NOTICE_S = 0.02  # of a pause, so that no process has passed the moment when it hears of it
_MAX_WAITING = 60  # frames of one lane that wait for the other's


class Show:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.clock = Clock()
        self.cut = [False, False]
        self.snapshot: Snapshot | None = None
        self.counts: News = {}  # the routers', in this take
        self.note, self._link = "", LinkFigures()
        self.on_change: Callable[[], None] = lambda: None
        self._loop = Loop(scenario)
        self._take = 0
        self._pipes: dict[str, asyncio.StreamWriter] = {}
        self._ports: dict[str, dict[int, int]] = {}
        self._waiting: dict[int, dict[int, News]] = {}
        self._ready: set[str] = set()
        self._over: asyncio.Future[str] = asyncio.get_running_loop().create_future()

    @asynccontextmanager
    async def running(self) -> AsyncIterator[asyncio.Future[str]]:
        """Yields a future that says why, if a process fails."""
        processes, tasks = [], [asyncio.create_task(self._present())]
        try:
            for role in ROLES:
                process = await asyncio.create_subprocess_exec(
                    *(sys.executable, "-P", "-m", f"{__package__}.child", role),
                    stdin=asyncio.subprocess.PIPE,
                    stdout=asyncio.subprocess.PIPE,
                    limit=1 << 22,
                    start_new_session=True,
                )
                assert process.stdin and process.stdout
                processes.append(process)
                self._pipes[role] = process.stdin
                self._order(role, scenario=given(self.scenario), schemes=controls.VIDEO_SCHEMES)
                tasks.append(asyncio.create_task(self._listen(role, process.stdout)))
            yield self._over
        finally:
            for task in tasks:
                task.cancel()
            for process in processes:
                with suppress(ProcessLookupError):
                    process.kill()
                await process.communicate()

    def state(self) -> dict[str, Any]:
        return {
            "controls": controls.shown(self.scenario),
            "paused": self.clock.paused,
            "cut": self.cut,
            "note": self.note,
            "take": self._take,
            "frame": self.snapshot.frame if self.snapshot else None,
            "routers": self.counts,
            "link": self._link.state(),
        }

    def change(self, values: Any) -> None:
        old, new = self.scenario, controls.apply(self.scenario, values)
        self.scenario = new
        if new.channel.paths == 1:
            self.cut[1] = False
        if controls.needs_new_streams(old, new):
            self._new_take()
        else:
            self._order("route", channel=given(new))
        self.on_change()

    def act(self, action: str) -> None:
        if action in ("cut-1", "cut-2", "mend-1", "mend-2"):
            if int(action[-1]) > self.scenario.channel.paths:
                raise BadInput("there is only one path; set channel.paths to 2")
            self.cut[int(action[-1]) - 1] = action.startswith("cut")
            self._order("route", cut=self.cut)
        elif action == "burst":
            self._order("route", cut=self.cut, burst_s=_BURST_S)
        elif action in ("pause", "step", "resume"):
            interval_s = float(1 / self._loop.format.fps)
            self._run_clock({"pause": _NOTICE_S, "step": interval_s, "resume": math.inf}[action])
        else:
            raise BadInput("use one of: burst, cut-1, cut-2, mend-1, mend-2, pause, step, resume")
        self.on_change()

    def _run_clock(self, seconds: float) -> None:
        self.clock.run_for(seconds)
        for role in ROLES:
            self._order(role, clock=(self.clock.behind_s, self.clock.limit))

    def _new_take(self) -> None:
        """Receiver, router and sender start in turn, each once it knows where to send."""
        if len(self._ready) < len(ROLES):
            return
        self._loop.start = self.snapshot.frame + 1 if self.snapshot else 0
        self._take += 1
        self._ports, self._waiting, self.counts, self.note = {}, {}, {}, ""
        self._link = LinkFigures()
        self._run_clock(math.inf)
        self._start("receive")

    def _start(self, role: str, **more: Any) -> None:
        lanes = [given(lane) for lane in controls.lanes(self.scenario)]
        self._order(role, take=self._take, lanes=lanes, **more)

    def _order(self, role: str, **order: Any) -> None:
        self._pipes[role].write(msgpack.packb(order) or b"")

    async def _listen(self, role: str, pipe: asyncio.StreamReader) -> None:
        unpacker = msgpack.Unpacker(strict_map_key=False)
        while chunk := await pipe.read(1 << 20):
            unpacker.feed(chunk)
            for news in unpacker:
                if "ready" in news:
                    self._ready.add(role)
                    self._new_take()
                elif news["take"] == self._take:
                    self._hear(role, news)
        if not self._over.done():
            self._over.set_result(f"the {ROLES[role]} has stopped")

    def _hear(self, role: str, news: News) -> None:
        if news.get("lane") == 1:
            self._link.hear(news)
        if "started_at" in news:
            return
        if "planes" in news:
            self._waiting.setdefault(news["frame"], {})[news["lane"]] = news
            if len(self._waiting) > _MAX_WAITING:
                del self._waiting[min(self._waiting)]
            return
        if "port" in news:
            ports = self._ports.setdefault(role, {})
            ports[news["lane"]] = news["port"]
            if len(ports) == 2 and role == "receive":
                self._start("route", ports=[ports[0], ports[1]], cut=self.cut)
            elif len(ports) == 2:
                self._start("send", ports=[ports[0], ports[1]], start=self._loop.start)
        elif "counts" in news:
            self.counts = {"at": news["at"], "lanes": news["counts"]}
        elif news.get("choice"):
            self.note = "auto " + " ".join(list(words.choice(news["scenario"], news["choice"]))[:1])
        elif "failure" in news:
            self.note = f"The {ROLES[role]} failed: {news['failure']}"
        self.on_change()

    async def _present(self) -> None:
        """Show a frame when it is due, and both lanes have it."""
        while True:
            await asyncio.sleep(0.004)
            now = self.clock()
            due = [
                n for n, both in self._waiting.items() if len(both) == 2 and both[1]["due"] <= now
            ]
            if due:
                newest = max(due)
                source, both = self._loop[newest], self._waiting[newest]
                lanes = [_lane(source, both[lane]) for lane in (0, 1)]
                grid = self._loop.format.macroblocks
                self.snapshot = Snapshot(self._loop.start + newest, source, lanes, grid)
                self._waiting = {n: each for n, each in self._waiting.items() if n > newest}
                self.on_change()


def _lane(source: Picture, news: News) -> Lane:
    pairs = zip(news["planes"], source.planes, strict=True)
    picture = Picture(
        tuple(np.frombuffer(data, np.uint8).reshape(like.shape) for data, like in pairs)
    )
    lost = np.flatnonzero(np.frombuffer(news["lost"], np.bool_)).tolist()
    score = psnr(mse(source.y, picture.y))
    return Lane(picture, score, lost, news["intact"], news["slow"], news["mark"], news["repairs"])
