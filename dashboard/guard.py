"""Who may talk to the demo. Any page that its user visits could otherwise reach it."""

import ipaddress
import secrets
import socket
from collections.abc import Awaitable, Callable
from typing import Any

from aiohttp import web

_COOKIE = "framemend-token"
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


def _address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None


def is_loopback(host: str) -> bool:
    address = _address(host)
    return address.is_loopback if address else host == "localhost"


def guard(bound_host: str, token: str | None) -> Any:
    """Return the middleware that turns strangers away. Without a token, only loopback names count,
    since a foreign name would mean DNS rebinding."""

    def is_ours(host: str) -> bool:
        known = host in (bound_host, socket.gethostname().lower()) or _address(host) is not None
        return is_loopback(host) or (token is not None and known)

    @web.middleware
    async def middleware(
        request: web.Request, handler: Callable[[web.Request], Awaitable[web.StreamResponse]]
    ) -> web.StreamResponse:
        try:
            host = request.url.host or ""
        except ValueError:
            host = ""
        if not is_ours(host):
            raise web.HTTPForbidden(text="this host name is not the demo's")
        origin = f"{request.scheme}://{request.host}"
        from_elsewhere = request.headers.get("Sec-Fetch-Site") in ("cross-site", "same-site")
        if request.headers.get("Origin", origin) != origin or (
            from_elsewhere and request.path != "/"
        ):
            raise web.HTTPForbidden(text="requests from another origin are refused")
        offered = request.query.get("token") or request.cookies.get(_COOKIE, "")
        if token and not secrets.compare_digest(offered.encode(errors="replace"), token.encode()):
            raise web.HTTPForbidden(text="open the address that the demo printed, with its token")
        response = await handler(request)
        if not response.prepared:
            response.headers.update(_HEADERS)
            if token:
                response.set_cookie(_COOKIE, token, httponly=True, samesite="Strict")
        return response

    return middleware
