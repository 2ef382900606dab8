"""Find the delimiter, the header and the first row among a file's first lines."""

import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from dsp import InputError
from dsp.ecg.channels import is_ecg
from replay_tools.readers.text import cells
from replay_tools.readers.text.headings import is_unit, name_and_unit, tells_time
from replay_tools.readers.text.table import Shape
from streamer.limits import MAX_CHANNELS

DELIMITERS = ("\t", ";", "|", ",", cells.SPACES)
_VALUES = ("number", "clock")
_SAMPLED_ROWS = 60
_MAX_PREAMBLE = 1000  # lines
_RUN = 5  # rows of values in a row, after which no header comes
# Such a line is no row of headings, which messages would list as the channels.
_PERSONAL = re.compile(
    r"birth|\bdob\b|geburt|naissance|nacimiento|\d{1,4}[-/.]\d\d?[-/.]\d{2,4}|\d, \d{4}"
    r"|^\W*(patient|subject|(patient |first |last |sur)?name)\b",
    re.IGNORECASE,
)


@dataclass(frozen=True, slots=True)
class Header:
    """How a table begins.

    Attributes:
        kinds: What each column mostly holds, in the words of `cells.kind`.
        headings: Each column's name and unit; none if there is no header.
    """

    shape: Shape
    kinds: list[str]
    headings: list[tuple[str, str]]


