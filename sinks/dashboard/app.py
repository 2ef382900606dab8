"""The Textual app, and the time for which it owns the terminal."""

import asyncio
import sys
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import Any, ClassVar

from textual.app import App
from textual.binding import Binding, BindingType
from textual.driver import Driver
from textual.screen import Screen

from sinks.dashboard import look
from sinks.dashboard.bed_screen import BedScreen
from sinks.dashboard.log_lines import LogLines

# Draw on standard output, which is the stream that is known to be a terminal.
_DRIVER: type[Driver] | None = None  # Textual's own choice, which on Windows does so already


if sys.platform != "win32":
    from textual.drivers.linux_driver import LinuxDriver

    class _OnStandardOutput(LinuxDriver):
        def __init__(self, *args: Any, **kwargs: Any) -> None:
            # Textual has no option for it, and keeps whatever is standard error at this moment.
            stderr, vars(sys)["__stderr__"] = sys.__stderr__, sys.__stdout__
            try:
                super().__init__(*args, **kwargs)
            finally:
                vars(sys)["__stderr__"] = stderr

    _DRIVER = _OnStandardOutput


class MonitorApp(App[None]):
    """Shows a screen. Quitting only asks the monitor to stop, which then ends the app."""

    ENABLE_COMMAND_PALETTE = False
    ALLOW_SELECT = False
    BINDINGS: ClassVar[list[BindingType]] = [Binding("ctrl+c", "quit", "Quit", priority=True)]
    CSS = f"""
    Screen {{ background: {look.BACKGROUND}; color: {look.TEXT}; overflow: hidden; }}
    #footer {{ height: auto; max-height: 4; padding: 0 1; background: #1c2530; }}
    """

    def __init__(self, first: Callable[[], Screen[None]], on_quit: Callable[[], None]) -> None:
        super().__init__(driver_class=_DRIVER)
        self._first, self._on_quit = first, on_quit

    def get_default_screen(self) -> Screen[None]:
        return self._first()

    async def action_quit(self) -> None:
        if isinstance(self.screen, BedScreen):
            # Behind the keys that came before it, which may open the patient's view.
            self.screen.call_later(self.screen.controls.interrupt)
        else:
            self._on_quit()

    @asynccontextmanager
    async def showing(self, log_lines: LogLines) -> AsyncIterator[None]:
        """Take over the terminal and the log, and give both back afterwards."""
        with log_lines.capturing():
            shown = asyncio.create_task(self._show())
            try:
                yield
            finally:
                self.exit()
                await asyncio.shield(shown)

    async def _show(self) -> None:
        try:
            await self.run_async(mouse=False)
            if self.return_code:
                raise RuntimeError("the dashboard failed; pipe the output to get JSON lines")
        except Exception:
            self._on_quit()
            raise
