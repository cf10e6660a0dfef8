"""WebRTC, as real Chromium does it. `call/call.js` holds both ends of a call in one page.

Chromium keeps its own congestion control, repair, key frames and jitter buffer, but for what
`chromium_tuning.py` changes. On a link with no rate limit its rate is always pinned, so that it can
be brought to the budget.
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
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import av
import numpy as np
from aiohttp import WSMsgType, web

from ...common.errors import FramemendError
from ...common.picture import Picture, VideoFormat
from ...common.settings.scenario import Scenario
from ...common.udp import LOOPBACK
from ...common.video_codecs import CODECS
from ...common.wire import rtp
from . import chromium_tuning
from .interface import Played, Prepared, Rival, Setting, Testbed, TrialRun
from .lineup import line_up
from .links import channels, is_limited
from .processes import printed_by
from .trial_router import PATIENCE_S, TrialRouter

_NAMES = ("chromium", "chromium-browser", "google-chrome", "google-chrome-stable")
_APPS = ("Chromium", "Google Chrome")  # on macOS, where they are not on the PATH
_APP_FOLDERS = ("/Applications", "~/Applications")
_SETTLE_S = 6.0  # for its rate and jitter buffer to settle; each trial run is that much longer
_AFTER_S = 1.5  # of pictures after the clip; a frame that it holds for longer is never seen
_KEPT_BEFORE_S = 0.5  # pictures from before the clip, one of which may stand in for a lost frame 0
_POLL_S = 0.01  # how soon the page's answer is noticed
_CLOSING_S = 0.1  # for the page to say goodbye, which a killed browser never does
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
_STATS = ("keyFramesEncoded", "nackCount", "pliCount", "fecPacketsReceived")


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


def _adapts(scenario: Scenario, setting: Setting) -> bool:
    return is_limited(scenario) and "pinned" not in setting.options.split("+")


class _PlayedPicture(NamedTuple):
    """What the page said of a picture that it played. The samples are in a file."""

    timestamp: int  # RTP's
    at: float
    width: int
    format: str
    size: int  # bytes


class _Call:
    """Our end of the page's WebSocket, which feeds one call and keeps what it played."""

    def __init__(self, testbed: Testbed, setting: Setting, router: TrialRouter) -> None:
        self._testbed = testbed
        self._setting = setting
        self._router = router
        self._socket = web.WebSocketResponse(max_msg_size=0, compress=False, timeout=_CLOSING_S)
        self._news: dict[str, Any] = {}
        self._pictures = router.folder / "played"
        self._played: list[_PlayedPicture] = []
        self._coded: list[tuple[int, bytes]] = []  # with its RTP timestamp
        self._fed: list[int] = []
        self._frames: dict[int, int | None] = {}  # of the source, by RTP timestamp

    async def on_request(self, request: web.Request) -> web.StreamResponse:
        name = request.match_info["name"]
        if name != "socket":
            return web.FileResponse(Path(__file__).with_name("call") / name)
        await self._socket.prepare(request)
        last: dict[str, Any] = {}  # a text message, which describes the binary one after it
        with self._pictures.open("wb") as pictures:
            async for message in self._socket:
                if message.type == WSMsgType.TEXT:
                    at = time.monotonic() - self._router.starts_at
                    last = json.loads(message.data) | {"at": at}
                    self._news |= last
                elif message.type == WSMsgType.BINARY and "coded" in last:
                    self._coded.append((last["coded"], message.data))
                elif message.type == WSMsgType.BINARY and last["at"] > -_KEPT_BEFORE_S:
                    size = pictures.write(message.data)
                    self._played.append(
                        _PlayedPicture(
                            last["played"], last["at"], last["width"], last["format"], size
                        )
                    )
        return self._socket

    async def play(self) -> dict[str, Any]:
        """Hold the call for the whole clip, and return Chromium's statistics."""
        clip = self._testbed.clip
        await self._hear("ready")
        await self._socket.send_json(self._terms())
        port = await self._router.route_to(await self._hear("port"))
        await self._socket.send_json({"router": port})
        await self._hear("state", "connected")
        settle_s = self._testbed.settle_s(_SETTLE_S)
        after_s = _AFTER_S + channels(self._testbed.scenario)[0].delay_ms / 1000
        async for frame in self._router.frames(settle_s, after_s):
            self._check()
            await self._socket.send_bytes(struct.pack("!i", frame) + clip.samples(frame))
            self._fed.append(frame)
        await self._socket.send_json({"stats": True})
        stats = await self._hear("stats")
        await self._socket.close()
        return stats

    def line_up(self) -> list[str]:
        """Find the source frame of each coded frame, and return any warnings. Chromium does not say
        which frame it coded, but its own stream, undamaged, shows that."""
        stamps = [stamp for stamp, _ in self._coded]
        timed = (
            ((stamp - stamps[0]) % rtp.TIMESTAMP_SPAN / rtp.CLOCK_HZ, picture)
            for stamp, picture in self._decoded()
        )
        shows, doubts = line_up(self._testbed, self._fed, timed)
        self._frames = dict(zip(stamps, shows, strict=False))
        return doubts

    def played(self) -> Iterator[Played]:
        newest = -math.inf
        with self._pictures.open("rb") as file:
            for told in self._played:
                samples = np.frombuffer(file.read(told.size), np.uint8).reshape(-1, told.width)
                number = self._frames.get(told.timestamp)
                if number is None or number <= newest:
                    continue
                newest = number
                layout = "nv12" if told.format == "NV12" else "yuv420p"
                frame = av.VideoFrame.from_ndarray(samples, format=layout)
                yield Played(number, told.at, _sized(frame, self._testbed.clip.format))

    def coded(self) -> Iterator[Played]:
        for stamp, picture in self._decoded():
            if (number := self._frames[stamp]) is not None:
                yield Played(number, -math.inf, picture)

    def _decoded(self) -> Iterator[tuple[int, Picture]]:
        decoder = av.CodecContext.create(CODECS[self._testbed.scenario.rival.codec].decoder, "r")
        assert isinstance(decoder, av.VideoCodecContext)
        for stamp, data in [*self._coded, (0, b"")]:  # no data flushes the decoder
            if packet := av.Packet(data) if data else None:
                packet.pts = stamp
            for frame in decoder.decode(packet):
                yield frame.pts or 0, _sized(frame, self._testbed.clip.format)

    def _terms(self) -> dict[str, Any]:
        scenario = self._testbed.scenario
        clip = self._testbed.clip
        kbps = round(self._setting.kbps)
        tuning = self._setting.options.split("+")
        pinned = () if _adapts(scenario, self._setting) else ("min", "start")
        return {
            "host": LOOPBACK,
            "codec": scenario.rival.codec,
            "flexfec": "flexfec" in tuning,
            "kbps": kbps,
            "rates": dict.fromkeys((*pinned, "max"), kbps),
            "width": clip.format.width,
            "height": clip.format.height,
            "frame_s": clip.frame_s,
            # The last that it knows holds. A smaller picture would score worse.
            "degradation": ["maintain-resolution", "maintain-framerate-and-resolution"],
        }

    async def _hear(self, name: str, value: object = None) -> Any:
        give_up_at = time.monotonic() + PATIENCE_S
        while name not in self._news or value not in (None, self._news[name]):
            self._check()
            if time.monotonic() > give_up_at:
                raise FramemendError(f"its call did not get under way in {PATIENCE_S:g} s")
            await asyncio.sleep(_POLL_S)
        return self._news[name]

    def _check(self) -> None:
        if "error" in self._news:
            raise FramemendError(self._news["error"])
        if self._socket.closed:
            raise FramemendError("its page crashed")


