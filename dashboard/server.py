"""The demo's web server."""

import asyncio
import secrets
import threading
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import av
from aiohttp import WSMsgType, web

from ..common.errors import BadInput, FramemendError
from ..common.passwords import hide_in_value
from ..common.scenario_files.reading import to_toml
from ..common.settings.layers import changed, given, nested
from ..common.settings.live import is_live, without_password
from ..common.settings.scenario import Scenario
from ..common.udp import LOOPBACK, Address
from ..common.wire.bonding import MAX_LINKS
from ..sender.source.live import Live
from ..sender.stream import Stream
from . import camera, controls, panes, upload
from .guard import guard, is_loopback
from .loop import fitted
from .show import Show

_STATIC = Path(__file__).parent / "static"
_MAX_REQUEST_BYTES = 4096  # the controls, as JSON
_MAX_PICTURE_BYTES = 2 << 20  # a JPEG from a browser's camera
_MAX_NAME = 200  # characters of an uploaded clip's name

_Handler = Callable[[web.Request], Awaitable[None]]


class _Site:
    def __init__(self, show: Show, path: str, uploads: Path) -> None:
        """Serve this show. `path` is what a saved scenario calls its source."""
        self._show = show
        self._path = path
        self._uploads = uploads
        self._wakers: set[asyncio.Event] = set()
        self._uploading = asyncio.Lock()
        show.on_change = self._wake

    def routes(self) -> list[web.AbstractRouteDef]:
        return [
            web.get("/", self._page),
            web.static("/static", _STATIC),
            web.get("/api/state", self._state),
            web.post("/api/controls", self._answering(self._change)),
            web.post("/api/actions/{action}", self._answering(self._change)),
            web.post("/api/networks/{network}", self._answering(self._change)),
            web.post("/api/clip", self._answering(self._clip)),
            web.get("/scenario.toml", self._scenario),
            web.get("/live", self._live),
            web.get("/camera", self._camera),
        ]

    def _wake(self) -> None:
        for waker in self._wakers:
            waker.set()

    async def _page(self, _request: web.Request) -> web.StreamResponse:
        return web.FileResponse(_STATIC / "index.html")

    async def _state(self, _request: web.Request) -> web.Response:
        offer = {
            "schemes": self._show.controls.menu.labels,
            "for_several_links": self._show.controls.menu.for_several_links,
            "models": controls.MODELS,
            "networks": controls.NETWORKS,
        }
        limits = {"max_links": MAX_LINKS, "max_clip_bytes": upload.MAX_BYTES}
        return web.json_response(self._show.state() | offer | limits)

    def _answering(self, handler: _Handler) -> Callable[[web.Request], Awaitable[web.Response]]:
        async def answer(request: web.Request) -> web.Response:
            try:
                await handler(request)
            except (BadInput, OSError, ValueError, RecursionError) as error:
                return web.json_response({"error": str(error)}, status=400)
            return web.json_response(self._show.state())

        return answer

    async def _change(self, request: web.Request) -> None:
        link = request.query.get("link")
        if action := request.match_info.get("action"):
            self._show.act(action, link)
        elif network := request.match_info.get("network"):
            self._show.use_network(network, link)
        else:
            self._show.change(await request.json())

    async def _clip(self, request: web.Request) -> None:
        name = request.query.get("name", "")[:_MAX_NAME] or "clip"
        if self._uploading.locked():
            raise BadInput("another clip is being loaded")
        async with self._uploading:
            path = self._uploads / secrets.token_hex(8)
            kept = self._show.scenario.source.path
            try:
                await upload.save(request, path)
                loop = await asyncio.to_thread(upload.load, self._show.scenario, path, name)
                self._show.use_clip(loop, name)
                self._path = name
                kept = str(path)
            finally:
                for each in self._uploads.iterdir():
                    if str(each) != kept:
                        each.unlink()

    async def _camera(self, request: web.Request) -> web.WebSocketResponse:
        """Take a browser's camera pictures, and go back to the clip when the socket closes.

        Each JPEG is answered, so that the page sends no faster than we take them.
        """
        socket = web.WebSocketResponse(
            max_msg_size=_MAX_PICTURE_BYTES, compress=False, heartbeat=10
        )
        await socket.prepare(request)
        show = self._show
        own = None
        try:
            async for message in socket:
                if message.type != WSMsgType.BINARY or (own and show.camera is not own):
                    break
                frame = camera.decoded(message.data)
                if own:
                    show.film(frame)
                else:
                    show.use_camera(own := camera.Camera("Your camera", frame))
                await socket.send_str("")
        except BadInput as error:
            await socket.send_str(str(error))
        except ConnectionError:
            pass
        finally:
            if own and show.camera is own:
                show.use_camera(None)
        return socket

    async def _scenario(self, _request: web.Request) -> web.Response:
        keys = given(self._show.controls.on_the_right()) | {"source.path": self._path}
        keys = {key: hide_in_value(key, value) for key, value in keys.items()}
        return web.Response(
            text=to_toml(nested(keys)),
            headers={"Content-Disposition": 'attachment; filename="scenario.toml"'},
        )

    async def _live(self, request: web.Request) -> web.WebSocketResponse:
        """Answer each message from the page with the next news. So a slow page gets fewer pictures,
        and nothing piles up for it."""
        socket = web.WebSocketResponse(max_msg_size=_MAX_REQUEST_BYTES, compress=False)
        await socket.prepare(request)
        self._wakers.add(waker := asyncio.Event())
        waker.set()
        sent = None
        try:
            async for _ in socket:
                await waker.wait()
                waker.clear()
                if (snapshot := self._show.snapshot) and snapshot is not sent:
                    sent = snapshot
                    await socket.send_bytes(snapshot.packed)
                await socket.send_json(self._show.state())
        except ConnectionError:
            pass
        finally:
            self._wakers.discard(waker)
        return socket


