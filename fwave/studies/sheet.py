"""The study sheet: a row for each recording, read and checked before any work starts."""

import difflib
import itertools
import logging
import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from dsp import InputError
from fwave.config import times
from fwave.config.plan import Options
from fwave.config.protocol_files import load_protocol
from fwave.config.steering import too_short
from fwave.studies.slips import is_slip
from fwave.studies.spreadsheet import Grid, column_letters, grids
from replay_tools.readers import main_file
from replay_tools.readers.text import cells
from sinks.files.folders import SUMMARY_FILE, holds_live_session

log = logging.getLogger(__name__)

VERSION = 1  # of a sheet that states none
OPTIONS = ("phases", "exclude", "lead", "protocol")
HEADINGS = ("recording", "patient", "visit", "group", *OPTIONS)

_STATED_VERSION = re.compile(r"fwave\W+sheet\W+version\W*(\d+)", re.IGNORECASE)
_ALSO_CALLED = {"exclusion": "exclude", "exclusions": "exclude", "phasetimes": "phases"}
_NEAR = 0.75  # difflib's ratio for two letters swapped in a word of four
# Leading zeros, a last full stop, and what only separates a word from the next word or number.
_SPELLING = re.compile(r"(?<![\d.,])0+(?=\d)|\.$|(?<=[^\W\d])[-_. ](?=\w)|[_ ](?=[^\W\d])")
_ONLY_COPIED = "#"
_MEANT = "!"
_MOST_LISTED = 20


@dataclass(slots=True)
class Row:
    """One recording of the study.

    Attributes:
        number: As a spreadsheet numbers its rows.
        options: Those of `OPTIONS` that the row gives, as `Options` takes them.
        columns: Every cell under another heading than those of `HEADINGS`.
    """

    number: int
    recording: Path
    patient: str
    visit: str | None = None
    group: str | None = None
    options: dict[str, Any] = field(default_factory=dict)
    covariates: dict[str, float] = field(default_factory=dict)
    columns: dict[str, str] = field(default_factory=dict)


class BadCells:
    """Gathers what is wrong with a sheet, so that it can all be mended at once."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._found: list[tuple[int, str]] = []

    def add(self, row: int, column: str, problem: str) -> None:
        """Note one."""
        self._found.append((row, f"{self._path}, row {row}, column {column}: {problem}"))

    @contextmanager
    def at(self, row: int, column: str) -> Iterator[None]:
        """Note a refusal as that cell's fault, and go on."""
        try:
            yield
        except (InputError, ValueError) as error:
            self.add(row, column, re.sub(r"^--(phase|exclude) (?!names)", "", str(error)))

    def refuse(self) -> None:
        """Raise an InputError with a line for each, if there are any."""
        lines = [text for _, text in sorted(self._found, key=lambda each: each[0])]
        if len(lines) > _MOST_LISTED:
            lines[_MOST_LISTED:] = [f"{self._path} has {len(lines) - _MOST_LISTED} more bad cells"]
        if lines:
            raise SheetError("\n".join(lines))


class SheetError(InputError):
    """Its message has a line for each bad cell."""


def read_sheet(path: Path) -> list[Row]:
    """The rows, in order. Raises an InputError that names every bad cell."""
    bad = BadCells(path)
    table = _table(path, bad)
    rows = [_row(number, named, path.parent, bad) for number, named in table.items()]
    for name in rows[0].columns:
        _read_covariate(name, rows, bad)
    meant = _take_marks(rows)
    _settle_groups(rows, bad)
    for column in ("visit", "group"):
        _settle_levels(column, rows, bad)
    for column in ("patient", "visit", "group"):
        _check_spellings(column, rows, bad)
    for column in ("visit", "group", "phases"):
        _check_slips(column, rows, meant, bad)
    _check_visits(rows, bad)
    bad.refuse()
    return rows


