"""The slope range of each QRS complex, at the source's own rate."""

import math
from collections.abc import Sequence

import numpy as np

from dsp.core.ring import Ring
from dsp.core.signals import LAG_S, Array
from dsp.ecg.pacemaker_spikes import NativeRateEcg

_BEFORE_S, _AFTER_S = 0.08, 0.09


class QrsSlopes:
    """Keeps the raw ECG until its beats are known. The steepest slopes lie above our 40 Hz."""

    def __init__(self, fs: float, leads: int) -> None:
        self._fs, self._leads = fs, leads
        self._samples: Ring | None = None

    def push(self, native: NativeRateEcg) -> None:
        """Take in the next second, without its pacing spikes."""
        if self._samples is None:
            capacity = math.ceil((LAG_S + 1.3) * self._fs)
            self._samples = Ring(capacity, self._leads, start=native.start, dtype=np.float32)
        self._samples.append(native.values)

    def ranges(self, times_s: Sequence[float]) -> Array:
        """The steepest rise less the steepest fall around each time, shaped (beats, leads)."""
        ranges = np.zeros((len(times_s), self._leads))
        for row, time_s in zip(ranges, times_s, strict=True):
            assert self._samples is not None
            first, stop = (round((time_s + s) * self._fs) for s in (-_BEFORE_S, _AFTER_S))
            qrs = self._samples.span(first, stop).T
            slopes = np.subtract(qrs[:, 1:], qrs[:, :-1], order="C")
            row[:] = slopes.max(axis=1) - slopes.min(axis=1)
        return ranges
