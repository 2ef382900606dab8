"""The ECG export of Apple's Health app. Its words are translated, but their order is fixed."""

import re
from datetime import datetime
from pathlib import Path

from replay_tools.readers.text import cells
from replay_tools.readers.text.dialects.fields import decimal, decimal_mark
from replay_tools.readers.text.layout import Layout
from replay_tools.readers.text.table import Column, Shape

_HEADER_LINES = 20
_MODEL = re.compile(r"\bWatch\d+,\d+")
_RATE = re.compile(r"""[^,;\d]+[,;]\s*"?(\d{3}(?:[.,]\d+)?)\s*[^\W\d]""")
_RECORDED = re.compile(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d [-+]\d{4}")


def apple_watch_layout(_: Path, lines: list[str]) -> Layout | None:
    """Lead I in microvolts, below lines of which the rate follows the watch's model."""
    head = lines[:_HEADER_LINES]
    model = next((n for n, line in enumerate(head) if _MODEL.search(line)), None)
    if model is None:
        return None
    rate = next(filter(None, map(_RATE.match, head[model + 1 :])), None)
    if rate is None:
        return None
    skip = 1 + max(n for n, line in enumerate(head) if re.search(r"[^\W\d]{2}", line))
    while skip < len(lines) and not lines[skip].strip():
        skip += 1
    if any(cells.kind(row.strip('" ')) not in ("number", "missing") for row in lines[skip:][:5]):
        return None  # another program's table of a watch's samples
    lead = Column(0, "I", "uV", decimal_mark(lines[skip:], cells.ONE_COLUMN))
    shape = Shape(cells.ONE_COLUMN, skip, 1)
    return Layout(shape, [lead], fs=decimal(rate[1]), start_time=_recorded(head[:model]))


def _recorded(lines: list[str]) -> datetime | None:
    times = _RECORDED.findall("\n".join(lines))
    try:
        return datetime.strptime(times[-1], "%Y-%m-%d %H:%M:%S %z") if times else None
    except ValueError:
        return None
