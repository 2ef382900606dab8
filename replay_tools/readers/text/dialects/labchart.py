"""The text export of ADInstruments' LabChart: blocks of samples, each below its own header."""

import math
import re
from dataclasses import dataclass
from functools import partial
from itertools import takewhile
from pathlib import Path

from dsp import InputError
from replay_tools.readers.text.dialects.fields import damaged_header, decimal, decimal_mark, label
from replay_tools.readers.text.headings import seconds_in
from replay_tools.readers.text.layout import Layout
from replay_tools.readers.text.table import Column, Shape
from streamer.timing.counter import Counting

_FIELD = re.compile(r"[A-Za-z]+=")
_DAY_S = 86400


@dataclass(frozen=True, slots=True)
class _Setup:
    """What must be the same in all blocks."""

    interval_s: float
    names: tuple[str, ...]
    units: tuple[str, ...]


def labchart_layout(path: Path, lines: list[str]) -> Layout | None:
    """The rows of a block are evenly spaced, so their times are not needed in any format."""
    if not lines or not lines[0].startswith("Interval="):
        return None
    header = list(takewhile(_FIELD.match, lines))
    setup, body = _setup(header), lines[len(header) :]
    if not (0 < setup.interval_s < math.inf and setup.names):
        raise damaged_header(path, "LabChart", "an interval and channel titles")
    rows = [row for row in body[:200] if not _FIELD.match(row)]
    width = max((row.split("\t#")[0].rstrip().count("\t") + 1 for row in rows[:20]), default=0)
    times = max(0, width - len(setup.names))
    mark = decimal_mark([row.split("\t", times)[-1] for row in rows], "\t")
    signals = [
        Column(1 + times + n, name, unit, mark)
        for n, (name, unit) in enumerate(zip(setup.names, setup.units, strict=True))
    ]
    shape = Shape("\t", 0, 1 + times + len(signals), partial(_Blocks, path, setup))
    return Layout(
        shape, signals, counter=Column(0, "sample"), counting=Counting(), fs=1 / setup.interval_s
    )


class _Blocks:
    """Puts each row's sample number before it, and leaves out the headers."""

    def __init__(self, path: Path, setup: _Setup) -> None:
        self._path, self._setup = path, setup
        self._header: list[str] = []
        self._number = 0
        self._first_day = math.nan

    def __call__(self, line: str) -> str | None:
        if _FIELD.match(line):
            self._header = [*self._header[-20:], line]
            return None
        if not line.strip():
            return None
        if self._header:
            self._begin_block()
        self._number += 1
        return f"{self._number - 1}\t{line}"

    def _begin_block(self) -> None:
        header, self._header = self._header, []
        day = decimal("".join(_field(header, "ExcelDateTime")[:1]))
        if not self._number:
            self._first_day = day
            return
        if _setup(header) != self._setup:
            raise InputError(
                f"{self._path} has blocks with different rates, channels or units; "
                "export each block to a file of its own"
            )
        due = (day - self._first_day) * _DAY_S / self._setup.interval_s
        # Recording stopped between blocks, so at least one sample is missing.
        self._number = max(self._number + 1, round(due) if math.isfinite(due) else 0)


def _field(header: list[str], key: str) -> list[str]:
    line = next((line for line in header if line.startswith(f"{key}=")), "")
    return [label(cell) for cell in line.rstrip().split("\t")[1:]]


def _setup(header: list[str]) -> _Setup:
    count, _, unit = "".join(_field(header, "Interval")[:1]).partition(" ")
    names = _field(header, "ChannelTitle")
    # A channel is in the unit of its range, unless it was converted to a named one.
    ranges = [text.rpartition(" ")[2] for text in _field(header, "Range")] + [""] * len(names)
    named = _field(header, "UnitName") + [""] * len(names)
    units = tuple(named[n].strip("*") or ranges[n] for n in range(len(names)))
    return _Setup(decimal(count) * (seconds_in(unit) or 0), tuple(names), units)
