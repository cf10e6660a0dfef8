"""The running demo: its settings, its source, and the newest picture to show."""

import asyncio
import math
import sys
import time
from collections.abc import AsyncGenerator, Callable, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import av
import numpy as np

from ..common.errors import BadInput
from ..common.picture import Picture
from ..common.settings.layers import changed, given
from ..common.settings.scenario import Scenario
from ..reports import words
from ..runs.drive.live import ROLES
from ..scoring.decibels import psnr
from ..scoring.quality import mse
from . import links, panes, pictures
from .camera import Camera
from .clock import PausableClock
from .controls import Controls
from .figures import RateAndDelay, Strip
from .loop import Loop
from .processes import News, Processes
from .snapshot import Lane, Snapshot
from .traffic import Traffic

_NOTICE_S = 0.02  # of a pause, so that as a rule no process has passed the moment when it hears
_MAX_WAITING = 120  # frames of one lane that wait for the other's
# On a slow host the clock stops while the pictures catch up, so that the figures stay true.
_BEHIND_S = 0.5  # it stops when they are this far behind
_CAUGHT_UP_S = 0.2  # and runs again when they are this near
_LONGEST_HOLD_S = 3.0  # or after this long, in case they never come
_SLOW_FOR_S = 3.0  # after a stop, the page says that the host is slow

_LANES = (0, 1)
_CHOSEN = 1  # the lane on the right, with the scenario's own scheme


@dataclass
class _Take:
    """What is known of one pair of streams."""

    number: int
    note: str = ""
    counts: News = field(default_factory=dict)  # the routers'
    ports: dict[str, dict[int, int]] = field(default_factory=dict)  # by role, then lane
    waiting: dict[int, dict[int, News]] = field(default_factory=dict)  # by frame, then lane
    strips: list[Strip] = field(default_factory=lambda: [Strip() for _ in _LANES])
    traffic: list[Traffic] = field(default_factory=lambda: [Traffic() for _ in _LANES])
    rate_and_delay: RateAndDelay = field(default_factory=RateAndDelay)
    next_due: float = math.inf


