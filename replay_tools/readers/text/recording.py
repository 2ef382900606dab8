"""A table of samples, read once to measure it and again for each use."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime
from itertools import chain, zip_longest
from pathlib import Path

import numpy as np

from dsp import Array, InputError
from replay_tools.readers.checks import first_markers, numbered, reading, unbroken
from replay_tools.readers.text.amplitude import Amplitude
from replay_tools.readers.text.layout import Layout
from replay_tools.readers.text.numbering import (
    UNIX_TIMES_S,
    Counter,
    TimedRows,
    arrival_times,
    nominal_rate,
    time_unit_s,
)
from replay_tools.readers.text.table import Column, Table
from replay_tools.readers.timestamps import measure
from replay_tools.readers.timing import Timeline, Timing, true_rate
from replay_tools.recording import Recording
from streamer.contracts import Block, StreamInfo
from streamer.device import NO_UNIT, DeviceOptions

log = logging.getLogger(__name__)

_BLOCK_ROWS = 2**13


class TextRecording(Recording):
    """The signal columns, with gaps where the time column or the counter shows them."""

    def __init__(self, path: Path, layout: Layout, device: DeviceOptions) -> None:
        self._path, self._layout = path, layout
        self._start_time = layout.start_time
        self._timed: tuple[Column, float, Timing] | None = None
        names = tuple(column.name for column in layout.signals)
        units = [column.unit for column in layout.signals]
        types = device.types([column.type for column in layout.signals])
        self._zeros, gains = np.zeros(len(names)), np.ones(len(names))
        for n, column in enumerate(layout.signals):
            if layout.counts and column.position in layout.counts and not device.unit:
                self._zeros[n], gain = layout.counts[column.position]
                units[n], gains[n] = "uV", 1.0 if device.scale else gain
        # A column of type ECG is sized as a lead, whatever its name.
        amplitude = Amplitude([kind or name for kind, name in zip_longest(types, names)], units)
        fs = self._survey(amplitude, gains, device.fs)
        if fs is None:
            raise self._no_rate(names, amplitude.names_a_lead)
        self._scales = gains * amplitude.scales(path, device)
        self._unit_in_doubt = not amplitude.names_a_lead and device.lacks_unit(
            ["ECG"] * len(names), units
        )
        self.info = StreamInfo(fs, names, _in_utc(self._start_time), types=types)
        self.markers = layout.markers or first_markers(path, self._commented())

    def blocks(self) -> Iterator[Block]:
        """The samples, without repeats."""
        if self._unit_in_doubt:  # said only now, since most files with no ECG are refused
            log.warning("%s %s", self._path, NO_UNIT)
        with reading(self._path):
            yield from unbroken(self._path, self._blocks(), self.info.fs)

    def _table(self, *first: Column | None) -> Table:
        return Table(self._path, self._layout.shape, [*filter(None, first), *self._layout.signals])

    def _survey(self, amplitude: Amplitude, gains: Array, given_fs: float | None) -> float | None:
        """Read every row, so that what is wrong is said before the analysis. Gives the rate."""
        path, layout = self._path, self._layout
        stated_fs, self.rows = given_fs or layout.fs, 0
        table = self._table(layout.time or layout.counter)

        def noted() -> Iterator[Array]:
            for rows in table.pieces():
                amplitude.take(rows[:, -len(gains) :] * gains)
                self.rows = (self.rows or 0) + len(rows)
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
        self._has_comments = bool(table.comments)
        return fs or stated_fs

    def _measure(
        self, time: Column, unit_s: float, pieces: Iterator[Array], given_fs: float | None
    ) -> float | None:
        path, timed = self._path, TimedRows(time, unit_s)
        timing = measure(arrival_times(rows[:, 0] for rows in timed.clean(pieces)), printed=True)
        nominal = nominal_rate(timing)
        if nominal is None or timed.untimed > 2 + timing.rows / 100:
            return None
        if timed.untimed:
            log.warning("%s has %d rows without a time; leaving them out", path, timed.untimed)
        if timed.repeats:
            log.warning("%s repeats %d rows; leaving them out", path, timed.repeats)
        if timing.clock_jumps or timed.restarts:
            log.warning("%s has times that leap; assuming that nothing was lost there", path)
        if timing.wanders:
            log.warning("%s has times that stray from a steady rate; samples may be lost", path)
        if (
            timed.first_s
            and not time.is_clock
            and UNIX_TIMES_S[0] < timed.first_s < UNIX_TIMES_S[1]
        ):
            self._start_time = self._start_time or datetime.fromtimestamp(timed.first_s, UTC)
        timing = replace(timing, fs=nominal)
        self._timed = time, unit_s, timing
        return true_rate(path, self._layout.fs or nominal, timing, given_fs)

    def _no_rate(self, names: tuple[str, ...], has_ecg: bool) -> InputError:
        time = self._layout.time
        cause = f"no rate follows from {time.name or 'its times'}" if time else "no time column"
        if has_ecg:
            return InputError(f"{self._path}: {cause}; give the sampling rate with --fs")
        return InputError(
            f"{self._path}: no ECG lead among the channels ({', '.join(names)}), and {cause}; "
            "if one is ECG, name them with --channels and give the rate with --fs"
        )

    def _blocks(self) -> Iterator[Block]:
        newest, repeats = -1.0, 0
        for numbers, values in self._numbered(self._placed_table()):
            new = numbers > np.maximum.accumulate(np.append(newest, numbers[:-1]))
            newest, repeats = max(newest, numbers.max()), repeats + int((~new).sum())
            with np.errstate(over="ignore", invalid="ignore"):
                numbers, samples = numbers[new], (values[new] - self._zeros) * self._scales
            for start in range(0, len(numbers), _BLOCK_ROWS):
                part = slice(start, start + _BLOCK_ROWS)
                yield from numbered(numbers[part], samples[part])
        if repeats:
            log.warning(
                "%s has %d rows that go back in time; they were left out", self._path, repeats
            )

    def _commented(self) -> Iterator[tuple[float, str]]:
        """The comments at their samples' times, which takes one more pass if there are any."""
        if not self._has_comments:
            return
        table = self._placed_table()
        for numbers, values in self._numbered(table, with_comments=True):
            texts = list(table.comments)
            for row in np.flatnonzero(values[:, -1]):
                yield float(numbers[row]) / self.info.fs, texts[int(values[row, -1]) - 1]

    def _placed_table(self) -> Table:
        return self._table(self._timed[0] if self._timed else self._layout.counter)

    def _numbered(
        self, table: Table, *, with_comments: bool = False
    ) -> Iterator[tuple[Array, Array]]:
        pieces = table.pieces(with_comments=with_comments)
        if self._timed:
            time, unit_s, timing = self._timed
            timeline = Timeline(timing, self.info.fs)
            for rows in TimedRows(time, unit_s).clean(pieces):
                yield timeline.place(rows[:, 0])[0], rows[:, 1:]
        elif self._layout.counter:
            counter = Counter(self._layout.wrap)
            for rows in pieces:
                yield counter.place(rows[:, 0]), rows[:, 1:]
        else:
            done = 0
            for rows in pieces:
                yield np.arange(done, done := done + len(rows), dtype=float), rows


def _in_utc(when: datetime | None) -> datetime | None:
    return when.astimezone(UTC) if when and 1 < when.year < 9000 else None
