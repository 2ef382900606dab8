"""The text export of BIOPAC's AcqKnowledge and Student Lab."""

import re
from pathlib import Path

from replay_tools.readers.text import cells
from replay_tools.readers.text.dialects.fields import damaged_header, decimal, decimal_mark, label
from replay_tools.readers.text.layout import Layout
from replay_tools.readers.text.table import Column, Shape

_INTERVAL = re.compile(r"^([\d.,]+) msec/sample\W*\n(\d{1,4}) channels?\W*$", re.MULTILINE)
_SAMPLE_COUNT = re.compile(r"\d+( samples)?")


def biopac_layout(path: Path, lines: list[str]) -> Layout | None:
    """A name and a unit for each channel, a row of CH1, CH2 and so on, and a row of counts."""
    opening = "\n".join(line.strip() for line in lines[:6])
    if not (found := _INTERVAL.search(opening)):
        return None
    interval_ms, channels = decimal(found[1]), int(found[2])
    first = opening[: found.start()].count("\n") + 2
    skip = first + 2 * channels
    if not (interval_ms > 0 and channels and skip + 2 < len(lines)):
        raise damaged_header(path, "BIOPAC", "a sample interval, channels and samples")
    described = [label(line).rstrip(",;") for line in lines[first:skip]]
    delimiter = next((d for d in "\t;," if d in lines[skip]), cells.SPACES)

    def filled(line: str) -> list[str]:
        return list(filter(None, cells.split(line, delimiter)))

    width = max(channels, len(filled(lines[skip])))  # with a column of times, if there is one
    skip += bool(re.search(r"CH\d", lines[skip]))
    counts = filled(lines[skip])
    skip += len(counts) == channels and all(map(_SAMPLE_COUNT.fullmatch, counts))
    mark = decimal_mark(lines[skip:], delimiter)
    signals = [
        Column(width - channels + n, described[2 * n], described[2 * n + 1], mark)
        for n in range(channels)
    ]
    return Layout(Shape(delimiter, skip, width), signals, fs=1000 / interval_ms)
