"""The mean f-wave frequency over one breath: the picture of the modulation."""

import math

import numpy as np

from dsp.breathing.cycle import Breaths
from dsp.modulation.frequency_shift import (
    MOTION,
    SCORE,
    SENSITIVITY,
    WEIGHT,
    FrequencyShifts,
    window_gains,
)

BINS = 12
_BIN_NUMBERS = np.arange(BINS)[:, None, None]
_BATCH_S = 10  # long enough for the errors of two batches to be independent
_MIN_BATCHES = 3


class BreathCycle:
    """Sorts the trend by the phase of breathing. Its band comes from the scatter of batches."""

    def __init__(self) -> None:
        self._open, self._open_s = np.zeros((BINS, 3)), 0
        # For each bin: the sums of score, sensitivity and motion, and of their products.
        self._sums = np.zeros((BINS, 3))
        self._products = np.zeros((BINS, 3, 3))
        self._batches = np.zeros(BINS)

    def push(self, shifts: FrequencyShifts, breaths: Breaths) -> None:
        """Take in the next seconds."""
        counts = breaths.known & shifts[:, WEIGHT].any(axis=1)
        gains = (window_gains(breaths.rate_hz) * breaths.coherence)[:, None]
        # A window that reads a swing early is sorted as much later.
        bins = np.rint((breaths.phase_rad + np.angle(gains)) * (BINS / math.tau)) % BINS
        columns = shifts[:, SCORE], np.abs(gains) * shifts[:, SENSITIVITY], shifts[:, MOTION]
        in_bin = (bins == _BIN_NUMBERS) & counts[:, None]
        self._open += in_bin.reshape(BINS, -1) @ np.array(columns).reshape(3, -1).T
        self._open_s += int(counts.sum())
        if self._open_s >= _BATCH_S:
            self._close_batch()

    def fields(self, motion_effect: float) -> dict[str, list[float]]:
        """The summary's fields, or none if some part of the breath was seen too seldom."""
        score, sensitivity, motion = self._sums.T
        if self._batches.min() < _MIN_BATCHES or sensitivity.min() <= 0:
            return {}
        shift_hz = (score - motion_effect * motion) / sensitivity
        residual = np.column_stack([np.ones(BINS), -shift_hz, np.full(BINS, -motion_effect)])
        scatter = np.einsum("bi,bij,bj->b", residual, self._products, residual)
        degrees = self._batches - 1
        student_t = 1.96 + 2.4 / degrees + 3.6 / degrees**2
        margin_hz = student_t * np.sqrt(abs(scatter) * self._batches / degrees) / sensitivity
        return {
            "breath_cycle_hz": (shift_hz - shift_hz.mean()).round(4).tolist(),
            "breath_cycle_margin_hz": margin_hz.round(4).tolist(),
        }

    def _close_batch(self) -> None:
        sums, self._open, self._open_s = self._open, np.zeros((BINS, 3)), 0
        self._sums += sums
        self._products += sums[:, :, None] * sums[:, None, :]
        self._batches += sums[:, 1] != 0
