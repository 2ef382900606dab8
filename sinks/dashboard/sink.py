"""The dashboard as a sink, for one bed or for each bed of a ward."""

import time
from collections.abc import AsyncIterator, Callable
from contextlib import AbstractAsyncContextManager

from sinks.dashboard.app import MonitorApp
from sinks.dashboard.bed_screen import BedScreen
from sinks.dashboard.controls import Controls
from sinks.dashboard.log_lines import LogLines
from sinks.dashboard.state import BedState
from sinks.dashboard.ward_screen import WardScreen
from streamer.contracts import LEFT, BedItem, Link, Sink

_LEFT_KEPT = 20


class Dashboard:
    """Takes over the terminal while it runs, and restores it when the items end.

    Args:
        bed: The bed's name.
        source: Where the samples come from, in the user's words.
        notice: A line that stays on screen.
        on_quit: Called for q and Ctrl-C, and if the screen fails. It should end the items.
        on_cue: Called with the kind and text of a `dsp.Cue` for now, when a key asks for one.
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
    ) -> None:
        self._notice = notice
        self._controls = Controls(BedState(bed, source), on_cue, on_quit)

    def wants(self, item: BedItem) -> bool:
        """Everything."""
        return True

    async def run(self, items: AsyncIterator[BedItem]) -> None:
        """Show the items until they end."""
        controls, log_lines = self._controls, LogLines()
        app = MonitorApp(lambda: BedScreen(controls, log_lines, self._notice), controls.quit)
        async with app.showing(log_lines):
            async for item in items:
                controls.state.handle(item)


class WardDashboard:
    """An overview of the beds whose sinks are running.

    Args:
        link: Gives the state of the ward's subscription.
    """

    def __init__(self, source: str, link: Callable[[], Link], on_quit: Callable[[], None]) -> None:
        self._on_quit = on_quit
        self._beds: dict[str, Controls] = {}
        self._left: dict[str, str] = {}  # the local time at which each did, oldest first
        self._log_lines = LogLines()
        self.app = MonitorApp(
            lambda: WardScreen(source, self._beds, self._left, link, self._log_lines, on_quit),
            on_quit,
        )

    def showing(self) -> AbstractAsyncContextManager[None]:
        """Take over the terminal meanwhile."""
        return self.app.showing(self._log_lines)

    def sink(self, bed: str, source: object, on_cue: Callable[[str, str], None]) -> Sink:
        """The sink that gives the bed its row."""
        controls = Controls(BedState(bed, str(source)), on_cue, self._on_quit)
        return _Row(self._beds, self._left, controls)


class _Row:
    name = Dashboard.name

    def __init__(self, beds: dict[str, Controls], left: dict[str, str], controls: Controls) -> None:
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
                if isinstance(item, Link) and item == LEFT:
                    self._left[state.bed] = time.strftime("%H:%M")
                    for name in list(self._left)[:-_LEFT_KEPT]:
                        del self._left[name]
        finally:
            del self._beds[state.bed]
