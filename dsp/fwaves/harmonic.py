"""The sliding harmonic fit of Henriksson et al., as the 2021 and 2022 papers set it."""

import math
from functools import lru_cache

import numpy as np
from msgspec import Struct

from dsp.core.signals import FWAVE_FS, Array, ComplexArray
from dsp.settings import Settings

DELAY = 12
_STEP_HZ = 0.1
_LOWEST_HZ = 0.5
_GRID_HZ = np.arange(_LOWEST_HZ, 14.55, _STEP_HZ)
_AROUND = np.array([[-1], [0], [1]])
_ROWS = np.arange(FWAVE_FS)
_SUM = np.ones(4, np.float32)  # of both parts of both harmonics


@lru_cache(maxsize=4)
def _bases(reach: int) -> ComplexArray:
    """For each frequency, conjugated orthonormal rows that span its two harmonics."""
    cycles = _GRID_HZ[:, None, None] * np.arange(-reach, reach + 1)[:, None] * [1, 2] / FWAVE_FS
    bases: ComplexArray = np.linalg.qr(np.exp(2j * np.pi * cycles))[0]
    return np.ascontiguousarray(bases.transpose(0, 2, 1).conj(), np.complex64)


class FrequencyFit(Struct, frozen=True):
    """For each sample of one second: the fitted frequency, and what the model leaves over."""

    frequency_hz: Array
    error: ComplexArray


class HarmonicFit:
    """Fits two harmonics by least squares, in a window that moves one sample at a time."""

    def __init__(self, settings: Settings) -> None:
        self._reach = min(DELAY, round(settings.fit_window_s * FWAVE_FS) // 2)
        self._range_hz = settings.fit_range_hz
        self._windows = DELAY + _ROWS[:, None] + np.arange(-self._reach, self._reach + 1)

    def fit(self, analytic: ComplexArray, centre_hz: float) -> FrequencyFit:
        """Fit one second of analytic signal, given with `DELAY` more samples on each side."""
        low, high = centre_hz - self._range_hz, centre_hz + self._range_hz
        first, stop = (
            math.ceil((hz - _LOWEST_HZ) / _STEP_HZ) for hz in (low - _STEP_HZ, high + _STEP_HZ)
        )
        bases = _bases(self._reach)[first:stop]
        weights = (
            analytic.astype(np.complex64).take(self._windows) @ bases.reshape(2 * len(bases), -1).T
        )
        energy = (np.square(weights.view(np.float32)).reshape(-1, 4) @ _SUM).reshape(FWAVE_FS, -1)

        best, rows = energy.argmax(axis=1), _ROWS * len(bases)
        inner = np.minimum(np.maximum(best, 1), len(bases) - 2)
        left, middle, right = energy.take(rows + inner + _AROUND)
        offset = 0.5 * (left - right) / np.minimum(left - 2 * middle + right, -1e-12)
        frequency_hz = np.minimum(
            np.maximum(_GRID_HZ[first + inner] + _STEP_HZ * offset, low), high
        )
        chosen = weights.reshape(-1, 2).take(rows + best, axis=0)
        model = np.vecdot(bases[:, :, self._reach].take(best, axis=0), chosen)
        return FrequencyFit(frequency_hz, analytic[DELAY : DELAY + FWAVE_FS] - model)


def quality(error_energy: float, signal_energy: float) -> float:
    """The papers' index S: one less the ratio of the error's spread to the signal's."""
    return 1 - float(np.sqrt(error_energy / signal_energy)) if signal_energy > 0 else 0.0
