"""Each row's sample number, from a time column or a counter."""

import logging
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from dsp import Array
from dsp.core.signals import MAX_FS
from replay_tools.readers.text.headings import seconds_in
from replay_tools.readers.text.table import Column
from replay_tools.readers.timing import Timing

log = logging.getLogger(__name__)

UNIX_TIMES_S = (1e9, 4e9)  # 2001 to 2096
_UNITS = {1.0: "seconds", 1e-3: "milliseconds", 1e-6: "microseconds", 1e-9: "nanoseconds"}
_USUAL_RATES = (125, 128, 200, 250, 256, 360, 500, 512, 1000, 1024, 2000, 2048)
_LATEST_S = 1e11
_BURST_ROWS = 500
_SHORTEST_BLOCK_S = 1.0
_REMEMBERED_ROWS = 2**13


def time_unit_s(path: Path, column: Column, times: Array, fs: float | None) -> float | None:
    """The seconds in one unit of the column. Units are further apart than the rates of ECG."""
    if stated := 1.0 if column.is_clock else seconds_in(column.unit):
        return stated
    times, rows = times[np.isfinite(times)], len(times)
    steps = np.diff(times)
    if len(times) < rows / 2 or not (steps > 0).any():
        return None
    step = _usual_step(times)
    for unit_s, name in _UNITS.items():
        is_unix = UNIX_TIMES_S[0] < times[0] * unit_s < UNIX_TIMES_S[1]
        if np.median(steps) == 1 and not is_unix:  # milliseconds at 1000 Hz, or sample numbers
            continue
        if 1 < step * unit_s * MAX_FS <= 1000:
            if unit_s != 1 and not is_unix:
                log.warning("%s gives its times no unit; their steps show %s", path, name)
            return unit_s
    return 1 / fs if fs and np.median(steps) == 1 else None


