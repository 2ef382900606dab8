"""The running f-wave spectrum of every lead."""

import numpy as np

from dsp.atrial.analytic import Fwaves
from dsp.core.signals import FWAVE_FS, masked, peak_frequency
from dsp.results import Array

_WINDOW = 2 * FWAVE_FS
_MEMORY_S = 40
_STEP_HZ = 0.125
_GRID_HZ = np.arange(2.5, 16.01, _STEP_HZ)
_TRANSFORM = np.hanning(_WINDOW + 2)[1:-1] * np.exp(
    -2j * np.pi * np.outer(_GRID_HZ, np.arange(_WINDOW)) / FWAVE_FS
)
_TRANSFORM = _TRANSFORM.astype(np.complex64)
_PEAK_REACH = round(1 / _STEP_HZ)
_PROMINENCE = 1.3
_LEAST_HEIGHT = 0.5


class RunningSpectrum:
    """Welch's method with a fading memory. Each piece counts alike, however large it is."""

    def __init__(self, leads: int, band_hz: tuple[float, float]) -> None:
        self._band = np.flatnonzero((band_hz[0] <= _GRID_HZ) & (band_hz[1] >= _GRID_HZ))
        self._foot = int(np.searchsorted(_GRID_HZ, band_hz[0] - 0.5))
        self._reach = np.clip(self._band + np.array([[-_PEAK_REACH - 1], [_PEAK_REACH]]), 0, None)
        self._window = np.zeros((_WINDOW, leads), np.complex64)
        self._was_usable = np.zeros(leads)
        self._power = np.zeros((len(_GRID_HZ), leads))
        self._weight = np.zeros(leads)

    def push(self, fwaves: Fwaves) -> None:
        """Take in the next second."""
        self._window[:FWAVE_FS] = self._window[FWAVE_FS:]
        self._window[FWAVE_FS:] = masked(fwaves.analytic, fwaves.usable)
        usable = fwaves.usable.sum(axis=0) / FWAVE_FS
        weight, self._was_usable = usable * self._was_usable, usable
        power = np.abs(_TRANSFORM @ self._window) ** 2
        self._weight += weight - self._weight / _MEMORY_S
        rate = weight / np.maximum(self._weight, 1e-9)
        self._power += rate * (power / (power.sum(axis=0) + 1e-9) - self._power)

    def peak(self, lead: int) -> tuple[float, bool]:
        """The frequency of the band's highest peak, and whether that peak stands clear.

        Motion and T waves leave a spectrum that only falls. Its highest point is no f-wave rate,
        so a peak that rises out of that slope is taken first.
        """
        power, band = self._power[:, lead], self._band
        valley = np.minimum.accumulate(power[self._foot :])[band - self._foot]
        heights = power[band]
        clear = (heights > _PROMINENCE * valley) & (heights >= power[band + 1])
        clear &= (heights >= power[band - 1]) & (heights > _LEAST_HEIGHT * heights.max())
        is_clear = bool(clear.any())
        best = int(band[(heights * clear if is_clear else heights).argmax()])
        return peak_frequency(_GRID_HZ, power, best), is_clear

    def clarity(self) -> Array:
        """For each lead, the largest share of its power that lies within 1 Hz of one frequency."""
        below, up_to = self._power.cumsum(axis=0).take(self._reach, axis=0)
        shares: Array = (up_to - below).max(axis=0)
        return shares
