"""Numbers and times as people write them."""

import csv
import math
import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime

SPACES = " "  # as a delimiter, any run of white space
ONE_COLUMN = "\x1f"  # a delimiter that text does not hold
COMMENT = ("#", "%", "//")

_MISSING = {"", "-", "--", "–", "—", ".", "?", "na", "n/a", "nan", "-nan", "null", "none", "\\n"}
_MISSING |= {"#n/a", "#nv", "#num!", "#value!", "#div/0!", "<na>", "nat", "inf", "-inf"}
_MISSING |= {"!"}  # what sketches for the AD8232 print while the leads are off
_PLAIN = re.compile(r"[-+]?(?:\d+(?:\.\d*)?|\d*[.,]\d+)(?:[eE][-+]?\d+)?")
_GROUPED = {  # by the decimal mark
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d+)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d+)?"),
}
_SPACED = re.compile(r"[-+]?[1-9]\d{0,2}(?:[ '’]\d{3})+(?:[.,]\d+)?")
_DATE = r"\d{1,4}[-/. ](?:\d\d?|[^\W\d]{3,9})[-/. ]\d{1,4}"
_CLOCK = re.compile(
    rf"\[?(?:{_DATE},?[ T_]+|\d+ days? )?(?:(\d{{1,4}}):)?(\d{{1,4}}):(\d\d?)(?:[.,:](\d+))?"
    rf"\s?(?:([ap])\.?m\.?)?(?: ?(?:Z|UTC|[-+]\d\d:?\d\d))?(?: {_DATE})?]?",
    re.IGNORECASE,
)
_ISO = re.compile(r"\d{4}[-/]\d\d[-/]\d\d[T ]\d\d:\d\d")


class AmbiguousNumber(Exception):
    """Such as 1,234 where nothing shows what the comma means."""


def split(line: str, delimiter: str) -> list[str]:
    """The cells, without padding and quotes."""
    if not line.isascii():  # full-width digits and brackets, and spaces of other widths
        line = unicodedata.normalize("NFKC", line)
    if delimiter == SPACES:
        cells = re.findall(r"""(?:"[^"]*"|'[^']*'|\S+)""", line)
    elif '"' in line:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            cells = [line]
    else:
        cells = line.split(delimiter)
    return [cell.strip().removeprefix("=").strip("'\"").strip() for cell in cells]


def is_missing(cell: str) -> bool:
    """Whether the cell says that there is no value."""
    return cell.casefold() in _MISSING


def number(cell: str, mark: str | None = ".") -> float:
    """The value, given the column's decimal mark if that is known. Raises ValueError."""
    cell = cell.replace("−", "-")
    if _PLAIN.fullmatch(cell) and ("." if mark == "," else ",") not in cell:
        return float(cell.replace(",", "."))
    if is_missing(cell):
        return math.nan
    if _SPACED.fullmatch(cell):
        return float(re.sub(r"[^-\d.,]", "", cell).replace(",", "."))
    plain = _PLAIN.fullmatch(cell)
    for decimal, grouped in _GROUPED.items():
        if grouped.fullmatch(cell) and (decimal == mark or not plain):
            return float(cell.replace("," if decimal == "." else ".", "").replace(",", "."))
    if not plain:
        raise ValueError(cell)
    if mark is None and _GROUPED["."].fullmatch(cell):
        raise AmbiguousNumber(cell)
    return float(cell.replace(",", "."))


def shown_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks in those numbers that can be read in only one way."""
    marks = set()
    for cell in cells:
        grouped = [mark for mark, pattern in _GROUPED.items() if pattern.fullmatch(cell)]
        if not _PLAIN.fullmatch(cell):
            marks.update(grouped)
        elif not grouped:
            marks.update(mark for mark in ".," if mark in cell)
    return marks


def moment(cell: str) -> datetime | None:
    """A date and time with the year first."""
    if _ISO.match(cell):
        with suppress(ValueError):
            return datetime.fromisoformat(re.sub(r" ?(UTC|GMT)$", "Z", cell.replace("/", "-")))
    return None


def clock(cell: str) -> float:
    """A time in seconds. A date whose order is in doubt is left out. Raises ValueError."""
    if when := moment(cell):
        return (when if when.tzinfo else when.replace(tzinfo=UTC)).timestamp()
    if not (found := _CLOCK.fullmatch(cell)):
        if is_missing(cell):
            return math.nan
        raise ValueError(cell)
    hours, minutes, seconds, fraction, half = found.groups("0")
    hour = int(hours) if half == "0" else int(hours) % 12 + 12 * (half in "pP")
    return 3600 * hour + 60 * int(minutes) + float(f"{seconds}.{fraction}")


def kind(cell: str) -> str:
    """One of missing, number, clock and text."""
    if is_missing(cell):
        return "missing"
    for name, parse in (("number", number), ("clock", clock)):
        with suppress(ValueError):
            parse(cell)
            return name
    return "text"
