"""The overview of a ward, from which a key opens one bed."""

import math
import time
from collections.abc import Callable, Mapping

from rich.cells import cell_len
from rich.text import Text
from textual.app import ComposeResult
from textual.events import Key
from textual.screen import Screen
from textual.widgets import Static

from sinks.bed_state.ward import in_order
from sinks.dashboard import look
from sinks.dashboard.bed_screen import BedScreen
from sinks.dashboard.controls import MESSAGE_S, Controls
from sinks.dashboard.log_lines import LogLines, Warnings
from sinks.dashboard.status import SOFTWARE
from sinks.dashboard.ward_table import note, table
from sinks.dashboard.web_links import WebLinksScreen
from sinks.formatting import printable
from sinks.web.access import WebLinksOf
from streamer.contracts import Link

FRAME_S = 0.5
SLIP_S = 1.0  # a key that comes again sooner was held down, or has bounced
KEYS = {"↑↓": "choose", "Enter": "open", "q": "quit"}


class WardScreen(Screen[None]):
    """Draws only the rows in view, so that its cost does not grow with the ward.

    Args:
        left: The beds that have left and not come back, with the time, oldest first.
    """

    DEFAULT_CSS = f"""
    WardScreen {{
        #title {{ height: 1; padding: 0 1; background: #1c2530; }}
        #beds {{ height: 1fr; padding: 0 1; }}
        #left {{ height: 1; padding: 0 1; color: {look.WARNING}; display: none; }}
    }}
    """

    def __init__(
        self,
        source: str,
        beds: Mapping[str, Controls],
        left: Mapping[str, str],
        link: Callable[[], Link],
        log_lines: LogLines,
        on_quit: Callable[[], None],
        web_links: WebLinksOf | None = None,
    ) -> None:
        super().__init__()
        self._web_links = web_links
        self._source, self._beds, self._left, self._link = source, beds, left, link
        self._log_lines, self._on_quit = log_lines, on_quit
        self._title, self._table = Static(id="title"), Static(id="beds")
        self._left_line = Static(id="left")
        self._warnings, self._footer = Warnings(log_lines), Static(id="footer")
        self._chosen: str | None = None  # by name, so that a bed that comes or goes moves nothing
        self._row = self._top = 0
        self._went_back_s = self._asked_s = -math.inf

    def compose(self) -> ComposeResult:
        yield from (self._title, self._table, self._left_line, self._warnings, self._footer)

    def on_mount(self) -> None:
        self.set_interval(FRAME_S, self._draw)
        if self._web_links and (links := self._web_links(None))[0].has_token:
            self.app.push_screen(WebLinksScreen(links))

    def on_resize(self) -> None:
        self.call_after_refresh(self._draw)

    def on_screen_resume(self) -> None:
        self._draw()

    def on_key(self, event: Key) -> None:
        if not self.is_active:  # the key was on its way while a bed opened
            return
        page, all_rows = self._rows_in_view, len(self._beds)
        steps = {"up": -1, "down": 1, "pageup": -page, "pagedown": page}
        steps |= {"k": -1, "j": 1, "home": -all_rows, "end": all_rows}
        asking, self._asked_s = self._is_asking, -math.inf
        if asking and event.key.lower() == "y":
            self._on_quit()
        elif event.key in steps:
            self._draw(steps[event.key])
        elif event.key == "enter" and (controls := self._beds.get(self._chosen or "")):
            self.app.push_screen(self._bed_screen(controls))
        elif event.key.lower() == "w" and self._web_links:
            self.app.push_screen(WebLinksScreen(self._web_links(self._chosen)))
        elif event.key.lower() == "q":
            self._quit()

    def _quit(self) -> None:
        """Unless this is still the q that came back from a bed."""
        if (now_s := time.monotonic()) - self._went_back_s < SLIP_S:
            self._went_back_s = now_s
        elif self._in_protocol():
            self._asked_s = now_s
            self._draw()
        else:
            self._on_quit()

    @property
    def _is_asking(self) -> bool:
        return time.monotonic() - self._asked_s < MESSAGE_S

    def _in_protocol(self) -> list[str]:
        return in_order([name for name, controls in self._beds.items() if controls.in_protocol])

    def _footer_text(self, width: int) -> Text:
        if not self._is_asking:
            return look.footer(({"w": "web pages"} if self._web_links else {}) | KEYS, width)
        beds = printable(", ".join(self._in_protocol()))
        text = Text(f"Press y to end every bed. A protocol is under way at {beds}")
        text.truncate(width, overflow="ellipsis")
        text.stylize(f"bold {look.BREATH}")
        return text

    def _bed_screen(self, controls: Controls) -> BedScreen:
        name = controls.state.bed

        def back() -> None:
            if screen.is_active:
                self._went_back_s = time.monotonic()
                self.app.pop_screen()

        def follow() -> None:
            """A bed that has left and come back is a new one."""
            if screen.is_current and (now := self._beds.get(name, controls)) is not controls:
                self.app.switch_screen(self._bed_screen(now))

        links = self._web_links(name) if self._web_links else ()
        screen = BedScreen(controls, self._log_lines, links=links, on_back=back, on_frame=follow)
        return screen

    @property
    def _rows_in_view(self) -> int:
        return max(1, self._table.size.height - 1)

    def _draw(self, move: int = 0) -> None:
        if not self.is_current:
            return
        names, rows, width = in_order(list(self._beds)), self._rows_in_view, self.size.width - 2
        if self._chosen in names and (move or self._row):
            self._row = names.index(self._chosen)
        self._row = max(0, min(self._row + move, len(names) - 1))
        self._chosen = names[self._row] if names else None
        self._top = max(0, self._row - rows + 1, min(self._top, self._row, len(names) - rows))
        shown = [self._beds[name].state for name in names[self._top : self._top + rows]]
        if shown:
            text = table(shown, self._chosen, max(map(cell_len, names)), width)
            if len(shown) + 1 < rows:
                text += self._whole_note(text)
        else:
            waiting = self._link().reason or "A bed appears here with its first message."
            text = Text(f"\nNo beds. {printable(waiting)}", look.MUTED)
        self._table.update(text, layout=False)
        self._title.update(self._summary(len(shown), width), layout=False)
        self._footer.update(self._footer_text(width), layout=False)
        self._show_left(width)
        self._warnings.sync()

    def _whole_note(self, rows: Text) -> Text:
        """The chosen bed's note, if its row had to cut it."""
        state = self._beds[self._chosen or ""].state
        words, _ = note(state)
        if words in rows.plain.split("\n")[self._row - self._top + 1]:
            return Text()
        return Text.assemble("\n\n", (f"{printable(state.bed)}: ", "bold"), words)

    def _show_left(self, width: int) -> None:
        """A bed that loses its row must not go unnoticed."""
        beds = ", ".join(f"{name} at {when}" for name, when in reversed(list(self._left.items())))
        line = Text(f"▲ Left the ward: {printable(beds)}")
        line.truncate(width, overflow="ellipsis")
        self._left_line.update(line, layout=False)
        self._left_line.display = bool(beds)

    def _summary(self, shown: int, width: int) -> Text:
        count = len(self._beds)
        silent = sum(bool(each.state.stopped) for each in self._beds.values())
        beds = f"{count} bed{'s' * (count != 1)}"
        right = Text(f" {self._top + 1}–{self._top + shown} of {beds}" if shown < count else beds)
        if behind_s := max((each.state.behind_s for each in self._beds.values()), default=0):
            right.append(f"  ▲ {behind_s:.0f} s behind", f"bold {look.WARNING}")
        alarm = "NO BROKER" if not self._link().online else silent and f"{silent} without data"
        if alarm:
            right.append("  ").append(f" ■ {alarm} ", look.ALARM)
        source = printable(f"{self._source} · {SOFTWARE}")
        left = Text.assemble(("fwave · ward  ", "bold"), (source, look.MUTED))
        return look.spread(left, right, width)