def find_header(path: Path, lines: list[str]) -> Header:
    """The rows further down show what a row looks like, and the header is what fits above them."""
    filled = [line for line in lines if re.search(r"\d", line) and not _is_comment(line)]
    later = filled[min(len(filled) // 2, _MAX_PREAMBLE) :]
    sample = later[:: len(later) // _SAMPLED_ROWS + 1]
    delimiter = _delimiter(lines, sample)
    rows = [cells.split(line, delimiter) for line in sample]
    width = Counter(map(len, rows)).most_common(1)[0][0] if rows else 0
    if width > MAX_CHANNELS + 2:
        raise InputError(
            f"{path} has {width} columns, and the limit is {MAX_CHANNELS}; "
            "save it with a row for each sample and a column for each channel"
        )
    kinds = [_usual_kind([row[n] for row in rows if n < len(row)]) for n in range(width)]
    valued = [n for n, kind in enumerate(kinds) if kind in _VALUES]
    if not valued:
        raise InputError(f"{path} holds no columns of numbers; choose another recording")
    above, first_row = _preamble(lines, delimiter, valued)
    headings, skip = _headings(above, kinds, valued, delimiter) or ([], first_row)
    if not headings and width > 1 and _only_numbers_columns(cells.split(lines[skip], delimiter)):
        skip += 1
    width = max(width, len(headings))
    kinds += ["missing"] * (width - len(kinds))
    headings += [("", "")] * (width - len(headings)) if headings else []
    return Header(Shape(delimiter, skip, width), kinds, headings)


def _is_comment(line: str) -> bool:
    return line.lstrip(' "').startswith(cells.COMMENT)


def _delimiter(lines: list[str], sample: list[str]) -> str:
    """The one that leaves the most characters in cells that are values."""
    if lines and (declared := re.match(r'"?sep=([^\w"])', lines[0], re.IGNORECASE)):
        return declared[1]

    def score(delimiter: str) -> int:
        rows = [row for line in sample if len(row := cells.split(line, delimiter)) > 1]
        values = (cell for row in rows for cell in row[:50] if cells.kind(cell) in _VALUES)
        return sum(map(len, values)) if len(rows) > len(sample) / 2 else 0

    best = max(DELIMITERS, key=score)
    # One column with decimal commas looks like two, but for its heading, -0,5 or 1,05.
    pairs = all(re.fullmatch(r"\s*-?\d+(,\d+([eE][-+]?\d+)?)?\s*", line) for line in sample)
    if best == "," and pairs:
        telling = any(re.match(r"\s*(-0,|-?\d+,0\d)", line) for line in lines)
        if telling or any(map(_heads_one_lead, lines[:10])):
            return cells.ONE_COLUMN
    return best if score(best) else cells.ONE_COLUMN


def _heads_one_lead(line: str) -> bool:
    name, unit = name_and_unit(line)
    return "," not in line and is_ecg(name) and bool(unit or " " not in name)


def _usual_kind(column: list[str]) -> str:
    counts = Counter(kind for kind in map(cells.kind, column) if kind != "missing")
    return counts.most_common(1)[0][0] if counts else "missing"


def _preamble(
    lines: list[str], delimiter: str, valued: list[int]
) -> tuple[list[tuple[int, list[str]]], int]:
    """The numbered lines above the first run of values, and the number of its first line."""
    above: list[tuple[int, list[str]]] = []
    run: list[int] = []
    for number, line in enumerate(lines[:_MAX_PREAMBLE]):
        row = cells.split(line, delimiter)
        if not any(row) or line.lower().startswith(("sep=", '"sep=')):
            continue
        if len(row) > valued[-1] and all(cells.kind(row[n]) != "text" for n in valued):
            run.append(number)
            if len(run) == _RUN:
                break
        else:
            above.append((number, row))
            run = run if _is_comment(line) else []
    return above, run[0] if run else 0


def _headings(
    above: list[tuple[int, list[str]]], kinds: list[str], valued: list[int], delimiter: str
) -> tuple[list[tuple[str, str]], int] | None:
    """The names and units, and how many lines to skip."""
    fitting: list[tuple[tuple[bool, bool, bool, bool, int], list[str]]] = []
    for at, (_, row) in enumerate(above):
        commented = row[0].startswith(cells.COMMENT) and (row[0] != "#" or len(row) > len(kinds))
        row = _as_headings(row, delimiter, commented)
        if len(row) == len(kinds) - 1 > 1:
            row = ["", *row]  # R gives its row numbers no heading
        named = sum(cells.kind(row[n]) == "text" for n in valued if n < len(row))
        has_lead = any(is_ecg(name_and_unit(cell)[0]) for cell in row[: len(kinds)])
        enough = named > len(valued) / 2 or (has_lead and row[0] == "")
        if len(kinds) == 1 and ((commented and not has_lead) or _is_note(row[0])):
            continue
        is_personal = any(_PERSONAL.search(cell) for cell in row)
        if is_personal and not has_lead and not any(tells_time(cell, "") for cell in row[1:]):
            continue
        if len(row) > valued[-1] and enough and len(row) <= MAX_CHANNELS + 2:
            is_units = bool(fitting) and _is_units(row)
            rank = (not is_units, not any(row[len(kinds) :]), not commented, has_lead, at)
            fitting.append((rank, row))
    if not fitting:
        return None
    (*_, at), row = max(fitting)
    headings, last = [name_and_unit(cell) for cell in row], above[at][0]
    if at + 1 < len(above):
        below = above[at + 1][1]
        if _is_units(units := _as_headings(below, delimiter, below[0].startswith(cells.COMMENT))):
            units = [unit.strip("()[] ") for unit in units] + [""] * len(row)
            headings = [(name, own or units[n]) for n, (name, own) in enumerate(headings)]
            last = above[at + 1][0]
    return headings, last + 1


def _is_note(text: str) -> bool:
    """Such as "Rate: 512 Hz", which above a single column could pass for its heading."""
    return bool(re.search("[,;:=]", name_and_unit(text)[0])) or text.casefold().startswith("unit")


def _as_headings(row: list[str], delimiter: str, commented: bool) -> list[str]:
    if commented:
        row = [row[0].lstrip("#%/ "), *row[1:]]
    if delimiter == cells.SPACES:
        joined: list[str] = []
        for cell in filter(None, row):
            if joined and cell[0] in "([" and joined[-1][0] not in "([":
                joined[-1] += f" {cell}"
            else:
                joined.append(cell)
        return joined
    return row


def _is_units(row: list[str]) -> bool:
    bare = [cell.strip("()[] ") for cell in row]
    return any(map(is_unit, bare)) and not any(is_ecg(cell) for cell in bare if cell != "V")


def _only_numbers_columns(row: list[str]) -> bool:
    """Whether the row is the header that pandas gives to columns without names."""
    numbers = row[1:] if row[:1] == [""] else row
    return numbers == [str(n) for n in range(len(numbers))]
