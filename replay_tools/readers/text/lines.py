"""A file's lines in batches, whatever its encoding and line ends."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from pathlib import Path
from typing import Any, BinaryIO

from dsp import InputError

# Samples shrink to about a quarter, and to a twentieth beside many constant columns.
MAX_EXPANSION = 100
ALWAYS_ALLOWED_BYTES = 2**26
MAX_LINE = 2**16
_BATCH_CHARACTERS = 2**19
_CELL_LINES = 5  # the most that one quoted cell may span
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t|])"[^"]*$')


def open_bytes(path: Path, on_cut: Callable[[], None]) -> BinaryIO:
    """Unpacks a .gz file as it is read, and calls `on_cut` if its end is missing."""
    if path.suffix.lower() != ".gz":
        return path.open("rb")
    return io.BufferedReader(_Unpacked(path, on_cut))


class _Unpacked(io.RawIOBase):
    def __init__(self, path: Path, on_cut: Callable[[], None]) -> None:
        self._path, self._on_cut = path, on_cut
        self._file = gzip.GzipFile(path)
        self._limit = max(ALWAYS_ALLOWED_BYTES, MAX_EXPANSION * path.stat().st_size)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            count = self._file.readinto1(buffer)
        except EOFError:
            self._on_cut()
            return 0
        except (gzip.BadGzipFile, zlib.error) as error:
            raise InputError(
                f"{self._path} is damaged, or is not compressed with gzip; copy it again"
            ) from error
        if self._file.tell() > self._limit:
            raise InputError(
                f"{self._path} expands to over {MAX_EXPANSION} times its size; "
                "if you trust it, unpack it and name the unpacked file"
            )
        return count

    def close(self) -> None:
        if hasattr(self, "_file"):  # not if opening failed
            self._file.close()
        super().close()


def batches(
    path: Path, on_cut: Callable[[], None] = lambda: None
) -> Generator[tuple[list[str], str], None, None]:
    """Whole lines, and with the last of them whatever follows the last line end."""
    encoding = _encoding(path)
    with io.TextIOWrapper(open_bytes(path, on_cut), encoding, errors="replace") as file:
        rest, text = "", file.read(_BATCH_CHARACTERS)
        while text:
            whole = rest + _without_marks(text)
            *lines, rest = whole.split("\n")
            if max(map(len, [rest, *lines])) > MAX_LINE:
                raise InputError(
                    f"{path} has a line of over {MAX_LINE} characters; "
                    "save it with a row for each sample and a column for each channel"
                )
            if '"' in whole:
                _join_quoted(lines)
            text = file.read(_BATCH_CHARACTERS)
            yield lines, "" if text else rest


def each_line(path: Path, longest: int) -> Iterator[str]:
    """The lines as they are, but for the marks that `batches` drops too. A longer one is cut."""
    encoding = _encoding(path)
    with io.TextIOWrapper(open_bytes(path, lambda: None), encoding, "replace") as file:
        while line := file.readline(longest):
            yield _without_marks(line)
            while line and not line.endswith("\n"):
                line = file.readline(longest)


def _without_marks(text: str) -> str:
    """Loggers that lose power leave zeros, and joined files keep their byte order marks."""
    return text.replace("\0", "").replace("\ufeff", "").replace("\x1a", "")


def first_lines(path: Path) -> list[str]:
    """Enough to tell the layout from."""
    with closing(batches(path)) as each:
        return next(each, ([], ""))[0]


def _encoding(path: Path) -> str:
    with open_bytes(path, lambda: None) as file:
        start = file.read(MAX_LINE)
    for mark, name in _MARKS.items():
        if start.startswith(mark):
            return name
    even, odd = start[:400:2].count(0), start[1:400:2].count(0)
    if abs(even - odd) > len(start[:400]) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    if start.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError(f"{path} is a workbook or an archive, not text; save or unpack it as CSV")
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return "cp1252"  # digits and the micro sign are the same in Windows' other one-byte pages
    return "utf-8"


def _join_quoted(lines: list[str]) -> None:
    """Put a cell with line breaks on its first line. Blank lines keep the numbering."""
    for n, line in enumerate(lines):
        if line.count('"') % 2 and _OPEN_QUOTE.search(line):
            for end in range(n + 1, min(n + _CELL_LINES, len(lines))):
                if lines[end].count('"') % 2:
                    lines[n : end + 1] = [" ".join(lines[n : end + 1]), *[""] * (end - n)]
                    break
