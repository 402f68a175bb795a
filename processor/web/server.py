"""The HTTP server of a worker's endpoints, with its routes and guards."""

import ipaddress
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing
from importlib.resources import files

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from processor.web.lag import LagReader
from processor.web.metrics import CONTENT_TYPE, Metrics
from processor.web.overview import Overview
from processor.web.view import View
from topics.errors import TopicsError

_ASSETS = {
    "/": ("page.html", "text/html"),
    "/page.css": ("page.css", "text/css"),
    "/page.js": ("page.js", "text/javascript"),
}
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


@asynccontextmanager
async def serving(view: View, host: str, port: int) -> AsyncIterator[str]:
    """Serve until the block ends, and yield the base URL. The worker need not have started."""
    with (
        _listen(host, port) as listener,
        closing(LagReader(view.shards)) as lag,
        closing(Overview(view, lag)) as overview,
    ):
        bound, port = listener.getsockname()[:2]
        app = web.Application(middlewares=[_local_names(host)] if _is_loopback(bound) else [])
        app.add_routes(_routes(view, Metrics(view, lag), overview))
        app.on_response_prepare.append(_add_headers)
        runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)
        await runner.setup()
        try:
            await web.SockSite(runner, listener).start()
            yield f"http://{_joined(bound, port)}"
        finally:
            await runner.cleanup()


def _routes(view: View, metrics: Metrics, overview: Overview) -> list[web.RouteDef]:
    contents = {
        name: files(__package__).joinpath(name).read_bytes() for name, _ in _ASSETS.values()
    }

    async def asset(request: web.Request) -> web.Response:
        name, kind = _ASSETS[request.path]
        return web.Response(body=contents[name], content_type=kind, charset="utf-8")

    async def health(_: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def readiness(_: web.Request) -> web.Response:
        if trouble := view.trouble():
            return web.Response(status=503, text=f"{trouble}\n")
        if waiting := sorted(n for n, shard in view.shards.items() if not shard.serving):
            return web.Response(status=503, text=f"recovering shards {waiting}\n")
        if not view.ready.is_set():
            return web.Response(status=503, text="starting or stopping\n")
        return web.Response(text="ready\n")

    async def scrape(_: web.Request) -> web.Response:
        return web.Response(body=await metrics.scrape(), headers={"Content-Type": CONTENT_TYPE})

    async def reading(request: web.Request) -> web.Response:
        return web.json_response(await overview.read(request.query.get("graph")))

    return [
        *(web.get(path, asset) for path in _ASSETS),
        web.get("/healthz", health),
        web.get("/readyz", readiness),
        web.get("/metrics", scrape),
        web.get("/page.json", reading),
    ]


def _listen(host: str, port: int) -> socket.socket:
    """One socket, so that port 0 means one port even where a name has several addresses."""
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
        family, *_, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        return socket.create_server(address, family=family)
    except (OSError, UnicodeError) as error:
        cause = str(getattr(error, "strerror", None) or error).partition(" (")[0]
        raise TopicsError(
            f"cannot listen on {_joined(host, port)!r}: {cause}; "
            "choose another address, or port 0 for a free port"
        ) from None


def _local_names(host: str) -> Middleware:
    """A web site could otherwise read the page, by pointing a name of its own at loopback."""

    @web.middleware
    async def check(request: web.Request, handler: Handler) -> web.StreamResponse:
        given = request.headers.get("Host", host).lower()
        name = given[1:].partition("]")[0] if given.startswith("[") else given.partition(":")[0]
        if name not in ("localhost", host.lower()) and not _is_loopback(name):
            raise web.HTTPForbidden(text="this server answers only to loopback names\n")
        return await handler(request)

    return check


async def _add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)


def _is_loopback(address: str) -> bool:
    try:
        return ipaddress.ip_address(address).is_loopback
    except ValueError:
        return False


def _joined(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
