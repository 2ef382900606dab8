"""The web server: its routes, its limits, and its conversation with each page.

A page asks, and asks again once it has the answer. So nothing ever queues for a slow page, and
each answer is as new as it can be. The times in an answer let the page find the monitor's clock.
"""

import asyncio
import time
from collections import Counter
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from typing import Any

import msgspec
from aiohttp import WSMsgType, web

from dsp import Protocol
from dsp.protocol import PatientWords
from sinks.bed_state.state import BedState
from sinks.web.access import Access
from sinks.web.bed import WebBed
from sinks.web.operator_view import BedFeed, ward_view
from sinks.web.patient_view import patient_view
from sinks.web.site import drop, guarded_application, listening

MAX_OPERATOR_PAGES = 8
MAX_PATIENT_PAGES = 4  # for each bed, and apart from the operator's, which cannot crowd them out
ANSWER_EVERY_S = 0.1
OVERVIEW_EVERY_S = 0.5
PATIENCE_S = 10.0

_LAST_ANSWER_S = 1.0
_REPORT_S = 15.0
_CLOSED_BEDS_KEPT = 20
_PAGES = Path(__file__).with_name("pages")
_NO_TOKEN = "This page needs its own token. Open the address that the monitor's terminal shows."
_FOREIGN = "The monitor does not answer under this name. Behind a proxy, give it --web-url."

View = Callable[[float], dict[str, Any]]


class WebServer:
    """Serves the pages of every bed that it has given a sink. They share one protocol."""

    def __init__(self, access: Access, protocol: Protocol | None = None) -> None:
        self.access, self._protocol = access, protocol
        self._words = (protocol and protocol.words) or PatientWords()
        self._beds: dict[str, WebBed] = {}
        self._open_pages: Counter[str | None] = Counter()  # by the patient's bed
        self._conversations: set[web.RequestHandler] = set()
        self._owed_reports: set[web.RequestHandler] = set()
        self._closing = False

    def sink(self, state: BedState) -> WebBed:
        """The sink that puts a bed on the pages. One that has ended stays, for its report."""
        state.expect(self._protocol)
        closed = [name for name, bed in self._beds.items() if bed.closed]
        for name in (*closed[:-_CLOSED_BEDS_KEPT], state.bed):
            self._beds.pop(name, None)
        self._beds[state.bed] = WebBed(state)
        return self._beds[state.bed]

    @asynccontextmanager
    async def serving(self) -> AsyncIterator[None]:
        """Listen meanwhile. Afterwards the open pages get the last results and the report."""
        async with listening(self._application(), self.access, self._conversations):
            yield
            await self._see_pages_off()

    async def _see_pages_off(self) -> None:
        self._closing = True
        began_s = time.monotonic()
        while self._conversations:
            if time.monotonic() - began_s > (_REPORT_S if self._owed_reports else _LAST_ANSWER_S):
                return
            await asyncio.sleep(ANSWER_EVERY_S)

    def _application(self) -> web.Application:
        app = guarded_application(self.access, _FOREIGN)
        app.router.add_get("/", self._operator_page)
        app.router.add_get("/feed", self._operator_feed)
        app.router.add_get("/report", self._report)
        app.router.add_get("/patient", self._patient_page)
        app.router.add_get("/patient-feed", self._patient_feed)
        return app

    def _admit(self, request: web.Request, patient_of: str | None) -> None:
        if not self.access.admits(request.query.get("token", ""), patient_of):
            raise web.HTTPForbidden(text=_NO_TOKEN)

    def _bed_name(self, request: web.Request) -> str:
        return request.query.get("bed", "") if self.access.is_ward else next(iter(self._beds), "")

    async def _operator_page(self, request: web.Request) -> web.StreamResponse:
        self._admit(request, None)
        return web.FileResponse(_PAGES / "operator.html")

    async def _patient_page(self, request: web.Request) -> web.StreamResponse:
        self._admit(request, self._bed_name(request))
        if not self._bed_name(request):
            raise web.HTTPNotFound(text="On a ward, name the bed: /patient?bed=NAME")
        return web.FileResponse(_PAGES / "patient.html")

    async def _report(self, request: web.Request) -> web.StreamResponse:
        self._admit(request, None)
        bed = self._beds.get(self._bed_name(request))
        if not (bed and bed.report and bed.report.is_file()):
            raise web.HTTPNotFound(text="The report is made when a run with --out has ended.")
        return web.FileResponse(bed.report)

    async def _patient_feed(self, request: web.Request) -> web.StreamResponse:
        name = self._bed_name(request)
        self._admit(request, name)
        return await self._converse(
            request,
            name,
            ANSWER_EVERY_S,
            lambda now: patient_view(self._beds.get(name), self._words, now),
        )

    async def _operator_feed(self, request: web.Request) -> web.StreamResponse:
        self._admit(request, None)
        name, feed = self._bed_name(request), BedFeed()

        def overview(now: float) -> dict[str, Any]:
            return {"ward": ward_view(self._beds)}

        def one_bed(now: float) -> dict[str, Any]:
            if (bed := self._beds.get(name)) is None:
                return {"missing": name}
            view = feed.next_view(bed) | {"patient_url": self.access.links(name)[-1].url}
            if bed.report:
                self._owed_reports.add(request.protocol)
                view["report"] = bed.report.is_file() and str(bed.report)
            return view

        if name:
            return await self._converse(request, None, ANSWER_EVERY_S, one_bed)
        return await self._converse(request, None, OVERVIEW_EVERY_S, overview)

    async def _converse(
        self, request: web.Request, patient_of: str | None, every_s: float, view: View
    ) -> web.StreamResponse:
        """A page leaves by itself once it has the last answer, and the report if there is one."""
        if patient_of is None:
            is_full = self._open_pages[None] >= MAX_OPERATOR_PAGES
        else:
            absent = sum(n for bed, n in self._open_pages.items() if bed and bed not in self._beds)
            others = self._open_pages[patient_of] if patient_of in self._beds else absent
            is_full = others >= MAX_PATIENT_PAGES
        if is_full:
            raise web.HTTPServiceUnavailable(text="Too many pages are open. Close another one.")
        socket = web.WebSocketResponse(compress=False, max_msg_size=256)
        if not socket.can_prepare(request):
            return web.Response(status=204)  # a page that was cut off asks why in this way
        self._open_pages[patient_of] += 1
        self._conversations.add(request.protocol)
        try:
            with suppress(TimeoutError, ConnectionError):
                await socket.prepare(request)
                await self._answer(socket, every_s, view)
        finally:
            self._open_pages -= Counter([patient_of])
            self._conversations.discard(request.protocol)
            self._owed_reports.discard(request.protocol)
            drop(request.protocol)
        return socket

    async def _answer(self, socket: web.WebSocketResponse, every_s: float, view: View) -> None:
        due = 0.0
        while True:
            async with asyncio.timeout(PATIENCE_S):
                if (await socket.receive()).type != WSMsgType.TEXT:
                    return
                asked = time.monotonic()
                await asyncio.sleep(due - asked)
                now = time.monotonic()
                due = now + every_s
                answer = view(now) | {"asked": asked, "answered": now, "closing": self._closing}
                await socket.send_frame(msgspec.json.encode(answer), WSMsgType.TEXT)
