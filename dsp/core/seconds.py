"""Cut a stream of blocks into seconds of signal."""

import math
from collections.abc import Iterator

import numpy as np

from dsp.core.signals import Array, Samples

_LARGEST_VALUE = 1e9


def first_row(second: int, fs: float) -> int:
    """The number of the row with which that second begins."""
    return math.ceil(second * fs - 1e-6)


def as_analysed(values: Array) -> Samples:
    """The values as a `SecondSplitter` would hand them out."""
    with np.errstate(over="ignore", invalid="ignore"):
        rounded = values.astype(np.float32)
    rounded[np.abs(rounded) >= _LARGEST_VALUE] = np.nan
    return rounded


class SecondSplitter:
    """Hands out each whole second as soon as it is in, however the stream was cut.

    Samples are rounded to 32 bits, so that a transport which carries no more changes no result.
    Infinite and absurd values become NaN, which marks a missing sample.
    """

    def __init__(self, fs: float, channels: int) -> None:
        self._fs = fs
        self._buffer = np.zeros((math.ceil(fs) + 1, channels), np.float32)
        self._held, self._taken = 0, 0
        self.seconds = 0

    @property
    def duration_s(self) -> float:
        """The signal time taken in so far."""
        return self._taken / self._fs

    @property
    def rows_to_next(self) -> int:
        """How many rows will complete the current second."""
        return first_row(self.seconds + 1, self._fs) - self._taken

    def push(self, samples: Array) -> Iterator[Samples]:
        """Yield the seconds that `samples` complete, shaped (rows, channels)."""
        while len(samples) >= (needed := self.rows_to_next):
            self._hold(samples[:needed])
            samples = samples[needed:]
            hop, self._held = self._buffer[: self._held], 0
            self._buffer = np.empty_like(self._buffer)
            self.seconds += 1
            if not (hop.min() > -_LARGEST_VALUE and hop.max() < _LARGEST_VALUE):
                hop[np.abs(hop) >= _LARGEST_VALUE] = np.nan
            yield hop
        if len(samples):
            self._hold(samples)

    def _hold(self, rows: Array) -> None:
        with np.errstate(over="ignore", invalid="ignore"):
            self._buffer[self._held : self._held + len(rows)] = rows
        self._held += len(rows)
        self._taken += len(rows)
