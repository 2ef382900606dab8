"""The base of the widgets that move: they repaint only the rows that changed."""

from rich.cells import cell_len
from rich.segment import Segment
from rich.style import Style
from textual.geometry import Region
from textual.strip import Strip

from sinks.bed_state.state import BedState
from sinks.dashboard import look
from sinks.formatting import printable

Row = list[tuple[str, str]]  # pieces of text, each with its style


class Canvas(look.BedWidget):
    """Draws rows of styled pieces. It takes margins, but no padding or border."""

    def __init__(self, state: BedState, *, id: str | None = None) -> None:
        super().__init__(state, id=id)
        self._rows: list[Row] = []
        self._strips: list[Strip] = []
        self._styles: dict[str, Style] = {}

    def rows(self, width: int, height: int) -> list[Row]:
        """What the widget should show now."""
        raise NotImplementedError

    def sync(self) -> None:
        width, height = self.size
        if not (width and height):
            return
        rows = (self.rows(width, height) + [[]] * height)[:height]
        if len(self._rows) != height:
            self._rows, self._strips = [[]] * height, [Strip([])] * height
        changed = [y for y, row in enumerate(rows) if row != self._rows[y]]
        self._rows = rows
        for y in changed:
            segments = [Segment(text, self._style(style)) for text, style in rows[y]]
            self._strips[y] = Strip(segments, cell_len("".join(text for text, _ in rows[y])))
        if changed:
            self.refresh(Region(0, changed[0], width, changed[-1] - changed[0] + 1))

    def render_lines(self, crop: Region) -> list[Strip]:
        # Textual's styling pass copies each line several times, and these have no use for it.
        left, right = crop.column_span
        base, rows = self._style("none"), self._strips[crop.y : crop.bottom]
        strips = [strip.crop_extend(left, right, base) for strip in rows]
        return strips + [Strip.blank(crop.width, base)] * (crop.height - len(strips))

    def _style(self, wanted: str) -> Style:
        """The style on the background, and through the app's filters, such as NO_COLOR's."""
        if wanted not in self._styles:
            segments = [Segment(" ", self.rich_style + Style.parse(wanted))]
            for line_filter in self.get_line_filters():
                segments = line_filter.apply(segments, self.background_colors[1])
            self._styles[wanted] = segments[0].style or Style()
        return self._styles[wanted]


def heading(title: str, colour: str, width: int, note: str = "") -> Row:
    """A ruled row with a title on the left and, if it fits, a note on the right."""
    title, note = f"{printable(title)} ", f" {printable(note)}" if note else ""
    if cell_len(title + note) > width:
        note = ""
    rule = "─" * (width - cell_len(title + note))
    return [(title, f"bold {colour}"), (rule, look.RULE), (note, look.MUTED)]
