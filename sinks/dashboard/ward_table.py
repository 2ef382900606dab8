"""A ward's beds, one to a row."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from rich.cells import cell_len, set_cell_size
from rich.text import Text

from sinks.bed_state.state import BedState
from sinks.bed_state.ward import ward_note
from sinks.dashboard import look
from sinks.formatting import clock, modulation, printable, reading, rhythm_name

_WIDEST_NAME = 20
_LEAST_NOTE = 22


@dataclass(frozen=True, slots=True)
class _Column:
    title: str
    width: int
    colour: str
    cell: Callable[[BedState], str | None]
    optional: bool = False
    grows: bool = False  # rather than cut its text short

    def fitted(self, beds: Sequence[BedState]) -> "_Column":
        widths = [len(self.cell(state) or "") for state in beds if self.grows]
        return replace(self, width=max([self.width, *widths]))


def _word(state: BedState, field: str) -> str | None:
    return getattr(state.metrics, field, None)


def _rhythm(state: BedState) -> str | None:
    metrics = state.metrics
    return rhythm_name(metrics) if metrics and metrics.rhythm != "unknown" else None


def _modulation(state: BedState) -> str | None:
    found = modulation(state.metrics)
    return found.narrow if found else None


_COLUMNS = (
    _Column("Rhythm", 7, look.TEXT, _rhythm),
    _Column("HR", 3, look.HEART, lambda s: reading(s.metrics, "heart_rate_bpm")),
    _Column("AFR Hz", 6, look.ATRIA, lambda s: reading(s.metrics, "afr_hz")),
    _Column("Br/min", 6, look.BREATH, lambda s: reading(s.metrics, "resp_rate_hz")),
    _Column("Modulation Hz", 16, look.MODULATION, _modulation, grows=True),
    _Column("Lead", 6, look.TEXT, lambda s: _word(s, "lead"), optional=True),
    _Column("Phase", 14, look.TEXT, lambda s: _word(s, "phase"), optional=True),
    _Column("Time", 8, look.MUTED, lambda s: clock(s.time_s, hours=True), optional=True),
)


def table(beds: Sequence[BedState], chosen: str | None, name_width: int, width: int) -> Text:
    """A heading and a row for each bed. Columns give way where the note would have no room."""
    name_width = max(3, min(name_width, _WIDEST_NAME))
    columns = [column.fitted(beds) for column in _COLUMNS]
    while columns[-1].optional and (
        width - name_width - 8 - sum(column.width + 2 for column in columns) < 2 * _LEAST_NOTE
    ):
        columns.pop()
    titles = "".join(f"{column.title:>{column.width}}  " for column in columns)
    lines = [Text(f"  {'Bed':<{name_width}}  Rec {titles}Note", f"bold {look.MUTED}")]
    for state in beds:
        line = Text("▶ " if state.bed == chosen else "  ")
        line.append(f"{_fit(state.bed, name_width)}  ", "bold")
        recorded = state.recording and not state.recording.failing
        line.append(*(("REC ", look.HEART) if recorded else ("no  ", look.WARNING)))
        for column in () if state.stopped else columns:  # with no numbers, the reason has the row
            value = column.cell(state)
            text = _fit(value or "–", column.width).rstrip().rjust(column.width)
            line.append(f"{text}  ", column.colour if value else look.MUTED)
        line.append(*note(state))
        if state.bed == chosen:
            line.pad_right(width)
            line.stylize_before("on #22303f")
        lines.append(line)
    for line in lines:
        line.rstrip_end(width)
        line.truncate(width, overflow="ellipsis")
    return Text("\n").join(lines)


def _fit(text: str, width: int) -> str:
    text = printable(text)
    return (
        set_cell_size(text, width - 1) + "…"
        if cell_len(text) > width
        else set_cell_size(text, width)
    )


def note(state: BedState) -> tuple[str, str]:
    """The bed's note, and its style."""
    level, text = ward_note(state)
    return look.SIGNS[level] + printable(text), look.LEVELS[level]
