"""The mean f-wave frequency over one breath: the picture of the modulation.

In the symbols of demodulation.py, each of twelve parts of the breath has the shift

    Σ (s − β u) / Σ g κ |H|

over the windows whose phase φ + arg H falls in it, less the mean of the twelve. β is that of the
last window. The band is Student's, from the scatter of that ratio between batches of 10 s.
"""

import math

import numpy as np
from scipy import special

from dsp.breathing.cycle import Breaths
from dsp.core.signals import ComplexArray, Mask
from dsp.modulation.frequency_shift import Scores
from dsp.results import ALPHA

BINS = 12
_BIN_NUMBERS = np.arange(BINS)[:, None, None]
_BATCH_S = 10  # long enough for the errors of two batches to be independent
_MIN_BATCHES = 3


class BreathCycle:
    """Sorts the scores by the phase of breathing."""

    def __init__(self) -> None:
        self._open, self._open_s = np.zeros((BINS, 3)), 0
        # For each bin: the sums of score, sensitivity and motion, and of their products.
        self._sums = np.zeros((BINS, 3))
        self._products = np.zeros((BINS, 3, 3))
        self._batches = np.zeros(BINS)

    def push(self, scores: Scores, breaths: Breaths, gain: ComplexArray, counts: Mask) -> None:
        """Take in the next seconds, each with its H and whether it counts."""
        gain = (gain * breaths.coherence)[:, None]
        bins = np.rint((breaths.phase_rad + np.angle(gain)) * (BINS / math.tau)) % BINS
        columns = scores.score, np.abs(gain) * scores.sensitivity, scores.motion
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
        error_hz = np.sqrt(abs(scatter) * self._batches / degrees) / sensitivity
        margin_hz = special.stdtrit(degrees, 1 - ALPHA / 2) * error_hz
        return {
            "breath_cycle_hz": (shift_hz - shift_hz.mean()).round(4).tolist(),
            "breath_cycle_margin_hz": margin_hz.round(4).tolist(),
        }

    def _close_batch(self) -> None:
        sums, self._open, self._open_s = self._open, np.zeros((BINS, 3)), 0
        self._sums += sums
        self._products += sums[:, :, None] * sums[:, None, :]
        self._batches += sums[:, 1] != 0
