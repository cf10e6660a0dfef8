"""WebRTC, as real Chromium does it. `call/call.js` holds both ends of a call in one page.

Chromium keeps its own congestion control, repair, key frames and jitter buffer. Only on a link
with no rate limit is its rate pinned, so that it can be brought to the budget.
"""

import asyncio
import json
import math
import os
import secrets
import shutil
import struct
import sys
import tempfile
import time
from collections.abc import Awaitable, Callable, Iterator
from contextlib import suppress
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import av
import numpy as np
from aiohttp import WSMsgType, web

from ...common.errors import FramemendError
from ...common.picture import Picture, VideoFormat
from ...common.settings.scenario import Scenario
from ...common.udp import LOOPBACK
from ...common.wire import rtp
from .crossing import PATIENCE_S, Crossing
from .lineup import line_up
from .programs import printed_by
from .search import has_limit
from .take import Played, Rival, Setting, Stage, Take

_NAMES = ("chromium", "chromium-browser", "google-chrome", "google-chrome-stable")
_APPS = ("Chromium", "Google Chrome")  # on macOS, where they are not on the PATH
_APP_FOLDERS = ("/Applications", "~/Applications")
_SETTLE_S, _AFTER_S, _KEPT_BEFORE_S = 6.0, 1.5, 0.5
_FLAGS = (
    "--headless=new",
    "--disable-gpu",
    "--no-first-run",
    "--disable-crash-reporter",
    "--disable-dev-shm-usage",
    "--disable-extensions",
    "--password-store=basic",
    "--use-mock-keychain",  # or macOS would ask for the user's password
    # Nothing leaves loopback.
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-pings",
    "--no-proxy-server",
    f"--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE {LOOPBACK}",
    "--disable-features=WebRtcHideLocalIpsWithMdns,MediaRouter,NetworkTimeServiceQuerying",
    "--allow-loopback-in-peer-connection",
    "--use-fake-ui-for-media-stream",
    "--use-fake-device-for-media-stream",
    "--enable-blink-features=VideoFrameMetadataRtpTimestamp",
)
_DECODERS = {"h264": "h264", "vp8": "vp8", "vp9": "vp9", "av1": "libdav1d"}
_STATS = ("keyFramesEncoded", "nackCount", "pliCount")


def _program() -> str | None:
    names = [*_NAMES]
    if sys.platform == "darwin":
        for app, folder in product(_APPS, _APP_FOLDERS):
            names.append(str(Path(folder, f"{app}.app/Contents/MacOS/{app}").expanduser()))
    return next(filter(None, map(shutil.which, names)), None)


def _missing(_scenario: Scenario) -> str | None:
    if _program():
        return None
    if sys.platform == "darwin":
        return "Chromium is not installed; put it or Google Chrome in /Applications"
    return "Chromium is not installed; on Debian: apt install chromium"


def _version(_scenario: Scenario) -> str | None:
    return " ".join(printed_by([_program() or "", "--version"]).split()[:3]).removesuffix(" built")


