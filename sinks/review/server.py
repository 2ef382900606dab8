"""The routes of the review page."""

import asyncio
from collections.abc import Callable
from pathlib import Path
from typing import Protocol

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler

from dsp import InputError
from sinks.review.page_data import Data, close_data, overview_data
from sinks.review.views import Views
from sinks.web.access import Access
from sinks.web.site import guarded_application

_PAGE = Path(__file__).with_name("review.html")
_NO_TOKEN = "This page needs its token. Open the address that fwave review printed."
_FOREIGN = "fwave review does not answer under this name, or to another site."


class Reviewed(Protocol):
    """A result folder. Any thread may call it, and an InputError's message goes to the page."""

    def views(self) -> Views:
        """Of its newest results."""

    def correct(self, was: Data, now: Data) -> None:
        """Save these corrections, unless the saved ones are no longer what they `was`."""

    def undo(self) -> None:
        """Take back the last change."""

    def analyse(self) -> None:
        """Begin to analyse it with the saved corrections."""


class Folders(Protocol):
    """The result folders that the page can go between. The empty id stands for the first."""

    def __getitem__(self, folder_id: str) -> Reviewed: ...

    def state(self, folder_id: str, *, with_results: bool) -> Data:
        """The folder's corrections, how far their analysis is, and who has been reviewed."""


class _Change(msgspec.Struct):
    was: Data = {}
    now: Data = {}


class _Stretch(msgspec.Struct):
    start: float
    end: float


def review_application(access: Access, folders: Folders) -> web.Application:
    """The page, its files, and the answers to its questions."""

    def admit(request: web.Request) -> None:
        if not access.admits(request.query.get("token", ""), None):
            raise web.HTTPForbidden(text=_NO_TOKEN)

    async def page(request: web.Request) -> web.StreamResponse:
        admit(request)
        return web.FileResponse(_PAGE)

    def answering(work: Callable[[web.Request, bytes], Data | None]) -> Handler:
        async def answer(request: web.Request) -> web.StreamResponse:
            admit(request)
            if request.method == "POST" and request.content_type != "application/json":
                raise web.HTTPUnsupportedMediaType  # no form of another site can send JSON
            try:
                data = await asyncio.to_thread(work, request, await request.read())
            except (InputError, msgspec.DecodeError) as error:
                raise web.HTTPBadRequest(body=str(error).encode(errors="replace")) from error
            return web.Response(body=msgspec.json.encode(data), content_type="application/json")

        return answer

    def folder(request: web.Request) -> Reviewed:
        return folders[request.query.get("folder", "")]

    def state(request: web.Request, _: bytes) -> Data:
        return folders.state(request.query.get("folder", ""), with_results=_wants_results(request))

    def overview(request: web.Request, _: bytes) -> Data:
        whole = folder(request).views().overview()
        return overview_data(whole, with_results=_wants_results(request))

    def close(request: web.Request, _: bytes) -> Data:
        asked = msgspec.convert(dict(request.query), _Stretch, strict=False)
        leads = request.query.getall("lead", [])
        view = folder(request).views().close_view(asked.start, asked.end, leads)
        return close_data(view, with_results=_wants_results(request))

    def correct(request: web.Request, body: bytes) -> None:
        change = msgspec.json.decode(body, type=_Change)
        folder(request).correct(change.was, change.now)

    app = guarded_application(access, _FOREIGN)
    app.router.add_get("/", page)
    app.router.add_static("/review", Path(__file__).with_name("static"))
    app.router.add_get("/state", answering(state))
    app.router.add_get("/overview", answering(overview))
    app.router.add_get("/close", answering(close))
    app.router.add_post("/correct", answering(correct))
    app.router.add_post("/undo", answering(lambda request, _: folder(request).undo()))
    app.router.add_post("/analyse", answering(lambda request, _: folder(request).analyse()))
    return app


def _wants_results(request: web.Request) -> bool:
    return request.query.get("results") == "1"
