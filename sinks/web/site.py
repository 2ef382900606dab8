"""What every server of pages shares: listening, turning other sites away, and the static files."""

import asyncio
import logging
import os
from collections.abc import AsyncIterator, Container
from contextlib import asynccontextmanager
from pathlib import Path

from aiohttp import web
from aiohttp.typedefs import Handler

from dsp import InputError
from sinks.web.access import Access

MAX_OTHER_CONNECTIONS = 64

_STATIC = Path(__file__).with_name("static")
_HEADERS = {
    # Inline styles are the report's.
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; connect-src 'self'; "
    "style-src 'self' 'unsafe-inline'; img-src data:; base-uri 'none'; frame-ancestors 'none'",
    "Cache-Control": "no-store",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


def guarded_application(access: Access, refusal: str) -> web.Application:
    """One that serves `/static`, and answers a foreign request with `refusal` alone."""

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        reached_at = request.get_extra_info("sockname", ("",))[0]
        if access.is_foreign(request.headers, reached_at):
            raise web.HTTPForbidden(text=refusal)
        return await handler(request)

    async def add_headers(request: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(_HEADERS)

    app = web.Application(middlewares=[guard])
    app.on_response_prepare.append(add_headers)
    app.router.add_static("/static", _STATIC)
    return app


@asynccontextmanager
async def listening(
    app: web.Application, access: Access, in_use: Container[web.RequestHandler] = ()
) -> AsyncIterator[None]:
    """Serve it meanwhile. The connections `in_use` never give way to new ones."""
    logging.getLogger("aiohttp").setLevel(logging.CRITICAL)  # it logs each malformed request
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.1)
    await runner.setup()
    try:
        listener = await _listen(runner, access, in_use)
        try:
            yield
        finally:
            listener.close()
    finally:
        for connection in runner.server.connections if runner.server else ():
            drop(connection)
        await runner.cleanup()


async def _listen(
    runner: web.AppRunner, access: Access, in_use: Container[web.RequestHandler]
) -> asyncio.Server:
    server = runner.server
    assert server

    def accept() -> web.RequestHandler:
        """The oldest idle connection gives way, so that idle ones lock nobody out."""
        others = [each for each in server.connections if each not in in_use]
        for connection in others[:-MAX_OTHER_CONNECTIONS]:
            drop(connection)
        return server()

    try:
        loop = asyncio.get_running_loop()
        listener = await loop.create_server(accept, access.host, access.port)
    except (OSError, UnicodeError) as error:
        number = getattr(error, "errno", None) or 0
        cause = os.strerror(number) if number > 0 else "there is no such host"
        raise InputError(
            f"cannot listen on {access.host}:{access.port} ({cause}); "
            "give --web a free port, and no host or one of this machine's"
        ) from error
    access.port = listener.sockets[0].getsockname()[1]
    return listener


def drop(connection: web.RequestHandler) -> None:
    """An ordinary close would wait for a stuck browser to take what is unsent."""
    if connection.transport:
        connection.transport.abort()
