"""The rows below the header, as numbers."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dsp import Array, InputError
from dsp.ecg.channels import is_ecg
from replay_tools.readers.checks import MAX_MARKERS
from replay_tools.readers.text import cells
from replay_tools.readers.text.lines import batches
from streamer.limits import MAX_NAME
from streamer.notices import NoticeLog

log = NoticeLog(__name__)

_COMPARED_ROWS = 50


@dataclass(frozen=True, slots=True)
class Column:
    """One column of the file.

    Attributes:
        mark: Its decimal mark, if the first rows show it.
        is_clock: Whether it holds such as 12:00:01.5, which are read as seconds.
        type: What the file says it holds, such as ECG, whatever its name.
    """

    position: int
    name: str
    unit: str = ""
    mark: str | None = None
    is_clock: bool = False
    type: str = ""

    def read(self, cell: str) -> float:
        """The value in one of its cells. Raises ValueError."""
        return cells.clock(cell) if self.is_clock else cells.number(cell, self.mark)


@dataclass(frozen=True, slots=True)
class Shape:
    """Where the rows are: after `skip` lines, with at most `width` cells each.

    Attributes:
        sieve: Makes, for one pass, what gives the row in a line, or None if it is no sample.
    """

    delimiter: str
    skip: int
    width: int
    sieve: Callable[[], Callable[[str], str | None]] | None = None


class Table:
    """One pass through some columns. What cannot be read is NaN, and is noted for `warn`.

    Attributes:
        comments: The texts that follow rows of samples, each with a number of its own.
    """

    def __init__(self, path: Path, shape: Shape, columns: Sequence[Column]) -> None:
        self._path, self._shape, self._columns = path, shape, columns
        self._bad_rows, self._first_bad = 0, ""
        self._misspelt = 0  # cells of ECG with digits that make no number
        self._cut_short = False
        self._empty_rows = 0  # since the last row that held something
        self._blank_lines = 0
        self.empty_rows = self.blank_lines = 0  # between rows of samples
        self._rows = 0
        self._sieve = shape.sieve() if shape.sieve else None
        self._end_is_lost = False
        self.comments: dict[str, int] = {}

    def pieces(self, *, with_comments: bool = False) -> Iterator[Array]:
        """Arrays shaped (rows, columns), and if asked a last column of comments' numbers, or 0."""
        number, recent = 1, list[str]()
        for lines, unended in batches(self._path, self._note_lost_end):
            skip = min(len(lines), max(0, self._shape.skip + 1 - number))
            number, lines = number + skip, lines[skip:]
            recent = (recent + lines[-_COMPARED_ROWS:])[-_COMPARED_ROWS:]
            if unended.strip():
                self._cut_short = not self._is_whole(unended, recent)
                lines += [] if self._cut_short else [unended]
            if len(values := self._parse(lines, number)):
                yield values if with_comments else values[:, :-1]
            number += len(lines)

    def parse(self, lines: list[str], first_number: int) -> Array:
        """The rows in some lines."""
        return self._parse(lines, first_number)[:, :-1]

    def _parse(self, lines: list[str], first_number: int) -> Array:
        numbers: Sequence[int] = range(first_number, first_number + len(lines))
        if self._sieve:
            sifted = zip(numbers, map(self._sieve, lines), strict=True)
            kept = {number: line for number, line in sifted if line is not None}
            numbers, lines = list(kept), list(kept.values())
        values = self._quickly(lines)
        if values is None:
            rows = list(self._carefully(lines, numbers))
            values = np.array(rows).reshape(-1, len(self._columns) + 1)
        else:
            values = np.column_stack([values, np.zeros(len(values))])
        self._rows += len(values)
        values[~(np.abs(values) < 1e30)] = np.nan
        return values

    def warn(self) -> None:
        """Say what was wrong with the rows, and refuse them if it is no accident."""
        if self._misspelt > 10 + self._rows / 10:
            raise InputError(
                f"{self._path} has {self._bad_rows} rows that cannot be read, "
                f"first {self._first_bad}; save its values as plain numbers"
            )
        if self._bad_rows:
            message = "%s has %d damaged rows, first %s; leaving out what cannot be read"
            log.warning(message, self._path, self._bad_rows, self._first_bad)
        if self._end_is_lost:
            log.warning("%s is cut short; reading what it holds", self._path)
        elif self._cut_short:
            log.warning("%s may be cut short; leaving out its unfinished last line", self._path)

    def _quickly(self, lines: list[str]) -> Array | None:
        """By numpy's parser, if the lines are regular."""
        delimiter, text = self._shape.delimiter, "\n".join(lines)
        if self._empty_rows or self._blank_lines or not lines or not all(map(str.strip, lines)):
            return None
        if delimiter == cells.SPACES:
            widths = {len(line.split()) for line in lines}
        else:
            widths = {line.rstrip(f"{delimiter} ").count(delimiter) + 1 for line in lines}
        if max(widths) > self._shape.width or ('"' in text and text.count('"') % 2):
            return None
        if any(column.mark == "," for column in self._columns):
            if delimiter == "," or "." in text:
                return None
            lines = text.replace(",", ".").split("\n")
        with suppress(ValueError):
            values: Array = np.loadtxt(
                lines,
                delimiter=None if delimiter == cells.SPACES else delimiter,
                usecols=[column.position for column in self._columns],
                converters={c.position: _padded_clock for c in self._columns if c.is_clock},
                comments=None,
                quotechar='"',
                ndmin=2,
            )
            if len(values) == len(lines):
                return values
        return None

    def _carefully(self, lines: list[str], numbers: Sequence[int]) -> Iterator[list[float]]:
        missing, begun = [math.nan] * len(self._columns) + [0], bool(self._rows)
        for number, line in zip(numbers, lines, strict=True):
            row, comment = self._cells_and_comment(line)
            if not any(row):
                blank = not line.strip(" ")
                self._blank_lines += begun and blank
                self._empty_rows += begun and not blank
            elif not row[0].startswith(cells.COMMENT) or cells.is_missing(row[0]):
                if (values := self._row(row, number)) is None:
                    continue
                self.blank_lines += self._blank_lines
                self.empty_rows += self._empty_rows
                yield from [missing] * self._empty_rows
                self._empty_rows, self._blank_lines, begun = 0, 0, True
                yield [*values, comment]

    def _cells_and_comment(self, line: str) -> tuple[list[str], int]:
        row, width = cells.split(line, self._shape.delimiter), self._shape.width
        beyond = " ".join(row[width:]).strip()
        if not beyond.startswith("#") or cells.is_missing(beyond) or row[0].startswith("#"):
            return row, 0
        # LabChart begins a comment with #* for all channels, or with such as #2 for one.
        text = re.sub(r"^#(\*|\d+ )?", "", beyond).strip()[:MAX_NAME]
        if text and len(self.comments) <= MAX_MARKERS:
            self.comments.setdefault(text, len(self.comments) + 1)
        return row[:width], self.comments.get(text, 0)

    def _row(self, row: list[str], number: int) -> list[float] | None:
        """None for a line of words, such as a footer or the header again."""
        if any(row[self._shape.width :]):
            self._note(f"line {number} with {len(row)} cells")
            return [math.nan] * len(self._columns)
        row += [""] * (self._shape.width - len(row))
        values, bad = [], []
        for column in self._columns:
            try:
                values.append(column.read(row[column.position]))
            except ValueError:
                values.append(math.nan)
                bad.append(cell := row[column.position])
                is_lead = is_ecg(column.type or column.name)
                self._misspelt += bool(re.search(r"\d", cell)) and is_lead
            except cells.AmbiguousNumber as error:
                raise ambiguous(self._path, f"{error} in line {number}") from None
        if bad:
            # A longer text may be from a header, and tell who the patient is.
            shown = repr(bad[0]) if len(bad[0]) < 8 else "text"
            self._note(f"line {number} with {shown}")
        only_words = bad and len(values) > 1 and all(map(math.isnan, values))
        return None if only_words else values

    def _note_lost_end(self) -> None:
        self._end_is_lost = True

    def _note(self, fault: str) -> None:
        self._bad_rows += 1
        self._first_bad = self._first_bad or fault

    def _is_whole(self, line: str, before: list[str]) -> bool:
        """Whether a line without a line end goes as far as any of those before it."""

        def reach(line: str) -> tuple[int, bool, int, int]:
            row = cells.split(line, self._shape.delimiter) or [""]
            last = row[-1] if len(row) <= max(c.position for c in self._columns) + 1 else ""
            parts = re.split("[.,eE]", last.lstrip("+-"))
            return len(row), "e" in last.lower(), len(parts), len(parts[-1].lstrip("+-"))

        return all(reach(line) >= reach(other) for other in before)


def ambiguous(path: Path, what: str) -> InputError:
    """The refusal of a number whose mark may be for decimals or for thousands."""
    return InputError(
        f"{path} has {what}, where the mark may be for decimals or for thousands; "
        "save it with decimal points and no thousands separators"
    )


def _padded_clock(cell: str) -> float:
    return cells.clock(cell.strip(" '"))