class Show:
    """Holds the demo's state and its three processes. The server hands it the page's requests,
    and reads `state` and `snapshot` at each `on_change`."""

    def __init__(self, scenario: Scenario, name: str, schemes: Sequence[str] = ()) -> None:
        """Prepare a demo of this scenario, whose clip the page calls `name`. `schemes` are as for
        `Controls.at_start`."""
        self.controls = Controls.at_start(scenario, schemes)
        self.cut: set[str] = set()  # the names of links
        self.paused = False
        self.clock = PausableClock()
        self.snapshot: Snapshot | None = None
        self.on_change: Callable[[], None] = lambda: None
        self.clip_name = name
        self.camera: Camera | None = None  # it takes the clip's place
        self._loop = Loop(scenario)
        self._take = _Take(0)  # the first real one is 1
        self._processes = Processes(self._hear)
        self._order = self._processes.order
        self._ready: set[str] = set()
        self._held_at = -math.inf

    @asynccontextmanager
    async def running(self) -> AsyncGenerator[asyncio.Future[str]]:
        """Run the three processes, and yield a future that says why if one fails."""
        presenting = asyncio.create_task(self._present())
        # Each process warms up with every scheme, and not all of them can take every scheduler.
        one_link = changed(self.controls.links[0].scenario, {"sender.scheduler": None})
        first = {"scenario": given(one_link), "schemes": panes.VIDEO_SCHEMES}
        try:
            async with self._processes.running(**first):
                yield self._processes.failure
        finally:
            presenting.cancel()

    @property
    def scenario(self) -> Scenario:
        return self.controls.scenario

    def state(self) -> dict[str, Any]:
        take = self._take
        return {
            "controls": self.controls.shown(),
            "source": self.camera.name if self.camera else self.clip_name,
            "paused": self.paused,
            "slow": time.monotonic() < self._held_at + _SLOW_FOR_S,
            "note": take.note,
            "take": take.number,
            "frame": self.snapshot.frame if self.snapshot else None,
            "routers": take.counts,
            "link": take.rate_and_delay.state() | take.traffic[_CHOSEN].of_all(),
            "links": [
                link | self._condition(index, link["name"])
                for index, link in enumerate(self.controls.shown_by_link)
            ],
        }

    def change(self, values: Any) -> None:
        old, new = self.controls, self.controls.with_values(values)
        self.controls = new
        self.cut &= {link.name for link in new.links}
        if new.needs_new_streams(old):
            self._new_take()
        elif altered := new.changed_links(old):
            self._order("route", channels={name: given(link) for name, link in altered.items()})
        self.on_change()

    def use_network(self, network: str, link: str | None) -> None:
        """Put a built-in network on one link, or on all. That also ends their cuts."""
        self.controls = self.controls.with_network(network, link)
        others = {each.name for each in self.controls.links if link and each.name != link}
        self.cut &= others
        self._new_take()

    def use_clip(self, loop: Loop, name: str) -> None:
        keys = {f"source.{key}": value for key, value in loop.settings.model_dump().items()}
        self.controls = replace(self.controls, scenario=changed(self.scenario, keys))
        self._loop = loop
        self.clip_name = name
        self.use_camera(None)

    def use_camera(self, camera: Camera | None) -> None:
        self.camera = camera
        self._new_take()

    def film(self, frame: av.VideoFrame) -> None:
        """Pass the camera's next picture to the sender, unless that is paused or busy."""
        if not (self.camera and self._take.number):
            return
        if not (self.clock.paused or self._processes.is_busy("send")):
            self.camera.add(frame)
            self._pass_picture(self.camera)

    def act(self, action: str, link: str | None) -> None:
        """Carry out a button's action. A burst hits this link, or else all."""
        verb, dash, name = action.partition("-")
        if dash and verb in ("cut", "mend"):
            names = set(links.named(self.controls.links, name))
            self.cut = self.cut | names if verb == "cut" else self.cut - names
            self._order("route", cut=[*self.cut])
        elif action == "burst":
            self._order("route", burst=[*set(links.named(self.controls.links, link)) - self.cut])
        elif action == "pause":
            self.paused = True
            self._run_clock(_NOTICE_S)
        elif action == "step":
            self.paused = True
            self._run_clock(float(1 / self._source.format.fps))
        elif action == "resume":
            self.paused = False
            self._run_clock(math.inf)
        else:
            raise BadInput("use one of: burst, cut-LINK, mend-LINK, pause, step, resume")
        self.on_change()

    @property
    def _source(self) -> Loop | Camera:
        return self.camera or self._loop

    def _condition(self, index: int, name: str) -> dict[str, Any]:
        lanes = [traffic.of_link(index) for traffic in self._take.traffic]
        return {"cut": name in self.cut, "lanes": lanes}

    def _run_clock(self, seconds: float) -> None:
        self.clock.run_for(seconds)
        for role in ROLES:
            self._order(role, clock=(self.clock.behind_s, self.clock.limit))

    def _new_take(self) -> None:
        """Start a new pair of streams: receiver, router and sender in turn, each once it knows
        where to send."""
        if len(self._ready) < len(ROLES):
            return
        self._source.start = self.snapshot.frame + 1 if self.snapshot else 0
        self._take = _Take(self._take.number + 1)
        self.paused = False
        self._run_clock(math.inf)
        self._start("receive")
        self.on_change()

    def _start(self, role: str, **more: Any) -> None:
        filmed = {"source.path": "-"} if self.camera else {}
        lanes = [given(changed(lane, filmed)) for lane in self.controls.lanes()]
        self._order(role, take=self._take.number, lanes=lanes, **more)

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
        if news["take"] != self._take.number:
            return
        if "lane" in news:
            self._take.strips[news["lane"]].hear(news)
            self._take.traffic[news["lane"]].hear(news)
        if news.get("lane") == _CHOSEN:
            self._take.rate_and_delay.hear(news)
        if "planes" in news:
            self._take.waiting.setdefault(news["frame"], {})[news["lane"]] = news
            if len(self._take.waiting) > _MAX_WAITING:
                del self._take.waiting[min(self._take.waiting)]
        elif "taken" in news and self.camera:
            self.camera.on_taken(*news["taken"])
        elif "port" in news:
            self._hear_port(role, news["lane"], news["port"])
        elif "counts" in news:
            self._take.counts = {"at": news["at"], "lanes": news["counts"]}
            self.on_change()
        elif news.get("choice"):
            self._take.note = "auto " + next(
                iter(words.choice(news["scenario"], news["choice"])), ""
            )
        elif "failure" in news:
            failure = f"The {ROLES[role]} failed: {news['failure']}"
            self._take.note, _, traceback = failure.partition("\n")
            if traceback:  # of the user's own function
                print(failure, file=sys.stderr, flush=True)
            self.on_change()

    def _hear_port(self, role: str, lane: int, port: int) -> None:
        ports = self._take.ports.setdefault(role, {})
        ports[lane] = port
        if len(ports) < len(_LANES):
            return
        in_order = [ports[lane] for lane in _LANES]
        if role == "receive":
            self._start("route", ports=in_order, cut=[*self.cut])
        else:
            if self.camera:
                self._pass_picture(self.camera)
            self._start("send", ports=in_order, start=self._source.start)

    async def _present(self) -> None:
        """Show a frame when it is due, and both lanes have it."""
        while True:
            await asyncio.sleep(0.004)
            now, clip = self.clock(), self._source
            due = [
                n for n, both in self._take.waiting.items() if len(both) == 2 and _due(both) <= now
            ]
            if due:
                newest = max(due)
                source, both = clip[newest], self._take.waiting[newest]
                lanes = [self._lane(source, both[lane]) for lane in _LANES]
                self.snapshot = Snapshot(
                    clip.start + newest, source, lanes, clip.format.macroblocks
                )
                self._take.waiting = {
                    n: each for n, each in self._take.waiting.items() if n > newest
                }
                self._take.next_due = _due(both) + 1 / clip.format.fps
                self.on_change()
            if not self.paused:
                self._keep_pace(now - self._take.next_due)

    def _keep_pace(self, behind_s: float) -> None:
        gives_up = time.monotonic() > self._held_at + _LONGEST_HOLD_S
        if self.clock.paused and (behind_s < _CAUGHT_UP_S or gives_up):
            self._take.next_due = math.inf
            self._run_clock(math.inf)
        elif not self.clock.paused and behind_s > _BEHIND_S:
            self._held_at = time.monotonic()
            self._run_clock(_NOTICE_S)

    def _lane(self, source: Picture, news: News) -> Lane:
        picture = pictures.unpacked(news["planes"], self._source.format)
        lost = np.flatnonzero(np.frombuffer(news["lost"], np.bool_)).tolist()
        told = {name: news[name] for name in ("intact", "slow", "watermark", "repairs")}
        strip = self._take.strips[news["lane"]].up_to(news["frame"])
        return Lane(picture, psnr(mse(source.y, picture.y)), lost, strip=strip, **told)


def _due(both: dict[int, News]) -> float:
    """Return when a frame is due in the later lane. Both streams start to send together, so one
    whose encoder looks ahead is that much earlier."""
    return max(news["due"] for news in both.values())
