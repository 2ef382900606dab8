"""A belt's values at the times of the ECG's samples."""

import math
from collections.abc import Iterable

import numpy as np

from dsp import Array

MAX_BRIDGED_S = 2.0
_MAX_HELD = 2**16  # samples, should the ECG stop while the belt goes on


class BeltAligner:
    """Draws lines between a belt's samples. All times are seconds on one clock."""

    def __init__(self) -> None:
        self._times, self._values = np.empty(0), np.empty(0)

    @property
    def newest_s(self) -> float:
        """The time up to which `at` has its final answer."""
        return float(self._times[-1]) if len(self._times) else -math.inf

    def push(self, times: Array, values: Array) -> None:
        """Take the next samples. Where time goes back, the later ones replace the earlier."""
        timed = np.isfinite(times)
        times = np.concatenate([self._times[-_MAX_HELD:], times[timed]])
        values = np.concatenate([self._values[-_MAX_HELD:], values[timed]])
        earliest_to_come = np.minimum.accumulate(np.append(times, np.inf)[:0:-1])[::-1]
        kept = times < earliest_to_come
        self._times = times[kept]
        self._values = np.where(np.isfinite(values), values, np.nan)[kept]

    def at(self, times: Array) -> Array:
        """The values, with NaN before, after and in the belt's gaps. Forgets what is older."""
        known = self._times
        if not len(known) or not len(times):
            return np.full(len(times), np.nan)
        values = np.interp(times, known, self._values, np.nan, np.nan)
        before = (np.searchsorted(known, times, "right") - 1).clip(0)
        after = np.searchsorted(known, times).clip(max=len(known) - 1)
        values[known[after] - known[before] > MAX_BRIDGED_S] = np.nan
        self._times, self._values = known[before.min() :], self._values[before.min() :]
        return values


class StoredBelt:
    """A belt in a file, read only as far as the ECG has come.

    Args:
        pieces: Its times and values, from the start.
    """

    def __init__(self, pieces: Iterable[tuple[Array, Array]]) -> None:
        self._pieces, self._aligner = iter(pieces), BeltAligner()

    def at(self, times: Array) -> Array:
        """As `BeltAligner.at`."""
        values, waiting = np.full(len(times), np.nan), np.ones(len(times), bool)
        while True:
            ready = waiting & (times <= self._aligner.newest_s)
            values[ready] = self._aligner.at(times[ready])
            waiting &= ~ready
            if not waiting.any() or (piece := next(self._pieces, None)) is None:
                return values
            self._aligner.push(*piece)