def _table(path: Path, bad: BadCells) -> dict[int, dict[str, str]]:
    """By the number of each row, its cells by heading."""
    grid, top = _find_headings(path)
    for above in grid[:top]:
        if (stated := _STATED_VERSION.search(" ".join(above))) and int(stated[1]) != VERSION:
            raise InputError(
                f"{path} has version {stated[1]}, and this fwave reads version {VERSION}; "
                "upgrade fwave"
            )
    names = [_plain(cell) if _plain(cell) in HEADINGS else _words(cell) for cell in grid[top]]
    first = next(index for index, name in enumerate(names) if name)
    table = {}
    for number, row in enumerate(grid[top + 1 :], top + 2):
        filled = [cell for cell in row if cell]
        # An id such as #12 may stand first in a row that counts.
        may_be_comment = len(filled) == 1 or names[first] == "recording"
        if not filled or row == grid[top] or (may_be_comment and filled[0].startswith("#")):
            continue
        table[number] = dict.fromkeys(filter(None, names), "")
        for index, cell in enumerate(row):
            if index < len(names) and names[index]:
                table[number][names[index]] = cell
            elif cell and index > first:  # what stands before the first heading numbers the rows
                advice = "give it one, or put quotes around a cell that holds the separator"
                bad.add(number, column_letters(index), f"{cell!r} has no heading; {advice}")
    _check_headings(names, top + 1, list(table.values()), bad)
    bad.refuse()
    if not table:
        raise InputError(f"{path} has no rows under its headings; add one for each recording")
    return table


def _find_headings(path: Path) -> tuple[Grid, int]:
    """The table with the most of our headings in one row, and that row's index."""
    tables = grids(path)
    known = {
        (name, index): len(set(map(_plain, row)) & set(HEADINGS))
        for name, grid in tables.items()
        for index, row in enumerate(grid)
    }
    if not any(known.values()):
        raise InputError(
            f"{path} has no row with the headings recording and patient; add one, "
            "or start from `fwave study --template FOLDER`"
        )
    name, top = max(known, key=known.__getitem__)
    if any(other != name and count > 1 for (other, _), count in known.items()):
        log.warning("%s has several tables of recordings; the one used is '%s'", path, name)
    return tables[name], top


def _check_headings(
    names: Sequence[str], number: int, table: Sequence[dict[str, str]], bad: BadCells
) -> None:
    absent = [each for each in HEADINGS if each not in names]
    asked = set()
    for index, name in enumerate(names):
        if name and name.casefold() in map(str.casefold, names[:index]):
            bad.add(number, column_letters(index), f"{name!r} is there twice; rename one")
        elif name and name not in HEADINGS and not name.startswith(_ONLY_COPIED):
            # LAD, the left atrium's diameter, is no slip for lead: no option is a bare number.
            numeric = any(cells.kind(row[name]) == "number" for row in table)
            likely = [each for each in absent if not (numeric and each in OPTIONS)]
            word = _ALSO_CALLED.get(_plain(name), _plain(name))
            for meant in difflib.get_close_matches(word, likely, 1, _NEAR):
                asked.add(meant)
                advice = f"If so, correct it; if not, call it {_ONLY_COPIED + name!r}"
                bad.add(number, column_letters(index), f"is {name!r} meant as '{meant}'? {advice}")
    for needed in ("recording", "patient"):
        if needed in absent and needed not in asked:
            bad.add(number, needed, "there is no such heading; every sheet needs it")


def _plain(heading: str) -> str:
    return re.sub(r"[^#\w]|_", "", unicodedata.normalize("NFKC", heading).casefold())


def _words(text: str) -> str:
    """Names that look the same are the same."""
    return " ".join(unicodedata.normalize("NFC", text).split())


