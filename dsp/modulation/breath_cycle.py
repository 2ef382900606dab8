"""The mean f-wave frequency over one breath: the picture of the modulation."""

import math

import numpy as np

from dsp.breathing.cycle import Breath
from dsp.modulation.shift import FrequencyShifts, window_gain

BINS = 12
_BATCH_S = 10  # long enough for the errors of two batches to be independent
_MIN_BATCHES = 3


class BreathCycle:
    """Sorts the trend by the phase of breathing. Its band comes from the scatter of batches."""

    def __init__(self) -> None:
        self._seconds: list[tuple[FrequencyShifts, Breath]] = []
        # For each bin: the sums of score, sensitivity and motion, and of their products.
        self._sums = np.zeros((BINS, 3))
        self._products = np.zeros((BINS, 3, 3))
        self._batches = np.zeros(BINS)

    def push(self, shifts: FrequencyShifts, breath: Breath) -> None:
        """Take in the next second."""
        if shifts.weight.any():
            self._seconds.append((shifts, breath))
        if len(self._seconds) == _BATCH_S:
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
        (shifts, breaths), self._seconds = zip(*self._seconds, strict=True), []
        gains = np.array([[window_gain(each.rate_hz) * each.coherence] for each in breaths])
        # A window that reads a swing early is sorted as much later.
        turns = (np.array([each.phase_rad for each in breaths]) + np.angle(gains)) / math.tau
        bins = np.rint(turns * BINS).astype(int).ravel() % BINS
        columns = (
            [each.score for each in shifts],
            np.abs(gains) * [each.sensitivity for each in shifts],
            [each.motion for each in shifts],
        )
        sums = np.column_stack([np.bincount(bins, np.ravel(each), BINS) for each in columns])
        self._sums += sums
        self._products += sums[:, :, None] * sums[:, None, :]
        self._batches += sums[:, 1] != 0
