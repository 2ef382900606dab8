"""One bed's screen: its views, its keys, and the lines beneath."""

from collections.abc import Callable, Sequence

from rich.text import Text
from textual.app import ComposeResult
from textual.events import Key
from textual.screen import Screen
from textual.widgets import Static

from sinks.dashboard import look
from sinks.dashboard.controls import Controls, View
from sinks.dashboard.help import help_text
from sinks.dashboard.log_lines import LogLines, Warnings
from sinks.dashboard.panel import BedPanel
from sinks.dashboard.session import PatientView
from sinks.dashboard.web_links import WebLinksScreen
from sinks.formatting import printable
from sinks.web_link import WebLink

FRAME_S = 1 / 15
KEYS = {"space": "next", "m": "mark", "?": "help", "q": "quit"}
MORE_KEYS = {"r": "repeat", "l": "lead", "p": "patient's view", "s": "sound"}
ALL_KEYS_WIDTH = 130


class BedScreen(Screen[None]):
    """Shows one bed.

    Args:
        notice: A line that stays on screen.
        links: The addresses of the web pages, if they are served.
        on_back: Goes back to the ward, if the bed is in one.
        on_frame: Called with each frame.
    """

    DEFAULT_CSS = f"""
    BedScreen {{
        #notice {{ max-height: 2; padding: 0 1; background: #3a3212; color: {look.BREATH}; }}
        #help {{ height: 1fr; padding: 0 1; }}
        PatientView {{ height: 1fr; }}
        #help, PatientView {{ display: none; }}
    }}
    """

    def __init__(
        self,
        controls: Controls,
        log_lines: LogLines,
        notice: str | None = None,
        *,
        links: Sequence[WebLink] = (),
        on_back: Callable[[], None] | None = None,
        on_frame: Callable[[], None] = lambda: None,
    ) -> None:
        super().__init__()
        self._bed_state, self.controls = controls.state, controls
        self._notice, self._back, self._each_frame = notice, on_back, on_frame
        self._panel, self._patient = BedPanel(controls.state), PatientView(controls.state)
        self._web_links = links
        self._help = Static(help_text(), id="help")
        self._warnings, self._footer = Warnings(log_lines), Static(id="footer")
        self._footer_shown: object = None
        self._view_shown: View = "bed"
        self._turn: tuple[int, int] | None = None

    def compose(self) -> ComposeResult:
        yield from (self._panel, self._patient, self._help)
        yield self._warnings
        if self._notice:
            yield Static(Text(printable(self._notice)), id="notice")
        yield self._footer

    def on_mount(self) -> None:
        self.set_interval(FRAME_S, self._draw_frame)
        if not self._back and any(link.has_token for link in self._web_links):
            self.app.push_screen(WebLinksScreen(self._web_links))

    def on_key(self, event: Key) -> None:
        controls = self.controls
        # Here q goes back too, since a slip at one bed must not end the whole ward.
        leaves = event.key.lower() == "q" or (event.key == "escape" and controls.view == "bed")
        is_command = controls.note is None and controls.view != "patient"
        if self._back and leaves and is_command:
            controls.view = "bed"
            self._back()
        elif self._web_links and event.key.lower() == "w" and is_command:
            self.app.push_screen(WebLinksScreen(self._web_links))
        else:
            controls.press(event.key, event.character)

    def _draw_frame(self) -> None:
        view = self.controls.view
        if view != self._view_shown:
            self._view_shown = view
            self._panel.display = view == "bed"
            self._patient.display = view == "patient"
            self._help.display = view == "help"
        if view == "bed":
            self._panel.sync()
        elif view == "patient":
            self._patient.sync()
        self._warnings.sync(hidden=view == "patient")
        self._show_footer()
        self._ring_at_turns()
        self._each_frame()

    def _ring_at_turns(self) -> None:
        guide = self._bed_state.guide()
        turn = (self._bed_state.position.start_s, guide.turn) if guide else None
        if turn and turn != self._turn and self.controls.sound:
            self.app.bell()
        self._turn = turn

    def _show_footer(self) -> None:
        """The keys, or the answer to one. Where the bed is out of sight, also that data stopped."""
        controls, view, width = self.controls, self._view_shown, max(self.size.width - 2, 1)
        stopped = self._bed_state.stopped if view != "bed" else None
        said = controls.message if view != "patient" else ""
        message = printable(said or (f"■ No data: {stopped}" if stopped else ""))
        if (shown := (message, view, width)) == self._footer_shown:
            return
        self._footer_shown = shown
        self._footer.display = bool(message) or view != "patient"
        self.query("#notice").set(display=view != "patient")
        if message:
            text = Text(message[-width:] if controls.note else message, f"bold {look.BREATH}")
        else:
            keys = MORE_KEYS | KEYS if width >= ALL_KEYS_WIDTH else KEYS
            if self._web_links:
                keys = {"w": "web"} | keys
            if self._back:
                keys = {"Esc": "ward"} | {key: what for key, what in keys.items() if key != "q"}
            text = look.footer(keys, width)
        self._footer.update(text)  # a question may take several lines
