"""Chest straps whose exports hold a time and one lead in counts of a known size."""

import re
from pathlib import Path

from replay_tools.readers.text import cells
from replay_tools.readers.text.layout import Layout
from replay_tools.readers.text.table import Column, Shape

# The count at 0 V, and the microvolts in one
_ZEPHYR = (2048.0, 6.7025)
_MOVESENSE = (0.0, 0.38147)


def zephyr_layout(_: Path, lines: list[str]) -> Layout | None:
    """The ECG file of a BioHarness log."""
    if not lines or cells.split(lines[0], ",") != ["Time", "EcgWaveform"]:
        return None
    return _strap(lines, 1, "EcgWaveform", _ZEPHYR)


def movesense_layout(_: Path, lines: list[str]) -> Layout | None:
    """A line that begins as an EDF header does, and then the headings."""
    if len(lines) < 2 or cells.split(lines[1], ",") != ["Timestamp", "Sample"]:
        return None
    if not re.search(r"\bECG\s+\d\d\.\d\d\.\d{4}\.\d\d\.\d\d", lines[0]):
        return None
    return _strap(lines, 2, "Sample", _MOVESENSE)


def _strap(lines: list[str], skip: int, name: str, count: tuple[float, float]) -> Layout:
    rows = [cells.split(line, ",") for line in lines[skip : skip + 200]]
    converted = any(re.search(r"\.\d*[1-9]", row[1]) for row in rows if len(row) > 1)
    is_clock = any(cells.kind(row[0]) == "clock" for row in rows)
    return Layout(
        Shape(",", skip, 2),
        [Column(1, name, "", ".", type="ECG")],
        Column(0, "Time", "", ".", is_clock),
        counts=None if converted else {1: count},
    )
