"""The colours, and the base of every widget. A colour only ever repeats what words say."""

from rich.text import Text
from textual.widget import Widget

from sinks.bed_state.state import BedState
from sinks.formatting import printable

DISCLAIMER = "For research only: not a medical device."

BACKGROUND = "#0b0f14"
TEXT = "#e6edf3"
MUTED = "#94a0ad"
RULE = "#36414d"
HEART = "#56e08a"
ATRIA = "#5cc8ff"
BREATH = "#ffd866"
MODULATION = "#d2a8ff"
WARNING = "#ffa657"
CAUTION = f"bold {BACKGROUND} on {WARNING}"
ALARM = "bold #ffffff on #c62828"
LEVELS = {
    "alarm": ALARM,
    "warning": WARNING,
    "caution": CAUTION,
    "notice": f"bold {BREATH}",
    "remark": MUTED,
}
SIGNS = {"alarm": "■ ", "warning": "▲ ", "caution": "▲ ", "notice": "▲ ", "remark": ""}


class BedWidget(Widget):
    """A widget that shows part of a bed, and is repainted only when that part changes."""

    def __init__(self, state: BedState, *, id: str | None = None) -> None:
        super().__init__(id=id)
        self.state = state
        self._shown = Text()

    def content(self) -> Text:
        """What the widget should show now."""
        raise NotImplementedError

    def render(self) -> Text:
        return self.content()

    def on_resize(self) -> None:
        self.sync()
        self.refresh(layout=self._fits_content)  # its height was worked out for the old width

    def sync(self) -> None:
        """Catch up with the state."""
        content = self.content()
        if content != self._shown:
            # Laying the screen out costs far more than painting one widget.
            resized = self._outline(content) != self._outline(self._shown)
            self._shown = content
            self.refresh(layout=resized and self._fits_content)

    @property
    def _fits_content(self) -> bool:
        return bool(self.styles.height and self.styles.height.is_auto)

    def _outline(self, text: Text) -> list[str | None]:
        """What decides the height: the number of lines, and those that wrap."""
        return [line.plain if line.cell_len > self.size.width else None for line in text.split()]


def spread(left: Text, right: Text, width: int, fill: str = " ") -> Text:
    """One line with a text at each end. The left one is cut to fit."""
    left = left.copy()
    left.truncate(max(width - right.cell_len - 1, 1), overflow="ellipsis")
    return Text.assemble(left, (fill * (width - left.cell_len - right.cell_len), RULE), right)


def footer(keys: dict[str, str], width: int) -> Text:
    """The last line: what this is not, and what the keys do."""
    hints = (Text.assemble((key, "bold"), f" {what}") for key, what in keys.items())
    return spread(Text(DISCLAIMER, MUTED), Text("  ").join(hints), width)


def heading(title: str, colour: str, width: int, note: str = "") -> Text:
    """A ruled line with a title on the left and, if it fits, a note on the right."""
    left = Text.assemble((printable(title), f"bold {colour}"), " ")
    fits = note and left.cell_len + len(note) + 2 <= width
    return spread(left, Text(f" {note}" if fits else "", MUTED), width, "─")
