"""Read a time column as seconds."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from dsp import Array
from dsp.core.signals import MAX_FS
from replay_tools.readers.text.headings import seconds_in
from replay_tools.readers.text.table import Column
from streamer.notices import NoticeLog
from streamer.timing.stamps import stamp_unit_s, usual_step, without_spikes

log = NoticeLog(__name__)

UNIX_TIMES_S = (1e9, 4e9)  # 2001 to 2096
_UNITS = {1.0: "seconds", 1e-3: "milliseconds", 1e-6: "microseconds", 1e-9: "nanoseconds"}
_LATEST_S = 1e11


def time_unit_s(path: Path, column: Column, times: Array, fs: float | None) -> float | None:
    """The seconds in one unit of the column. Units are further apart than the rates of ECG."""
    if stated := 1.0 if column.is_clock else seconds_in(column.unit):
        return stated
    times, rows = times[np.isfinite(times)], len(times)
    steps = np.diff(times)
    if len(times) < rows / 2 or not (steps > 0).any():
        return None
    step = usual_step(times)
    unit_s = stamp_unit_s(step)
    is_unix = UNIX_TIMES_S[0] < times[0] * unit_s < UNIX_TIMES_S[1]
    if np.median(steps) == 1 and not is_unix:  # milliseconds at 1000 Hz, or sample numbers
        return 1 / fs if fs else None
    if unit_s not in _UNITS or not 1 < step * unit_s * MAX_FS <= 1000:
        return None
    if unit_s != 1 and not is_unix:
        log.warning("%s gives its times no unit; their steps show %s", path, _UNITS[unit_s])
    return unit_s


class TimedRows:
    """One pass through rows whose first column is their time, which it brings to seconds."""

    def __init__(self, column: Column, unit_s: float) -> None:
        self._is_clock, self._unit_s = column.is_clock, unit_s
        self._last_s: float | None = None
        self._turned_s = 0.0
        self.first_s: float | None = None
        self.untimed = 0

    def in_seconds(self, pieces: Iterable[Array]) -> Iterator[Array]:
        """Without the rows that have no time."""
        for rows in pieces:
            rows[:, 0] *= self._unit_s
            timed = np.abs(rows[:, 0]) < _LATEST_S
            self.untimed += int(np.isfinite(rows[~timed, 1:]).any(axis=1).sum())
            if len(rows := rows[timed]):
                rows[:, 0] = without_spikes(self._unwrapped(rows[:, 0]), 1.0)
                self.first_s = float(rows[0, 0]) if self.first_s is None else self.first_s
                yield rows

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
