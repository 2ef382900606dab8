"""The fields of a maker's header."""

import math
from pathlib import Path

from dsp import InputError
from replay_tools.readers.text import cells
from streamer.limits import MAX_NAME


def label(text: str) -> str:
    """A channel's name or unit, safe to print."""
    return "".join(filter(str.isprintable, " ".join(text.split())))[:MAX_NAME]


def decimal(text: str) -> float:
    """A number with a decimal point or comma, or NaN."""
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return math.nan


def decimal_mark(rows: list[str], delimiter: str) -> str:
    """For programs that follow the computer's language, in which 1,234 is no thousand."""
    texts = [cell for row in rows[:200] for cell in cells.split(row.split("#")[0], delimiter)]
    if len(shown := cells.shown_marks(texts)) == 1:
        return shown.pop()
    return "," if any("," in text for text in texts) else "."


def damaged_header(path: Path, maker: str, lacking: str) -> InputError:
    """Names what is lacking and quotes nothing, since a header may tell who the patient is."""
    return InputError(f"{path} has a header from {maker} without {lacking}; export it again")
