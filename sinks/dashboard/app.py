"""The Textual app: the keys, and the lines that belong to no one bed."""

from typing import ClassVar

from rich.text import Text
from textual.app import App, ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Horizontal
from textual.events import Key
from textual.widgets import Static

from sinks.dashboard import look
from sinks.dashboard.controls import Controls
from sinks.dashboard.log_lines import LogLines
from sinks.dashboard.panel import BedPanel
from sinks.dashboard.state import BedState

DISCLAIMER = "For research only: this is not a medical device."
LOG_CHECK_S = 0.25


class MonitorApp(App[None]):
    """Shows one bed. Quitting only asks the monitor to stop, which then ends the app."""

    ENABLE_COMMAND_PALETTE = False
    ALLOW_SELECT = False
    BINDINGS: ClassVar[list[BindingType]] = [Binding("ctrl+c", "quit", "Quit", priority=True)]
    CSS = f"""
    Screen {{ background: {look.BACKGROUND}; color: {look.TEXT}; overflow: hidden; }}
    #notice, #warnings {{ max-height: 2; padding: 0 1; }}
    #notice {{ background: #3a3212; color: {look.BREATH}; }}
    #warnings {{ color: {look.WARNING}; display: none; }}
    #footer {{ height: 1; padding: 0 1; background: #1c2530; }}
    #disclaimer {{ width: 1fr; color: {look.MUTED}; }}
    #keys {{ width: auto; }}
    """

    def __init__(
        self, state: BedState, log_lines: LogLines, notice: str | None, controls: Controls
    ) -> None:
        super().__init__()
        self._bed_state = state
        self._log_lines = log_lines
        self._notice = notice
        self._controls = controls
        self._warnings = Static(id="warnings")
        self._warnings_shown: list[str] = []

    def compose(self) -> ComposeResult:
        yield BedPanel(self._bed_state)
        yield self._warnings
        if self._notice:
            yield Static(Text(look.plain(self._notice)), id="notice")
        with Horizontal(id="footer"):
            yield Static(DISCLAIMER, id="disclaimer")
            yield Static(Text.assemble(("q", "bold"), " quit"), id="keys")

    def on_mount(self) -> None:
        self.set_interval(LOG_CHECK_S, self._show_warnings)

    def on_key(self, event: Key) -> None:
        self._controls.press(event.key, event.character)

    def _show_warnings(self) -> None:
        lines = self._log_lines.standing()
        if lines != self._warnings_shown:
            self._warnings_shown = lines
            self._warnings.update(Text("\n".join(f"▲ {look.plain(line)}" for line in lines)))
            self._warnings.display = bool(lines)

    async def action_quit(self) -> None:
        self._controls.quit()
