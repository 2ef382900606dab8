"""Read parts of a result folder's files, without ever holding a long one whole."""

import csv
import io
import math
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO

import msgspec
import numpy as np

from dsp import Array, Event
from dsp.core.signals import FWAVE_FS

Reason = tuple[str, str]  # a cause, and its words
NO_CAUSE = "unknown"  # earlier releases stored none
_PIECE_BYTES = 1 << 20


def rows_between(file: BinaryIO, start_s: float, end_s: float) -> bytes:
    """The rows of a CSV file that is ordered by its first column, found by bisection."""

    def line_after(offset: int) -> bytes:
        file.seek(offset)
        file.readline()  # the header, or the rest of a row
        return file.readline()

    def time_after(offset: int) -> float:
        line = line_after(offset)
        return float(line.partition(b",")[0]) if line.endswith(b"\n") else math.inf

    def offset_of(time_s: float) -> int:
        line = line_after(bisect_left(offsets, time_s, key=time_after))
        return file.tell() - len(line)

    offsets = range(file.seek(0, io.SEEK_END))
    stop, first = offset_of(end_s), offset_of(start_s)
    file.seek(first)
    return file.read(stop - first)


def numbers(rows: bytes, columns: int) -> Array:
    """The first columns of these rows, with NaN for an empty cell."""
    if not rows:
        return np.empty((0, columns))
    filled = rows.replace(b",,", b",nan,").replace(b",\n", b",nan\n")
    return np.loadtxt(io.BytesIO(filled), delimiter=",", usecols=range(columns), ndmin=2)


def _pieces(file: BinaryIO) -> Iterator[bytes]:
    """Whole lines. A crash can leave half of one at the end."""
    while piece := file.read(_PIECE_BYTES) + file.readline():
        yield piece[: piece.rfind(b"\n") + 1]


def fwave_sizes_uv(file: BinaryIO, seconds: int) -> Array:
    """The RMS of the f-waves in each second, or NaN if most of it was not usable."""
    counts, squares = np.zeros((2, seconds))
    file.readline()
    for piece in _pieces(file):
        time_s, fwave_uv = numbers(piece, 2).T
        known = np.isfinite(fwave_uv) & (time_s < seconds)
        second = time_s[known].astype(int)
        counts += np.bincount(second, minlength=seconds)
        squares += np.bincount(second, fwave_uv[known] ** 2, minlength=seconds)
    sizes: Array = np.sqrt(squares / np.where(counts >= FWAVE_FS / 2, counts, np.nan))
    return sizes


def events(file: BinaryIO) -> list[Event]:
    """In order of time."""
    text = b"".join(_pieces(file)).decode(errors="replace")
    found = (
        {"t": row["time_s"], "kind": row["kind"], "text": row["text"]}
        for row in csv.DictReader(io.StringIO(text, newline=""))
    )
    return sorted(msgspec.convert(list(found), list[Event], strict=False), key=lambda e: e.t)


class _OfRate(msgspec.Struct, frozen=True):
    afr_hz: str | None = None


class _Message(msgspec.Struct):
    t: int
    afr_hz: float | None = None
    lead: str | None = None
    modulation_caution: str | None = None
    withheld: _OfRate = _OfRate()
    withheld_cause: _OfRate = _OfRate()


@dataclass(frozen=True, slots=True)
class Course:
    """What the messages said. Entry n is from the message at the end of second n."""

    afr_hz: Array
    leads: list[str | None]
    withheld: list[Reason | None]
    cautions: list[Reason | None]

    @classmethod
    def read(cls, file: BinaryIO) -> "Course":
        """From `metrics.jsonl`."""
        decoder = msgspec.json.Decoder(_Message)
        afr_hz: list[float | None] = []
        leads: list[str | None] = []
        withheld: list[Reason | None] = []
        cautions: list[Reason | None] = []
        lost = _Message(0, withheld=_OfRate("no results were written"))
        for piece in _pieces(file):
            for message in decoder.decode_lines(piece):
                for each in (*[lost] * (message.t - 1 - len(leads)), message):
                    why = (each.withheld_cause.afr_hz or NO_CAUSE, each.withheld.afr_hz or "")
                    caution = each.modulation_caution
                    afr_hz.append(each.afr_hz)
                    leads.append(each.lead)
                    withheld.append(why if each.afr_hz is None else None)
                    cautions.append(("caution", caution) if caution else None)
        return cls(np.array(afr_hz, float), leads, withheld, cautions)
