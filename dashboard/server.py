"""The demo's web server."""

import asyncio
import secrets
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from aiohttp import web

from ..common.errors import BadInput, FramemendError
from ..common.settings.layers import given, nested
from ..common.settings.scenario import Scenario
from ..common.udp import LOOPBACK, Address
from ..scenarios.files import to_toml
from ..sender.stream import Stream
from . import controls
from .guard import guard, is_loopback
from .loop import fitted
from .show import Show

_STATIC = Path(__file__).parent / "static"
_MAX_REQUEST_BYTES = 4096


class _Site:
    def __init__(self, show: Show) -> None:
        self._show = show
        self._wakers: set[asyncio.Event] = set()
        show.on_change = self._wake

    def routes(self) -> list[web.AbstractRouteDef]:
        return [
            web.get("/", self._page),
            web.static("/static", _STATIC),
            web.get("/api/state", self._state),
            web.post("/api/controls", self._change),
            web.post("/api/actions/{action}", self._change),
            web.get("/scenario.toml", self._scenario),
            web.get("/live", self._live),
        ]

    def _wake(self) -> None:
        for waker in self._wakers:
            waker.set()

    async def _page(self, _request: web.Request) -> web.StreamResponse:
        return web.FileResponse(_STATIC / "index.html")

    async def _state(self, _request: web.Request) -> web.Response:
        offer = {"schemes": controls.VIDEO_SCHEMES, "models": controls.MODELS}
        name = Path(self._show.scenario.source.path).name
        return web.json_response(self._show.state() | offer | {"source": name})

    async def _change(self, request: web.Request) -> web.Response:
        try:
            if action := request.match_info.get("action"):
                self._show.act(action)
            else:
                self._show.change(await request.json())
        except (BadInput, ValueError, RecursionError) as error:
            return web.json_response({"error": str(error)}, status=400)
        return web.json_response(self._show.state())

    async def _scenario(self, _request: web.Request) -> web.Response:
        return web.Response(
            text=to_toml(nested(given(self._show.scenario))),
            headers={"Content-Disposition": 'attachment; filename="scenario.toml"'},
        )

    async def _live(self, request: web.Request) -> web.WebSocketResponse:
        """Each message from the page asks for the next news. So a slow page gets fewer pictures,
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
    allow_remote: bool,
    stop: threading.Event,
    on_ready: Callable[[str], None],
) -> None:
    """Until `stop` is set. `on_ready` gets the page's URL."""
    if not (allow_remote or is_loopback(address.host)):
        raise BadInput(f"{address.host} can be reached from other hosts; pass --allow-remote")
    if scenario.scheme not in controls.VIDEO_SCHEMES:
        raise BadInput(f"the demo needs an H.264 scheme: {', '.join(controls.VIDEO_SCHEMES)}")
    scenario = fitted(scenario)
    Stream(controls.lanes(scenario)[1])  # any refusal comes now, and not from a child
    token = secrets.token_urlsafe(16) if allow_remote else None
    show = Show(scenario)
    app = web.Application(
        middlewares=[guard(address.host, token)], client_max_size=_MAX_REQUEST_BYTES
    )
    app.add_routes(_Site(show).routes())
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
