"""A table of events beside a recording: a row for each, with its onset, duration and text."""

import math
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from dsp import InputError
from replay_tools.readers.checks import MAX_MARKERS, reading
from replay_tools.readers.text import cells
from replay_tools.readers.text.dialects.fields import label
from replay_tools.readers.text.header import DELIMITERS
from replay_tools.readers.text.headings import name_and_unit, seconds_in
from replay_tools.readers.text.lines import batches
from streamer.markers import Marker
from streamer.notices import NoticeLog

log = NoticeLog(__name__)

_TEXTS = ("trialtype", "value", "eventtype", "event", "condition", "label", "description")
_MAX_PREAMBLE = 100  # lines


def read_events(path: Path, first_sample_s: float) -> Iterator[Marker]:
    """Its rows as markers, with a warning for whatever cannot be read.

    Args:
        first_sample_s: When the recording starts, on the table's clock.
    """
    with reading(path):
        every = (line for whole, unended in batches(path) for line in [*whole, unended])
        lines = list(islice(every, 4 * MAX_MARKERS))  # enough to pass the limit, with blank lines
    if (header := _find_header(lines)) is None:
        log.warning("%s has no columns named onset and trial_type, so its events are unused", path)
        return
    header_line, delimiter, units = header
    rows = {
        number: dict(zip(units, values, strict=False))
        for number, line in enumerate(lines[header_line:], header_line + 1)
        if any(values := cells.split(line, delimiter))
        and line != lines[header_line - 1]
        and (cells.is_missing(values[0]) or not values[0].startswith(cells.COMMENT))
    }
    if seconds_in(rows.get(header_line + 1, {}).get("onset", "").strip("()[]")):
        units |= {name: unit.strip("()[]") for name, unit in rows.pop(header_line + 1).items()}
    times = [row.get(column, "") for row in rows.values() for column in ("onset", "duration")]
    shown = cells.shown_marks(times)
    mark = shown.pop() if len(shown) == 1 else None
    unread = []
    for number, row in rows.items():
        texts = (label(row.get(column, "")) for column in _TEXTS)
        text = next((text for text in texts if not cells.is_missing(text)), None)
        try:
            onset_s = _seconds(row.get("onset", ""), units["onset"], mark)
            duration_s = _seconds(row.get("duration", ""), units.get("duration", ""), mark)
        except cells.AmbiguousNumber as error:
            raise InputError(
                f"{path}, line {number}: {error} may have a decimal comma or a thousands "
                "separator; write it with a decimal point"
            ) from None
        except ValueError:
            onset_s = duration_s = math.nan
        if text and math.isfinite(onset_s):
            yield Marker(onset_s - first_sample_s, text, duration_s)
        else:
            unread.append(number)
    if unread:
        log.warning(
            "%s: passing over %d of %d events with no readable time or text, the first on line %d",
            *(path, len(unread), len(rows), unread[0]),
        )


def _find_header(lines: list[str]) -> tuple[int, str, dict[str, str]] | None:
    """Its line's number, its delimiter, and each column's unit by the column's plain name."""
    for number, line in enumerate(lines[:_MAX_PREAMBLE], 1):
        for delimiter in DELIMITERS:
            units: dict[str, str] = {}
            for column, cell in enumerate(cells.split(line, delimiter)):
                name, unit = name_and_unit(cell)
                name = re.sub(r"[\W_]", "", name.casefold())
                units[f"{column}" if name in units else name] = unit
            if "onset" in units and units.keys() & _TEXTS:
                return number, delimiter, units
    return None


def _seconds(cell: str, unit: str, mark: str | None) -> float:
    if cells.kind(cell) == "clock":
        return cells.clock(cell)
    return cells.number(cell, mark) * (seconds_in(unit) or 1.0)
