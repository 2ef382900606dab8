"""Cut a stream of blocks into seconds of signal."""

import math
from collections.abc import Iterator

import numpy as np

from dsp.results import Array
from dsp.ring import Ring

_LARGEST_VALUE = 1e9


class Hops:
    """Hands out each whole second as soon as it is in, however the stream was cut.

    Samples are rounded to 32 bits, so that a transport which carries no more changes no result.
    Infinite and absurd values become NaN, which marks a missing sample.
    """

    def __init__(self, fs: float, channels: int) -> None:
        self._fs = fs
        self._ring = Ring(math.ceil(fs) + 1, channels)
        self._start = 0
        self.seconds = 0

    @property
    def duration_s(self) -> float:
        """The signal time taken in so far."""
        return self._ring.end / self._fs

    @property
    def rows_to_next(self) -> int:
        """How many rows will complete the current second."""
        return math.ceil((self.seconds + 1) * self._fs - 1e-6) - self._ring.end

    def push(self, samples: Array) -> Iterator[Array]:
        """Yield the seconds that `samples` complete, shaped (rows, channels)."""
        while len(samples) >= (needed := self.rows_to_next):
            self._ring.append(samples[:needed])
            samples = samples[needed:]
            hop = self._ring.span(self._start, self._ring.end)
            self._start = self._ring.end
            self.seconds += 1
            if not (hop.min() > -_LARGEST_VALUE and hop.max() < _LARGEST_VALUE):
                hop = np.where(np.abs(hop) < _LARGEST_VALUE, hop, np.nan)
            yield hop.astype(np.float32).astype(np.float64)
        self._ring.append(samples)