def _row(number: int, named: dict[str, str], home: Path, bad: BadCells) -> Row:
    row = Row(number, home, _words(named["patient"]))
    row.visit, row.group = (_words(named.get(each, "")) or None for each in ("visit", "group"))
    row.columns = {name: _words(cell) for name, cell in named.items() if name not in HEADINGS}
    if not row.patient:
        bad.add(number, "patient", "it is empty; give the patient's id on every row")
    with bad.at(number, "recording"):
        row.recording = _recording(named["recording"], home)
    for name in OPTIONS:
        if not cells.is_missing(cell := named.get(name, "")):
            with bad.at(number, name):
                row.options[name] = _option(name, cell, home)
                Options(**{name: row.options[name]})
                if name == "phases" and (problem := too_short(row.options[name])):
                    raise ValueError(f"a phase is {problem}")
    return row


def _recording(cell: str, home: Path) -> Path:
    if not cell:
        raise ValueError("it is empty; name a recording or a result folder, or remove the row")
    path = _path(cell, home)
    if path.name == SUMMARY_FILE:
        path = path.parent
    if (path / SUMMARY_FILE).is_file() or holds_live_session(path):
        return path
    if (path := main_file(path)).is_file():
        return path
    if path.is_dir():
        raise ValueError(f"{path} is a folder without results; name the recording in it")
    padded = (each for each in path.parent.glob("0*") if each.stem.lstrip("0") == cell)
    if meant := next(padded, None):
        raise ValueError(
            f"{path} does not exist, but {meant.stem} does. Spreadsheets drop leading zeros; "
            "format the column as text, and type it again"
        )
    raise ValueError(f"{path} does not exist; give its path from the sheet's folder")


def _path(cell: str, home: Path) -> Path:
    """The file, though the sheet was written on Windows or its accents are coded otherwise."""
    slashed = cell.strip('"').replace("\\", "/")
    spellings = (cell, *(unicodedata.normalize(form, slashed) for form in ("NFC", "NFD")))
    try:
        found = (home / each for each in spellings if main_file(home / each).exists())
        return next(found, home / slashed)
    except OSError as error:
        raise ValueError(f"{home / cell} cannot be read ({error.strerror})") from error


def _option(name: str, cell: str, home: Path) -> Any:
    if name == "lead":
        return _words(cell)
    if name == "protocol":
        path = _path(cell, home)
        return load_protocol(str(path) if path.suffix or path.is_file() else cell.casefold())
    entries = [_words(line) for line in cell.splitlines()]
    try:
        return times.named_spans(entries) if name == "phases" else times.spans(entries)
    except ValueError as error:
        if not re.fullmatch(r"[\d\s:./-]+([ap]m)?|\d+.[a-z]{3}|[a-z]{3}.\d+", cell.casefold()):
            raise
        raise ValueError(
            f"{error}. A spreadsheet turns 0:30 into a time of day, and 10-20 into a date; "
            "format the column as text, and type it again"
        ) from None


def _read_covariate(name: str, rows: Sequence[Row], bad: BadCells) -> None:
    """A column is a covariate if at least half of its values are numbers. Then all must be."""
    texts = (unicodedata.normalize("NFKC", row.columns[name]).rstrip("% ") for row in rows)
    given = [(row, t) for row, t in zip(rows, texts, strict=True) if not cells.is_missing(t)]
    numbers = [text for _, text in given if cells.kind(text) == "number"]
    if name.startswith(_ONLY_COPIED) or not numbers or 2 * len(numbers) < len(given):
        return
    marks = cells.shown_marks(numbers)
    mark = marks.pop() if len(marks) == 1 else None
    for row in rows:
        row.columns[name] = ""
    for row, text in given:
        try:
            if not math.isfinite(value := cells.number(text, mark)):
                raise ValueError(text)
        except cells.AmbiguousNumber:
            doubt = "may have a decimal comma or a thousands separator"
            bad.add(row.number, name, f"{text} {doubt}; write it with a decimal point, or neither")
        except ValueError:
            advice = f"correct or empty it, or call the column {_ONLY_COPIED + name!r} to only copy"
            bad.add(row.number, name, f"{text!r} is not a number, as others are; {advice} it")
        else:
            row.covariates[name] = value
            row.columns[name] = text if re.match(r"0\d", text) else f"{value:.15g}"


