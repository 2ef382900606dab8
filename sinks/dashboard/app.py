"""The Textual app: the keys, and the lines that belong to no one bed."""

from typing import ClassVar

from rich.text import Text
from textual.app import App, ComposeResult
from textual.binding import Binding, BindingType
from textual.events import Key
from textual.widgets import Static

from sinks.dashboard import look
from sinks.dashboard.controls import Controls, View
from sinks.dashboard.help import help_text
from sinks.dashboard.log_lines import LogLines
from sinks.dashboard.panel import BedPanel
from sinks.dashboard.session import PatientView
from sinks.dashboard.state import BedState

DISCLAIMER = "For research only: not a medical device."
FRAME_S = 1 / 15
KEYS = {"space": "next", "m": "mark", "?": "help", "q": "quit"}
MORE_KEYS = {"l": "lead", "p": "patient's view", "s": "sound"}
ALL_KEYS_WIDTH = 120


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
    #help {{ height: 1fr; padding: 0 1; }}
    PatientView {{ height: 1fr; }}
    #help, PatientView {{ display: none; }}
    """

    def __init__(
        self, state: BedState, log_lines: LogLines, notice: str | None, controls: Controls
    ) -> None:
        super().__init__()
        self._bed_state = state
        self._log_lines = log_lines
        self._notice = notice
        self._controls = controls
        self._panel, self._patient = BedPanel(state), PatientView(state)
        self._help = Static(help_text(), id="help")
        self._warnings, self._footer = Static(id="warnings"), Static(id="footer")
        self._warnings_shown: list[str] = []
        self._footer_shown: object = None
        self._view_shown: View = "bed"
        self._turn: tuple[int, int] | None = None

    def compose(self) -> ComposeResult:
        yield from (self._panel, self._patient, self._help)
        yield self._warnings
        if self._notice:
            yield Static(Text(look.plain(self._notice)), id="notice")
        yield self._footer

    def on_mount(self) -> None:
        self.set_interval(FRAME_S, self._draw_frame)

    def on_key(self, event: Key) -> None:
        self._controls.press(event.key, event.character)

    def _draw_frame(self) -> None:
        view = self._controls.view
        if view != self._view_shown:
            self._view_shown = view
            self._panel.display = view == "bed"
            self._patient.display = view == "patient"
            self._help.display = view == "help"
        if view == "bed":
            self._panel.sync()
        elif view == "patient":
            self._patient.sync()
        self._show_warnings()
        self._show_footer()
        self._ring_at_turns()

    def _ring_at_turns(self) -> None:
        guide = self._bed_state.guide()
        turn = (self._bed_state.position.start_s, guide.turn) if guide else None
        if turn and turn != self._turn and self._controls.sound:
            self.bell()
        self._turn = turn

    def _show_warnings(self) -> None:
        lines = [] if self._view_shown == "patient" else self._log_lines.standing()
        if lines != self._warnings_shown:
            self._warnings_shown = lines
            self._warnings.update(Text("\n".join(f"▲ {look.plain(line)}" for line in lines)))
            self._warnings.display = bool(lines)

    def _show_footer(self) -> None:
        """The keys, or the answer to one. Where the bed is out of sight, also that data stopped."""
        controls, view, width = self._controls, self._view_shown, max(self.size.width - 2, 1)
        stopped = self._bed_state.stopped if view != "bed" else None
        said = controls.message if view != "patient" or controls.is_asking else ""
        message = look.plain(said or (f"■ No data: {stopped}" if stopped else ""))
        if (shown := (message, view, width)) == self._footer_shown:
            return
        self._footer_shown = shown
        self._footer.display = bool(message) or view != "patient"
        self.query("#notice").set(display=view != "patient")
        if message:
            text = Text(message[-width:] if controls.note else message, f"bold {look.BREATH}")
        else:
            keys = MORE_KEYS | KEYS if width >= ALL_KEYS_WIDTH else KEYS
            hints = (Text.assemble((key, "bold"), f" {what}") for key, what in keys.items())
            text = look.spread(Text(DISCLAIMER, look.MUTED), Text("  ").join(hints), width)
        self._footer.update(text, layout=False)

    async def action_quit(self) -> None:
        self._controls.quit()
