"""Make raw timestamps fit for use: finite, and in seconds."""

import math
import statistics
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from dsp import Array
from dsp.core.signals import MAX_FS

_MESSAGES = 4
_TYPICAL_FS = MAX_FS / 1000**0.5  # units are 1000 apart, so this tells them from 21 Hz to 21 kHz
_LATEST_STAMP = 1e19
_PAUSE_S = 6.0
_BURST_ROWS = 500


def usable_stamps(stamps: Array, last_s: float) -> Array:
    """A sample with no usable timestamp takes that of the sample before."""
    usable = np.abs(stamps) < _LATEST_STAMP
    if usable.all():
        return stamps
    before = np.maximum.accumulate(np.where(usable, np.arange(1, len(stamps) + 1), 0))
    return np.append(last_s, stamps)[before]


def without_spikes(series: Array, least: float) -> Array:
    """One value far from two neighbours that agree is a slip, and no gap."""
    middle = (series[:-2] + series[2:]) / 2
    spikes = (np.abs(series[1:-1] - middle) > least) & (np.abs(series[2:] - middle) < least / 10)
    series[1:-1][spikes] = middle[spikes]
    return series


def short_steps(stamps: Array) -> Array:
    """The time from each sample to the next, with 0 for long pauses and leaps."""
    steps = np.diff(stamps)
    return np.where(np.abs(steps) < _PAUSE_S, steps, 0.0)


def usual_step(stamps: Array) -> float:
    """Over many rows, since the samples of one packet may arrive microseconds apart."""
    stride = min(_BURST_ROWS, len(stamps) // 4 + 1)
    return float(np.median(stamps[stride:] - stamps[:-stride])) / stride


def stamp_unit_s(step: float, fs: float | None = None) -> float:
    """Tell seconds from milli-, micro- and nanoseconds by the step from sample to sample."""
    thousands = round(math.log(step * (fs or _TYPICAL_FS), 1000)) if 0 < step < 1e12 else 0
    return 1 / 1000.0 ** max(0, thousands)


class StampUnit:
    """Brings the timestamps in a device's messages to seconds."""

    def __init__(self, fs: float | None) -> None:
        self._fs = fs
        self._seconds: float | None = None
        self._first: list[tuple[Array, Array]] = []

    def push(self, samples: Array, stamps: Array) -> Iterator[tuple[Array, Array]]:
        """Samples with a time in seconds for each row. The first few messages are held."""
        self._first.append((samples, np.broadcast_to(stamps, len(samples))))
        if self._seconds is not None or len(self._first) >= _MESSAGES:
            yield from self.flush()

    def flush(self) -> Iterator[tuple[Array, Array]]:
        """Hand on what is held."""
        if self._seconds is None and self._first:
            ends = [(len(rows), float(times[-1])) for rows, times in self._first]
            steps = [(now - before) / rows for (_, before), (rows, now) in pairwise(ends)]
            steps = steps or [usual_step(self._first[0][1]) if ends[0][0] > 1 else 0.0]
            self._seconds = stamp_unit_s(statistics.median_high(steps), self._fs)
        held, self._first = self._first, []
        for rows, times in held:
            yield rows, times * (self._seconds or 1.0)
