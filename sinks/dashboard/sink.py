"""The dashboard as a sink, for one bed or for each bed of a ward."""

import sys
import time
from collections import deque
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager, nullcontext
from pathlib import Path

from sinks.bed_state.state import BedState
from sinks.dashboard.app import MonitorApp
from sinks.dashboard.bed_screen import BedScreen
from sinks.dashboard.controls import Controls
from sinks.dashboard.log_lines import LogLines
from sinks.dashboard.ward_screen import WardScreen
from sinks.files.folders import safe_name
from sinks.formatting import time_of_day
from sinks.run_results import RUNS_KEPT, RunResults, print_results
from sinks.web.access import WebLink, WebLinksOf
from streamer.contracts import LEFT, BedItem, Link, RecordingState, RunEnded, RunStarted, Sink

_LEFT_KEPT = 20


class Dashboard:
    """Takes over the terminal while it runs, and restores it when the items end.

    Args:
        bed: The bed's name.
        source: Where the samples come from, in the user's words.
        notice: A line that stays on screen.
        on_quit: Called for q and Ctrl-C, and if the screen fails. It should end the items.
        on_cue: Called with the kind and text of a `dsp.Cue` for now, when a key asks for one.
        patient: Whose session it is.
        out: Where it will be recorded.
        replay: The signal is recorded or simulated, whatever its source says.
        from_file: The signal has an end, which is no fault.
        links: The addresses of the web pages, if they are served.
    """

    name = "dashboard"

    def __init__(
        self,
        bed: str,
        *,
        source: str,
        notice: str | None = None,
        on_quit: Callable[[], None],
        on_cue: Callable[[str, str], None] | None = None,
        patient: str | None = None,
        out: Path | None = None,
        replay: bool = False,
        from_file: bool = False,
        links: Sequence[WebLink] = (),
    ) -> None:
        self._notice, self._links = notice, links
        state = BedState(bed, source, patient=patient, out=out, replay=replay, from_file=from_file)
        self._controls = Controls(state, on_cue, on_quit)
        self._is_showing = False

    @asynccontextmanager
    async def showing(self) -> AsyncIterator[None]:
        """Take over the terminal meanwhile, for a screen that is to outlast the items."""
        controls, log_lines = self._controls, LogLines()
        app = MonitorApp(
            lambda: BedScreen(controls, log_lines, self._notice, links=self._links), controls.quit
        )
        self._is_showing = True
        try:
            async with app.showing(log_lines):
                yield
        finally:
            self._is_showing = False

    def quit_at_next_key(self) -> None:
        """Say that the file has ended, and let any key quit."""
        self._controls.note, self._controls.last_screen = None, True

    def wants(self, item: BedItem) -> bool:
        """Everything."""
        return True

    async def run(self, items: AsyncIterator[BedItem]) -> None:
        """Show the items until they end."""
        async with nullcontext() if self._is_showing else self.showing():
            async for item in items:
                self._controls.state.handle(item)


class WardDashboard:
    """An overview of the beds whose sinks are running.

    Args:
        link: Gives the state of the ward's subscription.
        out: The folder in which each bed will be recorded.
    """

    def __init__(
        self,
        source: str,
        link: Callable[[], Link],
        on_quit: Callable[[], None],
        *,
        out: Path | None = None,
        web_links: WebLinksOf | None = None,
    ) -> None:
        self._on_quit, self._out = on_quit, out
        self._runs: deque[RunResults] = deque(maxlen=RUNS_KEPT)
        self._beds: dict[str, Controls] = {}
        self._left: dict[str, str] = {}  # the local time at which each did, oldest first
        self._log_lines = LogLines()
        self.app = MonitorApp(
            lambda: WardScreen(
                source, self._beds, self._left, link, self._log_lines, on_quit, web_links
            ),
            on_quit,
        )

    @asynccontextmanager
    async def showing(self) -> AsyncIterator[None]:
        """Take over the terminal meanwhile, and leave each run's results on it."""
        async with self.app.showing(self._log_lines):
            yield
        print_results(self._runs, sys.stdout)

    def sink(self, bed: str, source: object, on_cue: Callable[[str, str], None]) -> Sink:
        """The sink that gives the bed its row."""
        state = BedState(bed, str(source), out=self._out and self._out / safe_name(bed))
        return _Row(self._beds, self._left, Controls(state, on_cue, self._on_quit), self._runs)


class _Row:
    name = Dashboard.name

    def __init__(
        self,
        beds: dict[str, Controls],
        left: dict[str, str],
        controls: Controls,
        runs: deque[RunResults],
    ) -> None:
        self._runs = runs
        self._run: RunResults | None = None
        self._beds, self._left, self._controls = beds, left, controls

    def wants(self, item: BedItem) -> bool:
        return True

    async def run(self, items: AsyncIterator[BedItem]) -> None:
        state = self._controls.state
        self._beds[state.bed] = self._controls
        self._left.pop(state.bed, None)
        try:
            async for item in items:
                state.handle(item)
                self._keep_results(item)
                if isinstance(item, Link) and item == LEFT:
                    self._left[state.bed] = time_of_day(time.time())
                    for name in list(self._left)[:-_LEFT_KEPT]:
                        del self._left[name]
        finally:
            del self._beds[state.bed]

    def _keep_results(self, item: BedItem) -> None:
        match item:
            case RunStarted():
                self._run = RunResults(item)
                self._runs.append(self._run)
            case RecordingState() if self._run:
                self._run.folder = item.folder
            case RunEnded() if self._run:
                self._run.ended = item
