"""A statistical model of what lies under the beats: f-waves and noise."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dsp.core.filters import Fir, low_pass
from dsp.core.ring import Ring
from dsp.core.signals import ECG_FS, FWAVE_FS, median
from dsp.results import Array

STEP = ECG_FS // FWAVE_FS
LOW_PASS = low_pass(24, 16, ECG_FS, beta=4)
ORDER = 12

_MEMORY_S = 40
_MIN_SAMPLES = 2 * FWAVE_FS
# Without a floor the model learns from its own output to trust its predictions too much.
_FLOOR_UV, _FLOOR_SHARE = 6.0, 0.02


class BackgroundModel:
    """A vector autoregression at 50 Hz, which predicts each lead from the past of them all."""

    def __init__(self, leads: int) -> None:
        self._decimator = Fir(LOW_PASS, ECG_FS, leads, STEP)
        self._values = Ring(_MEMORY_S * FWAVE_FS, leads)
        delay = self._decimator.delay // STEP
        self._quiet = Ring(_MEMORY_S * FWAVE_FS + delay, leads)

    def push(self, residual: Array, quiet: Array) -> None:
        """Take one finished second, with the weight that each of its samples deserves."""
        self._values.append(self._decimator.push(residual))
        self._quiet.append(quiet[::STEP])

    def whitener(self, leads: tuple[int, ...]) -> Array | None:
        """Maps `ORDER + 1` rows of these leads to the last row's unit-variance surprise."""
        columns, rows = list(leads), min(self._values.end, self._values.capacity)
        if rows < _MIN_SAMPLES:
            return None
        quiet = self._quiet.last(self._quiet.capacity)[: self._values.capacity][-rows:, columns]
        quiet = quiet.min(axis=1)
        weights = np.minimum.reduce([quiet[lag : rows - ORDER + lag] for lag in range(ORDER + 1)])
        if np.count_nonzero(weights) < _MIN_SAMPLES:
            return None
        flat = self._values.last(rows)[:, columns].ravel()
        lagged = sliding_window_view(flat, (ORDER + 1) * len(leads))[:: len(leads)]
        # A burst of noise must not pass for the usual background.
        energy = np.convolve(np.abs(flat[len(leads) :] - flat[: -len(leads)]), _box(leads), "valid")
        energy = energy[:: len(leads)] ** 2 + 1
        weights = weights * np.minimum(1, 3 * median(energy[weights > 0]) / energy)
        scaled = lagged * np.sqrt(weights / weights.sum())[:, None]
        covariance = scaled.T @ scaled
        covariance += np.diag(_FLOOR_UV**2 + _FLOOR_SHARE * covariance.diagonal())
        whitener: Array = np.linalg.inv(np.linalg.cholesky(covariance))[-len(leads) :]
        return whitener


def _box(leads: tuple[int, ...]) -> Array:
    return np.full(ORDER * len(leads), 1 / (ORDER * len(leads)))