def _sized(frame: av.VideoFrame, video: VideoFormat) -> Picture:
    return Picture.view(frame.reformat(video.width, video.height, "yuv420p")).copy()


async def _trial_run(testbed: Testbed, setting: Setting) -> TrialRun:
    # Chromium keeps a socket there, whose path has to be short.
    with tempfile.TemporaryDirectory(prefix="framemend-", ignore_cleanup_errors=True) as home:
        async with TrialRouter(testbed, adapts=_adapts(testbed.scenario, setting)) as router:
            call = _Call(testbed, setting, router)
            stats = await _hold_call(call, router, home, chromium_tuning.flags(setting.options))
    details = {
        "codec": testbed.scenario.rival.codec,
        "container": "SRTP",
        "statistics": {name: stats.get(name) for name in _STATS},
    }
    return TrialRun(
        setting,
        router.traffic(),
        router.processes.commands,
        router.cpu_s,
        played=call.played,
        coded=call.coded,
        details=details,
        warnings=call.line_up(),
    )


async def _hold_call(
    call: _Call, router: TrialRouter, home: str, flags: list[str]
) -> dict[str, Any]:
    """Serve the page, open it in a browser, and return Chromium's statistics."""
    secret = secrets.token_hex(8)
    app = web.Application()
    app.router.add_get(f"/{secret}/{{name:index.html|call.js|socket}}", call.on_request)
    server = web.AppRunner(app, access_log=None, shutdown_timeout=_CLOSING_S)
    await server.setup()
    try:
        await web.TCPSite(server, LOOPBACK, 0).start()
        _, port = server.addresses[0]
        command = [_program() or "", *_FLAGS, *flags, f"--user-data-dir={home}"]
        if os.geteuid() == 0:  # it refuses root otherwise
            command.append("--no-sandbox")
        command.append(f"http://{LOOPBACK}:{port}/{secret}/index.html")
        folders = {"TMPDIR": home, "XDG_CONFIG_HOME": home, "XDG_CACHE_HOME": home}
        router.processes.start("browser", command, env=folders)
        return await router.watching(call.play())
    except ConnectionError:
        raise FramemendError("its page crashed") from None
    finally:
        with suppress(ConnectionError):
            await server.cleanup()


def _prepare(testbed: Testbed, setting: Setting) -> Prepared:
    return partial(_trial_run, testbed, setting)


WEBRTC = Rival(
    missing=_missing,
    version=_version,
    prepare=_prepare,
    gops=lambda _: [None],
    options=chromium_tuning.likeliest,
    variants=chromium_tuning.variants,
    adapts=True,
)