def _check_spellings(column: str, rows: Sequence[Row], bad: BadCells) -> None:
    """Names such as 007 and 7, P-1 and p01, or pre and pre. may mean one thing or two."""
    first: dict[str, Row] = {}
    for row in rows:
        name = getattr(row, column) or ""
        other = first.setdefault(_bare(name), row)
        if name and (earlier := getattr(other, column)) and earlier != name:
            bad.add(
                row.number,
                column,
                f"is {name!r} the same {column} as {earlier!r} in row {other.number}? "
                "If so, write them alike, as text; if not, make them differ more",
            )


def _bare(name: str) -> str:
    return _SPELLING.sub("", unicodedata.normalize("NFKC", name).casefold())


def _take_marks(rows: Sequence[Row]) -> set[str]:
    """Take the mark off the names that the user insists on, and return those in lower case."""
    meant = set()

    def unmarked(name: str) -> str:
        if name.endswith(_MEANT) and (plain := name.removesuffix(_MEANT).strip()):
            meant.add(plain.casefold())
            return plain
        return name

    for row in rows:
        row.visit, row.group = (each and unmarked(each) for each in (row.visit, row.group))
        if phases := row.options.get("phases"):
            written = [f"{unmarked(each.name)}={each.written}" for each in phases]
            row.options["phases"] = times.named_spans(written)
    return meant


def _check_slips(column: str, rows: Sequence[Row], meant: set[str], bad: BadCells) -> None:
    """Ask about the rarer of two names that are nearly the same, unless someone has both."""
    users: dict[str, list[Row]] = {}
    for row in rows:
        if column == "phases":
            names = [each.name for each in row.options.get(column, ())]
        else:
            names = [getattr(row, column)]
        for name in filter(None, names):
            users.setdefault(name, []).append(row)
    owners = {
        name: {row.number if column == "phases" else row.patient for row in own}
        for name, own in users.items()
    }
    for usual, rare in itertools.combinations(sorted(users, key=lambda n: -len(users[n])), 2):
        pair = {usual.casefold(), rare.casefold()}
        if len(pair) == 1 or pair & meant or owners[usual] & owners[rare]:
            continue
        # Levels that differ only in spelling are asked about with the ids.
        if is_slip(usual, rare) or (column == "phases" and _bare(usual) == _bare(rare)):
            bad.add(
                users[rare][0].number,
                column,
                f"is {rare!r} meant as {usual!r}, as in row {users[usual][0].number}? "
                f"If so, correct it; if not, write it once as {rare + _MEANT!r}",
            )


def _settle_groups(rows: Sequence[Row], bad: BadCells) -> None:
    """A person has one group, which any of their rows may give."""
    first = {row.patient: row for row in reversed(rows) if row.group and row.patient}
    for row in rows:
        other = first.get(row.patient, row)
        row.group = row.group or other.group
        if row.group and other.group and row.group.casefold() != other.group.casefold():
            bad.add(
                row.number,
                "group",
                f"{row.patient} is in {row.group!r} here, and in {other.group!r} in row "
                f"{other.number}. A patient has one group; what changes belongs under visit",
            )


def _settle_levels(column: str, rows: Sequence[Row], bad: BadCells) -> None:
    """Each level takes its first spelling. If any row has one, every row needs one."""
    spellings: dict[str, str] = {}
    used = any(getattr(row, column) for row in rows)
    for row in rows:
        if level := getattr(row, column):
            setattr(row, column, spellings.setdefault(level.casefold(), level))
        elif used:
            bad.add(row.number, column, f"it is empty, and other rows have a {column}; fill it in")


def _check_visits(rows: Sequence[Row], bad: BadCells) -> None:
    first: dict[tuple[str, str | None], Row] = {}
    for row in rows:
        if row.patient and (other := first.setdefault((row.patient, row.visit), row)) is not row:
            when = f" for the visit {row.visit}" if row.visit else ""
            bad.add(
                row.number,
                "patient",
                f"{row.patient} already has row {other.number}{when}; "
                "keep one of them, or give each its own visit",
            )
