"""Slow processes. They run on one grid, so a patient's truth is the same at any sampling rate."""

import numpy as np
from scipy.signal import lfilter

from dsp import Array

GRID_HZ = 50
GRID_S: Array = np.linspace(0.0, 1.0, GRID_HZ + 1)  # one second, with both its ends


class Wander:
    """Independent Gaussian courses of unit variance, whose correlation is exp(-lag / memory_s)."""

    def __init__(self, rng: np.random.Generator, memory_s: float, count: int = 1) -> None:
        self._rng = rng
        self._keep = np.exp(-1 / (GRID_HZ * memory_s))
        self._last = rng.standard_normal((1, count))

    def next_second(self) -> Array:
        """The courses on the grid, shaped (grid, count), starting where they last ended."""
        kicks = self._rng.standard_normal((GRID_HZ + 1, self._last.shape[1]))
        kicks *= np.sqrt(1 - self._keep**2)
        kicks[0] = self._last
        values: Array = lfilter([1.0], [1.0, -self._keep], kicks, axis=0)
        self._last = values[-1:].copy()
        return values


class Oscillator:
    """The phase of a changing frequency."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._phase_rad = rng.uniform(0, 2 * np.pi)

    def next_second(self, frequency_hz: Array) -> Array:
        """The phase on the grid, with no wrap inside the second."""
        steps = np.pi * (frequency_hz[:-1] + frequency_hz[1:]) / GRID_HZ
        phase_rad = np.cumsum(np.concatenate([[self._phase_rad], steps]))
        self._phase_rad = phase_rad[-1] % (2 * np.pi)
        return phase_rad


class Second:
    """The samples that fall in one second of signal."""

    def __init__(self, start_s: int, fs: float) -> None:
        first, end = np.ceil(np.array([start_s, start_s + 1]) * fs)
        self.start_s = start_s
        self.time_s: Array = np.arange(first, end) / fs
        position = (self.time_s - start_s) * GRID_HZ
        self._before = np.clip(position.astype(int), 0, GRID_HZ - 1)
        self._fraction = position - self._before

    def sample(self, on_grid: Array) -> Array:
        """Interpolate values shaped (grid,) or (grid, count) to the samples."""
        slopes = (on_grid[1:] - on_grid[:-1]).take(self._before, axis=0)
        values: Array = on_grid.take(self._before, axis=0) + (slopes.T * self._fraction).T
        return values
