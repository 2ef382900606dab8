"""The 95% interval of the median of a wandering trend, from histograms of it."""

import numpy as np

from dsp.core.distributions import STUDENT_T_975
from dsp.results import Array

_MOST_BATCHES = 32
_COSINES = 8  # fewer would allow for slower wander, at the price of a wider interval


class MedianInterval:
    """Keeps histograms of consecutive batches, and joins neighbours so that memory stays fixed.

    The share of the trend that lies below the median is a mean, so its error can be estimated
    and then turned back into two quantiles (Woodruff's method). That error comes from only the
    slowest cosines across the batches, which allows for neighbours being alike.
    """

    def __init__(self, bins: int, bin_width: float) -> None:
        self._bin_width = bin_width
        self._batches = np.zeros((_MOST_BATCHES, bins), dtype=np.float32)
        self._stretches = 0
        self._stretches_per_batch = 1

    def add(self, histogram: Array) -> None:
        """Take in the next stretch."""
        if self._stretches == _MOST_BATCHES * self._stretches_per_batch:
            half = _MOST_BATCHES // 2
            self._batches[:half] = self._batches[::2] + self._batches[1::2]
            self._batches[half:] = 0
            self._stretches_per_batch *= 2
        self._batches[self._stretches // self._stretches_per_batch] += histogram
        self._stretches += 1

    def around(self, median: float) -> tuple[float, float] | None:
        """The interval's ends, or None with under two stretches. It is at least a bin wide."""
        batches = self._batches[self._batches.any(axis=1)].astype(np.float64)
        if len(batches) < 2:
            return None
        filled = np.flatnonzero(batches.any(axis=0))
        edges = np.arange(filled[0], filled[-1] + 2) * self._bin_width
        below = np.pad(batches[:, filled[0] : filled[-1] + 1].cumsum(axis=1), ((0, 0), (1, 0)))
        excess = np.array([np.interp(median, edges, row) - row[-1] / 2 for row in below])
        count = len(batches)
        turns = np.outer(np.arange(1, min(count, _COSINES + 1)), np.arange(count) + 0.5) / count
        slowest = np.sqrt(2 / count) * np.cos(np.pi * turns) @ excess
        total = below[:, -1].sum()
        error = np.sqrt(count * np.mean(slowest**2)) / total
        reach = STUDENT_T_975[len(slowest)] * error
        low, high = np.interp([0.5 - reach, 0.5 + reach], below.sum(axis=0) / total, edges)
        least = self._bin_width / 2
        return min(float(low), median - least), max(float(high), median + least)
