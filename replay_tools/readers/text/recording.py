"""A table of samples, read once to measure it and again for each use."""

from collections.abc import Iterator
from datetime import UTC, datetime
from functools import cached_property
from itertools import chain, islice
from pathlib import Path

import numpy as np

from dsp import Array, InputError
from replay_tools.readers.checks import MAX_MARKERS, first_markers, numbered, reading, unbroken
from replay_tools.readers.text.layout import Layout
from replay_tools.readers.text.numbering import (
    UNIX_TIMES_S,
    TimedRows,
    time_unit_s,
)
from replay_tools.readers.text.table import Column, Table
from replay_tools.recording import Recording
from streamer.contracts import Block, StreamInfo
from streamer.device import DeviceOptions
from streamer.markers import Marker
from streamer.notices import NoticeLog
from streamer.timing.counter import LEARN_FROM_ROWS, Counter, Counting
from streamer.timing.recorded import NoRateError, RecordedStream

log = NoticeLog(__name__)


class TextRecording(Recording):
    """The signal columns, with gaps where the time column or the counter shows them."""

    def __init__(self, path: Path, layout: Layout, device: DeviceOptions) -> None:
        self._path, self._layout = path, layout
        self._start_time = layout.start_time
        self._timed: RecordedStream | None = None
        self._comments: dict[int, str] = {}  # by row of the table
        self._repeats_told = False
        names = tuple(column.name for column in layout.signals)
        units = [column.unit for column in layout.signals]
        types = device.types([column.type for column in layout.signals])
        self._zeros, gains = np.zeros(len(names)), np.ones(len(names))
        for n, column in enumerate(layout.signals):
            if layout.counts and column.position in layout.counts and not device.unit:
                self._zeros[n], gain = layout.counts[column.position]
                units[n], gains[n] = "uV", 1.0 if device.scale else gain
        fs = self._survey(device.fs)
        if fs is None:
            raise self._no_rate(names, has_ecg=any(device.leads(names, types)))
        self._scales = gains * device.scales(names, units, types)
        unitless = device.unitless(names, units, types)
        self.info = StreamInfo(fs, names, _in_utc(self._start_time), types=types, unitless=unitless)
        self.markers = layout.markers or first_markers(path, self._commented())

    def blocks(self) -> Iterator[Block]:
        """The samples, without repeats."""
        with reading(self._path):
            yield from unbroken(self._path, map(self._scaled, self._numbered()), self.info.fs)

    def _scaled(self, block: Block) -> Block:
        with np.errstate(over="ignore", invalid="ignore"):
            return Block(block.index, (block.samples[:, :-1] - self._zeros) * self._scales)

    def _table(self, *first: Column | None) -> Table:
        return Table(self._path, self._layout.shape, [*filter(None, first), *self._layout.signals])

    def _survey(self, given_fs: float | None) -> float | None:
        """Read every row, so that what is wrong is said before the analysis. Gives the rate."""
        path, layout = self._path, self._layout
        stated_fs, self.rows = given_fs or layout.fs, 0
        table = self._table(layout.time or layout.counter)

        def noted() -> Iterator[Array]:
            for rows in table.pieces():
                self.rows = (self.rows or 0) + len(rows)
                self._has_comments = bool(table.comments)
                yield rows

        pieces = noted()
        if (first := next(pieces, None)) is None:
            raise InputError(f"{path} holds no samples; choose another recording")
        fs = None
        if layout.time and (unit_s := time_unit_s(path, layout.time, first[:, 0], stated_fs)):
            fs = self._measure(layout.time, unit_s, chain([first], pieces), given_fs)
        if fs is None and stated_fs:
            for _ in pieces:
                pass
            if layout.time:
                log.warning("%s has times that give no rate, so gaps are not seen", path)
            elif not layout.counter and table.empty_rows:
                log.warning(
                    "%s has %d empty rows, taken as missing samples", path, table.empty_rows
                )
            elif not layout.counter and table.blank_lines:
                log.warning("%s has blank lines, which are not taken as samples", path)
        table.warn()
        return fs or stated_fs

    def _measure(
        self, time: Column, unit_s: float, pieces: Iterator[Array], given_fs: float | None
    ) -> float | None:
        path, timed = self._path, TimedRows(time, unit_s)
        rows = sum(map(len, timed.in_seconds(pieces)))
        if timed.untimed > 2 + rows / 100:
            return None

        counter = self._layout.counter

        def read() -> Iterator[tuple[Array, Array]]:
            for rows in TimedRows(time, unit_s).in_seconds(self._rows(time, counter)):
                yield rows[:, 1:], rows[:, 0]

        try:
            stream = RecordedStream(
                str(path),
                read,
                declared=self._layout.fs,
                given=given_fs,
                warn=log.warning,
                should_declare=False,
                counter=0 if counter else None,
            )
        except NoRateError:
            return None
        if not stream.has_clock:
            return None
        if timed.untimed:
            log.warning("%s has %d rows without a time; leaving them out", path, timed.untimed)
        if (
            timed.first_s
            and not time.is_clock
            and UNIX_TIMES_S[0] < timed.first_s < UNIX_TIMES_S[1]
        ):
            self._start_time = self._start_time or datetime.fromtimestamp(timed.first_s, UTC)
        self._timed = stream
        return stream.fs

    def _no_rate(self, names: tuple[str, ...], *, has_ecg: bool) -> InputError:
        time = self._layout.time
        cause = f"no rate follows from {time.name or 'its times'}" if time else "no time column"
        if has_ecg:
            return InputError(f"{self._path}: {cause}; give the sampling rate with --fs")
        return InputError(
            f"{self._path}: no ECG lead among the channels ({', '.join(names)}), and {cause}; "
            "if one is ECG, name them with --channels and give the rate with --fs"
        )

    def _rows(self, *first: Column | None) -> Iterator[Array]:
        """Those columns if any, the signals, and each row's place in the table."""
        table, done = self._table(*first), 0
        for rows in table.pieces(with_comments=self._has_comments):
            places = np.arange(done, done := done + len(rows), dtype=float)
            if self._has_comments:
                texts, codes = list(table.comments), rows[:, -1]
                for row in np.flatnonzero(codes)[: MAX_MARKERS + 1 - len(self._comments)]:
                    self._comments[int(places[row])] = texts[int(codes[row]) - 1]
            yield np.column_stack([rows[:, :-1] if self._has_comments else rows, places])

    def _numbered(self) -> Iterator[Block]:
        """The signals and each row's place in the table, under their sample numbers."""
        if self._timed:
            first = 1 if self._layout.counter else 0
            yield from (Block(each.index, each.samples[:, first:]) for each in self._timed.blocks())
        elif self._layout.counter:
            yield from self._counted()
        else:
            yield from (Block(int(rows[0, -1]), rows) for rows in self._rows(None) if len(rows))

    @cached_property
    def _counting(self) -> Counting:
        if self._layout.counting:
            return self._layout.counting
        counts = chain.from_iterable(rows[:, 0] for rows in self._rows(self._layout.counter))
        first = np.fromiter(islice(counts, LEARN_FROM_ROWS), float)
        return Counting.learn(first) or Counting()

    def _counted(self) -> Iterator[Block]:
        counter, last, newest, repeats = Counter(self._counting), -1.0, -1.0, 0
        for rows in self._rows(self._layout.counter):
            numbers = last + np.cumsum(counter.steps(rows[:, 0]))
            last = numbers[-1]
            new = numbers > np.maximum.accumulate(np.append(newest, numbers[:-1]))
            newest, repeats = max(newest, numbers.max()), repeats + int((~new).sum())
            if new.any():
                yield from numbered(numbers[new], rows[new, 1:])
        if repeats and not self._repeats_told:
            self._repeats_told = True
            log.warning(
                "%s has %d rows that go back in time; they were left out", self._path, repeats
            )

    def _commented(self) -> Iterator[Marker]:
        """The comments at their samples' times, which takes one more pass if there are any."""
        done = 0
        for block in self._numbered() if self._has_comments else ():
            places = np.rint(block.samples[:, -1])
            for place, text in islice(self._comments.items(), done, None):
                if place > places[-1]:
                    break
                done += 1
                yield Marker((block.index + int(np.argmax(places >= place))) / self.info.fs, text)


def _in_utc(when: datetime | None) -> datetime | None:
    return when.astimezone(UTC) if when and 1 < when.year < 9000 else None