async def serve(
    scenario: Scenario,
    address: Address,
    *,
    schemes: Sequence[str] = (),
    allow_remote: bool,
    stop: threading.Event,
    on_ready: Callable[[str], None],
) -> None:
    """Serve the demo until `stop` is set. `on_ready` gets the page's URL."""
    if not (allow_remote or is_loopback(address.host)):
        raise BadInput(f"{address.host} can be reached from other hosts; pass --allow-remote")
    if scenario.scheme not in panes.VIDEO_SCHEMES:
        raise BadInput(f"the demo needs an H.264 scheme: {', '.join(panes.VIDEO_SCHEMES)}")
    path = without_password(scenario.source.path)
    device = Live(scenario.source, stop, low_delay=True) if is_live(scenario.source.path) else None
    scenario = fitted(changed(scenario, {"source.path": "bikes"}) if device else scenario)
    token = secrets.token_urlsafe(16) if allow_remote else None
    show = Show(scenario, Path(scenario.source.path).name, schemes)
    for lane in show.controls.lanes()[0 if schemes else 1 :]:
        Stream(lane)  # any refusal comes now, and not from a child
    uploads = TemporaryDirectory()
    if device:
        _film(device, show)
    app = web.Application(
        middlewares=[guard(address.host, token)], client_max_size=_MAX_REQUEST_BYTES
    )
    app.add_routes(_Site(show, path, Path(uploads.name)).routes())
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.2)
    await runner.setup()
    try:
        async with show.running() as failure:
            try:
                await web.TCPSite(runner, address.host, address.port).start()
            except OSError as error:
                raise FramemendError(f"cannot serve on {address}: {error}; try --port") from None
            host = LOOPBACK if address.host in ("0.0.0.0", "::") else address.host
            url = f"http://{Address(host, runner.addresses[0][1])}/"
            on_ready(f"{url}?token={token}" if token else url)
            while not stop.is_set():
                with suppress(TimeoutError):
                    raise FramemendError(await asyncio.wait_for(asyncio.shield(failure), 0.1))
    finally:
        await runner.cleanup()
        uploads.cleanup()


def _film(device: Live, show: Show) -> None:
    """Hand a live source's pictures to the show, until it ends or the viewer picks another."""
    own = camera.Camera(device.name, device.first.to_frame(), device.format.fps)
    loop = asyncio.get_running_loop()
    show.use_camera(own)

    told = set[str]()

    def take(frame: av.VideoFrame | None) -> None:
        for note in device.notes:
            if note not in told:
                told.add(note)
                print(note, flush=True)
        if show.camera is not own:
            device.end()
        elif frame:
            show.film(frame)
        else:
            show.use_camera(None)
            print(device.failure or f"{device.name} has ended", flush=True)

    def read() -> None:
        with suppress(RuntimeError):  # the demo is over
            for picture in device.paced():
                loop.call_soon_threadsafe(take, picture.to_frame())
            loop.call_soon_threadsafe(take, None)

    threading.Thread(target=read, daemon=True).start()
