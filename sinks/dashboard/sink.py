"""The dashboard as a sink."""

import asyncio
from collections.abc import AsyncGenerator, Callable

from sinks.dashboard.app import MonitorApp
from sinks.dashboard.controls import Controls
from sinks.dashboard.log_lines import LogLines
from sinks.dashboard.state import BedState
from streamer.contracts import BedItem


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
        self._state = BedState(bed, source)
        self._notice = notice
        self._on_quit = on_quit
        self._controls = Controls(self._state, on_cue, on_quit)

    def wants(self, item: BedItem) -> bool:
        """Everything."""
        return True

    async def run(self, items: AsyncGenerator[BedItem, None]) -> None:
        """Show the items until they end."""
        log_lines = LogLines()
        app = MonitorApp(self._state, log_lines, self._notice, self._controls)
        with log_lines.capturing():
            screen = asyncio.create_task(self._show(app))
            try:
                async for item in items:
                    self._state.handle(item)
            finally:
                app.exit()
                await asyncio.shield(screen)

    async def _show(self, app: MonitorApp) -> None:
        try:
            await app.run_async(mouse=False)
            if app.return_code:
                raise RuntimeError("the dashboard failed; pipe the output to get JSON lines")
        except Exception:
            self._on_quit()
            raise