def _usual_step(times: Array) -> float:
    """Over many rows, since the samples of one packet may arrive microseconds apart."""
    stride = min(_BURST_ROWS, len(times) // 4 + 1)
    return float(np.median(times[stride:] - times[:-stride])) / stride


def arrival_times(pieces: Iterable[Array]) -> Iterator[Array]:
    """Gives the rows of a burst one time, lest the pace of writing them pass for the rate."""
    within_s: float | None = None
    for times in pieces:
        if within_s is None and len(times) > 1:
            within_s = _usual_step(times) / 3
            within_s = within_s if 0 < np.median(np.diff(times)) < within_s else 0.0
        begins = np.abs(np.diff(times, prepend=-np.inf)) >= (within_s or 0)
        yield times[np.maximum.accumulate(np.where(begins, np.arange(len(times)), 0))]


def nominal_rate(timing: Timing) -> float | None:
    """The round rate that the timestamps cannot be told from, or else their own."""
    if (fs := timing.fs) is None:
        return None
    for rate in (min(_USUAL_RATES, key=lambda usual: abs(usual - fs)), round(fs)):
        if abs(rate / fs - 1) <= min(0.01, max(timing.doubt, 2e-4)):
            return float(rate)
    return float(f"{fs:.6g}")


class TimedRows:
    """One pass through rows whose first column is their time, which it brings to seconds."""

    def __init__(self, column: Column, unit_s: float) -> None:
        self._is_clock, self._unit_s = column.is_clock, unit_s
        self._last_s: float | None = None
        self._turned_s = 0.0
        self._recent: Array | None = None
        self._ties_are_samples = self._repeating = False
        self.first_s: float | None = None
        self._previous_s, self._earlier_blocks_s = -np.inf, 0.0
        self.untimed = self.repeats = self.restarts = 0

    def clean(self, pieces: Iterable[Array]) -> Iterator[Array]:
        """Without rows that have no time, and rows that were written before."""
        for rows in pieces:
            rows[:, 0] *= self._unit_s
            timed = np.abs(rows[:, 0]) < _LATEST_S
            self.untimed += int(np.isfinite(rows[~timed, 1:]).any(axis=1).sum())
            if len(rows := rows[timed]):
                rows[:, 0] = _without_spikes(self._unwrapped(rows[:, 0]), 1.0)
                self.first_s = float(rows[0, 0]) if self.first_s is None else self.first_s
                repeated = self._repeated(rows)
                self.repeats += int(repeated.sum())
                if not repeated.all():
                    yield self._continued(rows[~repeated], self.first_s)

    def _continued(self, rows: Array, first_s: float) -> Array:
        """A block whose time starts again follows the one before it."""
        steps = np.diff(rows[:, 0], prepend=self._previous_s)
        restarts = (steps < -_SHORTEST_BLOCK_S) & (rows[:, 0] <= max(first_s, 0) + 0.01)
        self._previous_s = rows[-1, 0]
        if restarts.any():
            period_s = np.median(steps[steps > 0]) if (steps > 0).sum() > 2 else 0.0
            shifts_s = np.cumsum(np.where(restarts, period_s - steps, 0))
            rows[:, 0] += self._earlier_blocks_s + shifts_s
            self._earlier_blocks_s += shifts_s[-1]
            self.restarts += int(restarts.sum())
        else:
            rows[:, 0] += self._earlier_blocks_s
        return rows

    def _unwrapped(self, times: Array) -> Array:
        """A time of day starts again at midnight, and minutes and seconds do every hour."""
        if not self._is_clock:
            return times
        steps = np.diff(times, prepend=times[0] if self._last_s is None else self._last_s)
        hourly = (times - steps < 3600) & (steps < -1800)
        daily = (times - steps < 86400) & (steps < -43200)
        turned_s: Array = self._turned_s + np.cumsum(3600.0 * hourly + 86400.0 * daily)
        self._last_s, self._turned_s = times[-1], turned_s[-1]
        return times + turned_s

    def _repeated(self, rows: Array) -> np.ndarray:
        """Coarse times are shared by several samples, so a repeat must match in its values too."""
        weights = np.sqrt(np.arange(2, rows.shape[1] + 1))
        keys = np.column_stack([rows[:, 0], (np.nan_to_num(rows[:, 1:]) * weights).sum(axis=1)])
        keys = keys if self._recent is None else np.vstack([self._recent, keys])
        self._recent, old = keys[-_REMEMBERED_ROWS:].copy(), len(keys) - len(rows)
        steps, changes = np.diff(keys, axis=0, prepend=np.nan).T
        self._ties_are_samples |= bool(((steps == 0) & (changes != 0)).any())
        begins = steps < 0
        if not self._ties_are_samples and changes[1:].any():
            begins |= steps == 0
        if not (begins[old:].any() or self._repeating):
            return np.zeros(len(rows), bool)
        seen = np.ones(len(keys), bool)
        seen[np.unique(keys[:, 0] + 1j * keys[:, 1], return_index=True)[1]] = False
        # A repeat goes on from where it begins for as long as its rows have been seen.
        seen, begins, row = seen[old:], begins[old:], np.arange(len(rows))
        begins[0] |= self._repeating
        begun = np.maximum.accumulate(np.where(begins & seen, row, -1))
        repeated: np.ndarray = begun > np.maximum.accumulate(np.where(seen, -1, row))
        self._repeating = bool(repeated[-1])
        return repeated


class Counter:
    """Follows a column that counts the samples, and may start again."""

    def __init__(self, wrap: int | None) -> None:
        self._wrap, self._number = wrap, -1.0
        self._last: float | None = None

    def place(self, counts: Array) -> Array:
        """The sample numbers. One that does not rise marks a repeat."""
        before = counts[0] - 1 if self._last is None else self._last
        # A row without a count follows the one before it.
        counts, row = np.append(before, counts), np.arange(len(counts) + 1)
        known = np.maximum.accumulate(np.where(np.isfinite(counts), row, 0))
        counts = _without_spikes(counts[known] + row - known, 100)
        steps = np.rint(np.nan_to_num(np.diff(counts), nan=1))
        if self._wrap:
            steps = np.where((steps < 0) & (counts[:-1] < self._wrap), steps % self._wrap, steps)
        restarts = (steps < 0) & (counts[1:] <= counts[:-1] / 2)
        numbers: Array = self._number + np.cumsum(np.where(restarts, 1, steps))
        self._last, self._number = counts[-1], numbers[-1]
        return numbers


def _without_spikes(series: Array, least: float) -> Array:
    """One value far from two neighbours that agree is a slip, and no gap."""
    middle = (series[:-2] + series[2:]) / 2
    spikes = (np.abs(series[1:-1] - middle) > least) & (np.abs(series[2:] - middle) < least / 10)
    series[1:-1][spikes] = middle[spikes]
    return series
