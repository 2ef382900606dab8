"""The text of OpenBCI's program, and that of BrainFlow, the library beneath it."""

import re
from itertools import chain
from pathlib import Path

from replay_tools.readers.text import cells
from replay_tools.readers.text.dialects.fields import decimal, label
from replay_tools.readers.text.layout import Layout
from replay_tools.readers.text.numbering import UNIX_TIMES_S
from replay_tools.readers.text.table import Column, Shape

_BRAINFLOW_CHANNELS = {15: 4, 24: 8, 32: 16}  # by the columns of Ganglion, Cyton and Daisy
_COUNTER = Column(0, "Sample Index", mark=".")


def openbci_layout(_: Path, lines: list[str]) -> Layout | None:
    """A packet number, the channels in microvolts, and further on the time of arrival."""
    if not lines or not lines[0].startswith("%OpenBCI Raw"):
        return None
    skip = next((n for n, line in enumerate(lines) if line[:1].isdigit()), 0)
    header, row = "\n".join(lines[:skip]), cells.split(lines[skip], ",")
    stated = re.search(r"Number of channels = (\d{1,3})", header)
    count = int(stated[1]) if stated else _channels_in(row)
    rate = re.search(r"Sample Rate = ([\d.]+)", header)
    if not (count and rate and count < len(row)):
        return None
    signals = _channels(count)
    if len(headings := cells.split(lines[skip - 1], ",")) == len(row):
        signals = [Column(c.position, label(headings[c.position]), "uV", ".") for c in signals]
    times = (
        Column(n, "Timestamp", unit, ".")
        for n in range(len(signals) + 1, len(row))
        for unit, unit_s in (("s", 1), ("ms", 1e-3))
        if _is_unix_time(decimal(row[n]) * unit_s)
    )
    clocks = (Column(n, "Timestamp", is_clock=True) for n in range(len(row)) if _is_clock(row[n]))
    time = next(chain(times, clocks), None)
    return Layout(Shape(",", skip, len(row)), signals, time, _COUNTER, fs=decimal(rate[1]))


def brainflow_layout(_: Path, lines: list[str]) -> Layout | None:
    """The same columns with no header. The last two are the time of arrival and a marker."""
    delimiter = "\t" if lines and "\t" in lines[0] else ","
    row = [decimal(cell) for line in lines[:1] for cell in cells.split(line, delimiter)]
    if len(row) not in _BRAINFLOW_CHANNELS or row[0] not in range(256):
        return None
    if not _is_unix_time(row[-2]):
        return None
    time = Column(len(row) - 2, "Timestamp", "s", ".")
    signals = _channels(_BRAINFLOW_CHANNELS[len(row)])
    return Layout(Shape(delimiter, 0, len(row)), signals, time, _COUNTER)


def _channels_in(row: list[str]) -> int:
    """Those of the largest board that fits. In older files, up to three other values follow."""
    values = sum(abs(decimal(cell)) < UNIX_TIMES_S[0] for cell in row[1:])
    return max((n for n in _BRAINFLOW_CHANNELS.values() if n <= values), default=values)


def _is_clock(cell: str) -> bool:
    return cells.kind(cell) == "clock"


def _channels(count: int) -> list[Column]:
    return [Column(n + 1, f"EXG Channel {n}", "uV", ".") for n in range(count)]


def _is_unix_time(seconds: float) -> bool:
    return UNIX_TIMES_S[0] < seconds < UNIX_TIMES_S[1]
