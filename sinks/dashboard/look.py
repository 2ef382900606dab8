"""The colours, and the base of every widget. A colour only ever repeats what words say."""

from rich.text import Text
from textual.widget import Widget

from sinks.dashboard.state import BedState

BACKGROUND = "#0b0f14"
TEXT = "#e6edf3"
MUTED = "#94a0ad"
RULE = "#36414d"
HEART = "#56e08a"
ATRIA = "#5cc8ff"
BREATH = "#ffd866"
MODULATION = "#d2a8ff"
WARNING = "#ffa657"
ALARM = "#c62828"


class BedWidget(Widget):
    """A widget that shows part of a bed, and is repainted only when that part changes."""

    scrolls = False  # whether it moves with the samples, between one second's results and the next

    def __init__(self, state: BedState, *, id: str | None = None) -> None:
        super().__init__(id=id)
        self.state = state
        self._shown: object = None

    def content(self) -> Text:
        """What the widget should show now."""
        raise NotImplementedError

    def render(self) -> Text:
        return self.content()

    def sync(self) -> None:
        """Catch up with the state."""
        content = self.content()
        if content != self._shown:
            self._shown = content
            self.refresh(layout=bool(self.styles.height and self.styles.height.is_auto))


def plain(text: str) -> str:
    """Text from outside, made safe for one line of a terminal."""
    return "".join(character if character.isprintable() else " " for character in text)


def clock(seconds: float) -> str:
    """Signal time as H:MM:SS."""
    minutes, second = divmod(int(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{second:02}"


def spread(left: Text, right: Text, width: int, fill: str = " ") -> Text:
    """One line with a text at each end. The left one is cut to fit."""
    left = left.copy()
    left.truncate(max(width - right.cell_len - 1, 1), overflow="ellipsis")
    return Text.assemble(left, (fill * (width - left.cell_len - right.cell_len), RULE), right)


def heading(title: str, colour: str, width: int, note: str = "") -> Text:
    """A ruled line with a title on the left and, if it fits, a note on the right."""
    left = Text.assemble((plain(title), f"bold {colour}"), " ")
    fits = note and left.cell_len + len(note) + 2 <= width
    return spread(left, Text(f" {note}" if fits else "", MUTED), width, "─")
