"""Which columns of a table are signals, and which tells their time."""

import re
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

import numpy as np

from dsp import Array, InputError
from dsp.ecg.channels import is_ecg, is_respiration
from replay_tools.readers.checks import check_size
from replay_tools.readers.text import cells
from replay_tools.readers.text.header import Header, find_header
from replay_tools.readers.text.headings import name_and_unit, seconds_in, tells_time
from replay_tools.readers.text.sources import only_ecg_rows
from replay_tools.readers.text.table import Column, Shape, Table, ambiguous
from streamer.device import DeviceOptions
from streamer.limits import MAX_CHANNELS
from streamer.markers import Marker
from streamer.timing.counter import Counting, may_count

_SAMPLED_CELLS = 20_000
_DATED_WITHIN = 20  # lines
_DECLARED_RATE = re.compile(
    r"(?:sampl(?:e|ing)[ _]?(?:rate|freq\w*)|\bfs)\W{0,4}(?:hz\W{1,4})?"
    r"(\d{3,4}(?:\.\d{1,9})?)(?: ?(?:hz|hertz)\b|\W*$)",
    re.IGNORECASE,
)
_DECLARED_UNIT = re.compile(r"\W*units?\W+([nuµμm]?V)\W*", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class Layout:
    """What to read from a file.

    Attributes:
        counting: How the counter counts, if that need not be learnt from its values.
        fs: The rate that the file declares.
        counts: For raw signals by position, the count at 0 V and the microvolts in one.
        markers: Those from outside the table.
    """

    shape: Shape
    signals: list[Column]
    time: Column | None = None
    counter: Column | None = None
    counting: Counting | None = None
    fs: float | None = None
    start_time: datetime | None = None
    counts: dict[int, tuple[float, float]] | None = None
    markers: tuple[Marker, ...] = ()


def find_layout(path: Path, lines: list[str], device: DeviceOptions) -> Layout:
    """Tell the columns apart by their headings and their first rows."""
    header = only_ecg_rows(path, find_header(path, lines), lines)
    shape, body = header.shape, lines[header.shape.skip :]
    sample = body[:: len(body) * shape.width // _SAMPLED_CELLS + 1]
    columns = _columns(path, header, [cells.split(line, shape.delimiter) for line in sample])
    check_size(path, "columns", len(columns), MAX_CHANNELS)
    names = device.channels
    if names and len(names) == len(columns):
        columns, names = _renamed(columns, names), None
    values = Table(path, shape, columns).parse(body, shape.skip + 1)
    times, counters, signals = [], [], []
    for column, series in zip(columns, values.T, strict=True):
        steps = np.diff(series[np.isfinite(series)])
        if not seconds_in(column.unit) and may_count(column.name) and _counts(column, series):
            counters.append(column)
        elif _is_time(path, column, steps, first=column is columns[0] and len(columns) > 1):
            times.append(column)
        elif not column.is_clock:
            signals.append(column)
    if not signals:
        raise InputError(f"{path} has no ECG, only times or row numbers; choose another recording")
    if names:
        signals = _renamed(signals, device.name(path, [column.name for column in signals]))
    elif not header.headings and not device.channels:
        if len(signals) > 1:
            raise InputError(
                f"{path} has no header that fits its {len(columns)} columns; "
                "name them with --channels, as in time,II,V1"
            )
        signals = _renamed(signals, ("ECG",))
    if shape.sieve and len(signals) == 1:  # the rows that are left say that they are ECG
        signals = [replace(signals[0], type="ECG")]
    signals = [replace(c, name=c.name or f"column {c.position + 1}") for c in signals]
    # Beside a device's own time, a date and time is mostly when the sample arrived.
    time = min(times, key=lambda column: column.is_clock, default=None)
    notes = [line[:200] for line in lines[: shape.skip]]
    if unit := next(filter(None, map(_DECLARED_UNIT.fullmatch, notes)), None):
        signals = [replace(c, unit=c.unit or unit[1]) if is_ecg(c.name) else c for c in signals]
    rate = next(filter(None, map(_DECLARED_RATE.search, notes)), None)
    if not (time or rate or device.fs):
        _refuse_unreadable_time(path, header, sample)
    return Layout(
        shape,
        signals,
        time,
        # The rows that a sieve leaves out would pass for lost ones.
        counters[0] if counters and not (time and shape.sieve) else None,
        fs=float(rate[1]) if rate else None,
        start_time=_start_time(body, shape, times),
    )


def _counts(column: Column, series: Array) -> bool:
    """Whether it numbers the samples or their packets. A time in whole units rises evenly too."""
    if not (counting := Counting.learn(series)):
        return False
    if counting.stride == counting.packet_rows == 1:
        return True
    is_device = bool(counting.turn_rows) or "pack" in column.name.casefold()
    return (is_device or counting.stride == 1) and not tells_time(column.name, column.unit)


def _columns(path: Path, header: Header, rows: list[list[str]]) -> list[Column]:
    """Those that hold values, or are headed as a signal that may begin later."""
    texts = [[row[n] for row in rows if n < len(row)] for n in range(header.shape.width)]
    marks = [
        cells.shown_marks(text) if kind == "number" else set()
        for text, kind in zip(texts, header.kinds, strict=True)
    ]
    in_file = set().union(*marks) or ({"."} if header.shape.delimiter == "," else set())
    columns = []
    for n, kind in enumerate(header.kinds):
        name, unit = header.headings[n] if header.headings else ("", "")
        wanted = is_ecg(name) or is_respiration(name)
        if kind == "text" and is_ecg(name) and (odd := _like_a_number(texts[n])):
            raise InputError(f"{path} has {odd[:40]!r} in {name}; save its values as plain numbers")
        if kind in ("number", "clock") or (kind == "missing" and wanted):
            shown = marks[n] or in_file
            mark = min(shown) if len(shown) == 1 else _unshown_mark(path, texts[n], len(marks[n]))
            columns.append(Column(n, name, unit, mark, kind == "clock"))
    return columns


def _refuse_unreadable_time(path: Path, header: Header, sample: list[str]) -> None:
    rows = [cells.split(line, header.shape.delimiter) for line in sample]
    for n, (name, unit) in enumerate(header.headings):
        odd = _like_a_number([row[n] for row in rows if n < len(row)])
        if odd and header.kinds[n] == "text" and tells_time(name, unit):
            raise InputError(
                f"{path} has {odd[:40]!r} in {name}; "
                "save its times as plain numbers, or give the rate with --fs"
            )


def _like_a_number(texts: list[str]) -> str | None:
    return next((text for text in texts if re.match(r"\W{0,2}\d", text)), None)


def _unshown_mark(path: Path, texts: list[str], marks_shown: int) -> str | None:
    """Every number with a mark is such as 1,234. Beside such as 987, that may be thousands."""
    marked = next((text for text in texts if re.fullmatch(r"-?\d+[.,]\d{3}", text)), None)
    if marked is None or marks_shown:
        return None
    if any(re.fullmatch(r"-?\d{3}", text) for text in texts):
        raise ambiguous(path, marked)
    return marked[-4]


def _renamed(columns: list[Column], names: tuple[str, ...]) -> list[Column]:
    headings = map(name_and_unit, names)
    return [
        replace(column, name=name, unit=unit or column.unit)
        for column, (name, unit) in zip(columns, headings, strict=True)
    ]


def _is_time(path: Path, column: Column, steps: Array, *, first: bool) -> bool:
    rises, falls = int((steps > 0).sum()), int((steps < 0).sum())
    if not (column.is_clock or tells_time(column.name, column.unit)):
        # A heading in another language, or none
        unknown = not (is_ecg(column.name) or is_respiration(column.name))
        return first and unknown and rises > max(10, len(steps) / 2) and falls <= rises / 100
    if first and falls > 1 + rises / 2:
        raise InputError(f"{path} is not in order of {column.name or 'time'}; sort it oldest first")
    return rises > 0 and falls <= 1 + rises / 2


def _start_time(body: list[str], shape: Shape, times: list[Column]) -> datetime | None:
    """That of the first row with a date and time, if it has a zone."""
    rows = (cells.split(line, shape.delimiter) for line in body[:_DATED_WITHIN])
    texts = (row[c.position] for row in rows for c in times if c.position < len(row))
    return next((when for when in map(cells.moment, texts) if when and when.tzinfo), None)