class _Call:
    """Our side of the page's WebSocket."""

    def __init__(self, stage: Stage, setting: Setting, crossing: Crossing) -> None:
        self._stage, self._setting, self._crossing = stage, setting, crossing
        self._socket = web.WebSocketResponse(max_msg_size=0, compress=False, timeout=0.1)
        self._news: dict[str, Any] = {}
        self._pictures = crossing.folder / "played"
        self._played: list[tuple[dict[str, Any], int]] = []  # what the page said, and the size
        self._coded: list[tuple[int, bytes]] = []  # with its RTP timestamp
        self._fed: list[int] = []
        self._frames: dict[int, int | None] = {}  # of the source, by RTP timestamp

    async def on_request(self, request: web.Request) -> web.StreamResponse:
        name = request.match_info["name"]
        if name != "socket":
            return web.FileResponse(Path(__file__).with_name("call") / name)
        await self._socket.prepare(request)
        last: dict[str, Any] = {}
        with self._pictures.open("wb") as pictures:
            async for message in self._socket:
                if message.type == WSMsgType.TEXT:
                    at = time.monotonic() - self._crossing.starts_at
                    self._news |= (last := json.loads(message.data) | {"at": at})
                elif message.type == WSMsgType.BINARY and "coded" in last:
                    self._coded.append((last["coded"], message.data))
                elif message.type == WSMsgType.BINARY and last["at"] > -_KEPT_BEFORE_S:
                    self._played.append((last, pictures.write(message.data)))
        return self._socket

    async def play(self) -> dict[str, Any]:
        """Returns Chromium's statistics."""
        reel, scenario = self._stage.reel, self._stage.scenario
        await self._hear("ready")
        await self._socket.send_json(self._terms())
        port = await self._crossing.route_to(await self._hear("port"))
        await self._socket.send_json({"router": port})
        await self._hear("state", "connected")
        settle_s = _SETTLE_S if scenario.rival.settle_s is None else scenario.rival.settle_s
        after_s = _AFTER_S + scenario.channel.delay_ms / 1000
        async for frame in self._crossing.frames(settle_s, after_s):
            self._check()
            await self._socket.send_bytes(struct.pack("!i", frame) + reel.samples(frame))
            self._fed.append(frame)
        await self._socket.send_json({"stats": True})
        stats = await self._hear("stats")
        await self._socket.close()
        return stats

    def line_up(self) -> list[str]:
        """Chromium does not say which frame it coded. Its own stream, undamaged, shows that."""
        stamps = [stamp for stamp, _ in self._coded]
        timed = (
            ((stamp - stamps[0]) % rtp.TIMESTAMP_SPAN / rtp.CLOCK_HZ, picture)
            for stamp, picture in self._decoded()
        )
        shows, doubts = line_up(self._stage, self._fed, timed)
        self._frames = dict(zip(stamps, shows, strict=False))
        return doubts

    def played(self) -> Iterator[Played]:
        newest = -math.inf
        with self._pictures.open("rb") as file:
            for told, size in self._played:
                samples = np.frombuffer(file.read(size), np.uint8).reshape(-1, told["width"])
                layout = "nv12" if told["format"] == "NV12" else "yuv420p"
                if (number := self._frames.get(told["played"])) is not None and number > newest:
                    frame, newest = av.VideoFrame.from_ndarray(samples, format=layout), number
                    yield Played(number, told["at"], _sized(frame, self._stage.reel.format))

    def coded(self) -> Iterator[Played]:
        for stamp, picture in self._decoded():
            if (number := self._frames[stamp]) is not None:
                yield Played(number, -math.inf, picture)

    def _decoded(self) -> Iterator[tuple[int, Picture]]:
        decoder = av.CodecContext.create(_DECODERS[self._stage.scenario.rival.codec], "r")
        assert isinstance(decoder, av.VideoCodecContext)
        for stamp, data in [*self._coded, (0, b"")]:
            if packet := av.Packet(data) if data else None:
                packet.pts = stamp
            for frame in decoder.decode(packet):
                yield frame.pts or 0, _sized(frame, self._stage.reel.format)

    def _terms(self) -> dict[str, Any]:
        scenario, reel, kbps = self._stage.scenario, self._stage.reel, round(self._setting.kbps)
        pinned = () if has_limit(scenario.channel) else ("min", "start")
        return {
            "host": LOOPBACK,
            "codec": scenario.rival.codec,
            "kbps": kbps,
            "rates": dict.fromkeys((*pinned, "max"), kbps),
            "width": reel.format.width,
            "height": reel.format.height,
            "frame_s": reel.frame_s,
            # The last that it knows holds. A smaller picture would score worse.
            "degradation": ["maintain-resolution", "maintain-framerate-and-resolution"],
        }

    async def _hear(self, name: str, value: object = None) -> Any:
        give_up_at = time.monotonic() + PATIENCE_S
        while name not in self._news or value not in (None, self._news[name]):
            self._check()
            if time.monotonic() > give_up_at:
                raise FramemendError(f"its call did not get under way in {PATIENCE_S:g} s")
            await asyncio.sleep(0.01)
        return self._news[name]

    def _check(self) -> None:
        if "error" in self._news:
            raise FramemendError(self._news["error"])
        if self._socket.closed:
            raise FramemendError("its page crashed")


def _sized(frame: av.VideoFrame, video: VideoFormat) -> Picture:
    return Picture.view(frame.reformat(video.width, video.height, "yuv420p")).copy()


async def _take(stage: Stage, setting: Setting) -> Take:
    secret, app = secrets.token_hex(8), web.Application()
    # Chromium keeps a socket there, whose path has to be short.
    with tempfile.TemporaryDirectory(prefix="framemend-", ignore_cleanup_errors=True) as home:
        async with Crossing(stage) as crossing:
            call = _Call(stage, setting, crossing)
            app.router.add_get(f"/{secret}/{{name:index.html|call.js|socket}}", call.on_request)
            server = web.AppRunner(app, access_log=None, shutdown_timeout=0.1)
            await server.setup()
            try:
                await web.TCPSite(server, LOOPBACK, 0).start()
                command = [_program() or "", *_FLAGS, f"--user-data-dir={home}"]
                if os.geteuid() == 0:  # it refuses root otherwise
                    command.append("--no-sandbox")
                command.append(f"http://{LOOPBACK}:{server.addresses[0][1]}/{secret}/index.html")
                folders = {"TMPDIR": home, "XDG_CONFIG_HOME": home, "XDG_CACHE_HOME": home}
                crossing.programs.start("browser", command, env=folders)
                stats = await crossing.watching(call.play())
            except ConnectionError:
                raise FramemendError("its page crashed") from None
            finally:
                with suppress(ConnectionError):
                    await server.cleanup()
    details = {
        "codec": stage.scenario.rival.codec,
        "container": "SRTP",
        "statistics": {name: stats.get(name) for name in _STATS},
    }
    known = setting, crossing.traffic(), crossing.programs.commands, crossing.cpu_s
    return Take(*known, call.played, call.coded, details=details, warnings=call.line_up())


def _prepare(stage: Stage, setting: Setting) -> Callable[[], Awaitable[Take]]:
    return partial(_take, stage, setting)


WEBRTC = Rival(_missing, _version, _prepare, lambda _: [None], adapts=True, picks_delay=True)
