"""The running demo: its settings, its source, and the newest picture to show."""

import asyncio
import math
import time
from collections.abc import AsyncGenerator, Callable
from contextlib import asynccontextmanager
from typing import Any

import av
import numpy as np

from ..common.errors import BadInput
from ..common.picture import Picture
from ..common.settings.layers import changed, given
from ..common.settings.scenario import Scenario
from ..scenarios.drive.live import ROLES
from ..scenarios.reports import words
from ..scenarios.scoring.quality import mse, psnr
from . import controls, pictures
from .camera import Camera
from .clock import Clock
from .link import LinkFigures
from .loop import Loop
from .processes import News, Processes
from .snapshot import Lane, Snapshot
from .strip import Strip

_BURST_S = 0.25
_NOTICE_S = 0.02  # of a pause, so that as a rule no process has passed the moment when it hears
_MAX_WAITING = 120  # frames of one lane that wait for the other's
# On a slow host the clock stops while the pictures catch up, so that the figures stay true.
_BEHIND_S, _CAUGHT_UP_S, _LONGEST_HOLD_S, _SLOW_FOR_S = 0.5, 0.2, 3.0, 3.0


class Show:
    def __init__(self, scenario: Scenario, name: str) -> None:
        """`name` is the clip's."""
        self.scenario, self.beside, self.network = scenario, "plain", None
        self.clock, self.cut, self.paused = Clock(), [False, False], False
        self.snapshot: Snapshot | None = None
        self.counts: News = {}  # the routers', in this take
        self.note, self._link, self._strips = "", LinkFigures(), [Strip(), Strip()]
        self.on_change: Callable[[], None] = lambda: None
        self.clip_name, self._loop = name, Loop(scenario)
        self.camera: Camera | None = None  # it takes the clip's place
        self._take = 0
        self._processes = Processes(self._hear)
        self._order = self._processes.order
        self._ports: dict[str, dict[int, int]] = {}
        self._waiting: dict[int, dict[int, News]] = {}
        self._ready: set[str] = set()
        self._next_due, self._held_at = math.inf, -math.inf

    @asynccontextmanager
    async def running(self) -> AsyncGenerator[asyncio.Future[str]]:
        """Yields a future that says why, if a process fails."""
        presenting = asyncio.create_task(self._present())
        first = {"scenario": given(self.scenario), "schemes": controls.VIDEO_SCHEMES}
        try:
            async with self._processes.running(**first):
                yield self._processes.failure
        finally:
            presenting.cancel()

    def state(self) -> dict[str, Any]:
        return {
            "controls": controls.shown(self.scenario) | {controls.BESIDE: self.beside},
            "source": self.camera.name if self.camera else self.clip_name,
            "network": self.network,
            "paused": self.paused,
            "slow": time.monotonic() < self._held_at + _SLOW_FOR_S,
            "cut": self.cut,
            "note": self.note,
            "take": self._take,
            "frame": self.snapshot.frame if self.snapshot else None,
            "routers": self.counts,
            "link": self._link.state(),
        }

    def change(self, values: Any) -> None:
        values, beside = controls.split(values, self.beside)
        old, new = self.scenario, controls.apply(self.scenario, values)
        restarts = controls.needs_new_streams(old, new) or beside != self.beside
        controls.lanes(new, beside)
        self.scenario, self.beside = new, beside
        self.network = self.network if new.channel == old.channel else None
        self.cut[1] &= new.channel.paths == 2
        if restarts:
            self._new_take()
        elif new.channel != old.channel:
            self._order("route", channel=given(new))
        self.on_change()

    def use_network(self, name: str) -> None:
        self.scenario, self.network = controls.on_network(self.scenario, name), name
        self.cut = [False, False]
        self._new_take()

    def use_clip(self, loop: Loop, name: str) -> None:
        keys = {f"source.{key}": value for key, value in loop.settings.model_dump().items()}
        self.scenario, self._loop, self.clip_name = changed(self.scenario, keys), loop, name
        self.use_camera(None)

    def use_camera(self, camera: Camera | None) -> None:
        self.camera = camera
        self._new_take()

    def film(self, frame: av.VideoFrame) -> None:
        """The camera's next picture."""
        if (
            self.camera
            and self._take
            and not (self.clock.paused or self._processes.is_busy("send"))
        ):
            self.camera.add(frame)
            self._pass_picture(self.camera)

    def act(self, action: str) -> None:
        if action in ("cut-1", "cut-2", "mend-1", "mend-2"):
            if int(action[-1]) > self.scenario.channel.paths:
                raise BadInput("there is only one path; set channel.paths to 2")
            self.cut[int(action[-1]) - 1] = action.startswith("cut")
            self._order("route", cut=self.cut)
        elif action == "burst":
            self._order("route", cut=self.cut, burst_s=_BURST_S)
        elif action in ("pause", "step", "resume"):
            interval_s, self.paused = float(1 / self._source.format.fps), action != "resume"
            self._run_clock({"pause": _NOTICE_S, "step": interval_s, "resume": math.inf}[action])
        else:
            raise BadInput("use one of: burst, cut-1, cut-2, mend-1, mend-2, pause, step, resume")
        self.on_change()

    @property
    def _source(self) -> Loop | Camera:
        return self.camera or self._loop

    def _run_clock(self, seconds: float) -> None:
        self.clock.run_for(seconds)
        for role in ROLES:
            self._order(role, clock=(self.clock.behind_s, self.clock.limit))

    def _new_take(self) -> None:
        """Receiver, router and sender start in turn, each once it knows where to send."""
        if len(self._ready) < len(ROLES):
            return
        self._source.start = self.snapshot.frame + 1 if self.snapshot else 0
        self._take += 1
        self._ports, self._waiting, self.counts, self.note = {}, {}, {}, ""
        self._link, self._strips = LinkFigures(), [Strip(), Strip()]
        self.paused, self._next_due = False, math.inf
        self._run_clock(math.inf)
        self._start("receive")
        self.on_change()

    def _start(self, role: str, **more: Any) -> None:
        scenario = changed(self.scenario, {"source.path": "-"}) if self.camera else self.scenario
        lanes = [given(lane) for lane in controls.lanes(scenario, self.beside)]
        self._order(role, take=self._take, lanes=lanes, **more)

    def _pass_picture(self, camera: Camera) -> None:
        video = camera.format
        shape = video.width, video.height, str(video.fps), video.matrix
        self._order(
            "send", picture=pictures.packed(camera.newest), number=camera.number, shape=shape
        )

    def _hear(self, role: str, news: News) -> None:
        if "ready" in news:
            self._ready.add(role)
            return self._new_take()
        if "stopped_at" in news:  # it heard late of a pause, and the others now catch up with it
            if (ahead_s := news["stopped_at"] - self.clock.limit) > 0:
                self._run_clock(ahead_s)
            return
        if news["take"] != self._take:
            return
        if "lane" in news:
            self._strips[news["lane"]].hear(news)
        if news.get("lane") == 1:
            self._link.hear(news)
        if "planes" in news:
            self._waiting.setdefault(news["frame"], {})[news["lane"]] = news
            if len(self._waiting) > _MAX_WAITING:
                del self._waiting[min(self._waiting)]
        elif "taken" in news and self.camera:
            self.camera.on_taken(*news["taken"])
        elif "port" in news:
            self._hear_port(role, news["lane"], news["port"])
        elif "counts" in news:
            self.counts = {"at": news["at"], "lanes": news["counts"]}
            self.on_change()
        elif news.get("choice"):
            self.note = "auto " + " ".join(list(words.choice(news["scenario"], news["choice"]))[:1])
        elif "failure" in news:
            self.note = f"The {ROLES[role]} failed: {news['failure']}"
            self.on_change()

    def _hear_port(self, role: str, lane: int, port: int) -> None:
        ports = self._ports.setdefault(role, {})
        ports[lane] = port
        if len(ports) == 2 and role == "receive":
            self._start("route", ports=[ports[0], ports[1]], cut=self.cut)
        elif len(ports) == 2:
            if self.camera:
                self._pass_picture(self.camera)
            self._start("send", ports=[ports[0], ports[1]], start=self._source.start)

    async def _present(self) -> None:
        """Show a frame when it is due, and both lanes have it."""
        while True:
            await asyncio.sleep(0.004)
            now, clip = self.clock(), self._source
            due = [
                n for n, both in self._waiting.items() if len(both) == 2 and both[1]["due"] <= now
            ]
            if due:
                newest = max(due)
                source, both = clip[newest], self._waiting[newest]
                lanes = [self._lane(source, both[lane]) for lane in (0, 1)]
                self.snapshot = Snapshot(
                    clip.start + newest, source, lanes, clip.format.macroblocks
                )
                self._waiting = {n: each for n, each in self._waiting.items() if n > newest}
                self._next_due = both[1]["due"] + 1 / clip.format.fps
                self.on_change()
            if not self.paused:
                self._keep_pace(now - self._next_due)

    def _keep_pace(self, behind_s: float) -> None:
        gives_up = time.monotonic() > self._held_at + _LONGEST_HOLD_S
        if self.clock.paused and (behind_s < _CAUGHT_UP_S or gives_up):
            self._next_due = math.inf
            self._run_clock(math.inf)
        elif not self.clock.paused and behind_s > _BEHIND_S:
            self._held_at = time.monotonic()
            self._run_clock(_NOTICE_S)

    def _lane(self, source: Picture, news: News) -> Lane:
        picture = pictures.unpacked(news["planes"], self._source.format)
        lost = np.flatnonzero(np.frombuffer(news["lost"], np.bool_)).tolist()
        told = {name: news[name] for name in ("intact", "slow", "mark", "repairs")}
        strip = self._strips[news["lane"]].up_to(news["frame"])
        return Lane(picture, psnr(mse(source.y, picture.y)), lost, strip=strip, **told)
