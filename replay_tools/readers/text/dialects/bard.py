"""The text export of Bard's LabSystem Pro, an electrophysiology recorder."""

import re
from pathlib import Path

from replay_tools.readers.text.dialects.fields import damaged_header, decimal, label
from replay_tools.readers.text.layout import Layout
from replay_tools.readers.text.table import Column, Shape

_COUNTS_IN_RANGE = 2**15
_RATE = re.compile(r"^sample rate:\s*([\d.,]+)\s*hz", re.IGNORECASE | re.MULTILINE)
_RANGE = re.compile(r"^range:\s*([\d.,]+)\s*mv", re.IGNORECASE | re.MULTILINE)
_LABEL = re.compile(r"^label:(.*)", re.IGNORECASE | re.MULTILINE)


def bard_layout(path: Path, lines: list[str]) -> Layout | None:
    """Signed 16-bit counts, below a label and a range for each channel."""
    if not lines or lines[0].strip() != "[Header]":
        return None
    end = next((n for n, line in enumerate(lines) if line.strip() == "[Data]"), 0)
    header = "\n".join(lines[:end])
    if not (channels := re.split(r"(?im)^channel #.*", header)[1:]):
        return None
    rates = set(map(decimal, _RATE.findall(header)))
    if len(rates) != 1:
        raise damaged_header(path, "Bard", "one sampling rate for all channels")
    signals, counts = [], {}
    for n, channel in enumerate(channels):
        name, range_mv = _LABEL.search(channel), _RANGE.search(channel)
        signals.append(Column(n, label(name[1]) if name else "", "counts", "."))
        if range_mv and decimal(range_mv[1]) > 0:
            counts[n] = (0.0, 1000 * decimal(range_mv[1]) / _COUNTS_IN_RANGE)
    return Layout(Shape(",", end + 1, len(signals)), signals, fs=rates.pop(), counts=counts)
