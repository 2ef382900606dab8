"""Bring the timestamps in a device's messages to seconds."""

import math
import statistics
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from dsp import Array

_MESSAGES = 4
_TYPICAL_FS = 1000.0  # units are 1000 apart, so this tells them from 32 Hz to 31 kHz


class StampUnit:
    """Tells seconds from milli-, micro- and nanoseconds by the step from sample to sample."""

    def __init__(self, fs: float | None) -> None:
        self._fs = fs or _TYPICAL_FS
        self._seconds: float | None = None
        self._first: list[tuple[Array, Array]] = []

    def push(self, samples: Array, stamps: Array) -> Iterator[tuple[Array, Array]]:
        """Samples with a time in seconds for each row. The first few messages are held."""
        self._first.append((samples, np.broadcast_to(stamps, len(samples))))
        if self._seconds is None:
            if len(self._first) < _MESSAGES:
                return
            ends = [(len(rows), float(times[-1])) for rows, times in self._first]
            steps = [(now - before) / rows for (_, before), (rows, now) in pairwise(ends)]
            step = statistics.median_high(steps)
            thousands = round(math.log(step * self._fs, 1000)) if 0 < step < 1e12 else 0
            self._seconds = 1000.0 ** -max(0, thousands)
        held, self._first = self._first, []
        for rows, times in held:
            yield rows, times * self._seconds
