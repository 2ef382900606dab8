"""The running f-wave spectrum of every lead."""

import numpy as np

from dsp.core.signals import FWAVE_FS, Array, masked, peak_frequency
from dsp.fwaves.analytic import Fwaves

_WINDOW = 2 * FWAVE_FS
_MEMORY_S = 40
# Once the spectrum has settled, a second hardly changes it, and several are taken in at a time.
_SETTLED_S, _BATCH_S = 20, 5
_STEP_HZ = 0.125
_GRID_HZ = np.arange(2.5, 16.01, _STEP_HZ)
_TRANSFORM = np.hanning(_WINDOW + 2)[1:-1] * np.exp(
    -2j * np.pi * np.outer(_GRID_HZ, np.arange(_WINDOW)) / FWAVE_FS
)
_TRANSFORM = _TRANSFORM.T.astype(np.complex64)
_PEAK_REACH = round(1 / _STEP_HZ)
_PROMINENCE = 1.3
_LEAST_HEIGHT = 0.5


class RunningSpectrum:
    """Welch's method with a fading memory. Each piece counts alike, however large it is.

    Attributes:
        clarity: For each lead, the largest share of its power within 1 Hz of one frequency.
    """

    def __init__(self, leads: int, band_hz: tuple[float, float]) -> None:
        self._band = np.flatnonzero((band_hz[0] <= _GRID_HZ) & (band_hz[1] >= _GRID_HZ))
        self._foot = int(np.searchsorted(_GRID_HZ, band_hz[0] - 0.5))
        self._reach = np.clip(self._band + np.array([[-_PEAK_REACH - 1], [_PEAK_REACH]]), 0, None)
        silence = np.zeros((FWAVE_FS, leads), np.complex64)
        self._held = [Fwaves(0, silence, np.zeros(silence.shape, bool))]
        self._seconds = 0
        self._power = np.zeros((leads, len(_GRID_HZ)))
        self._weight = np.zeros((leads, 1))
        self.clarity: Array = np.zeros(leads)

    def push(self, fwaves: Fwaves) -> None:
        """Take in the next second."""
        self._held.append(fwaves)
        self._seconds += 1
        if self._seconds < _SETTLED_S or self._seconds % _BATCH_S == 0:
            self._average_in(self._held)
            self._held = self._held[-1:]
            below, up_to = self._power.cumsum(axis=1).T.take(self._reach, axis=0)
            self.clarity = (up_to - below).max(axis=0)

    def _average_in(self, seconds: list[Fwaves]) -> None:
        """Each two seconds in a row are one piece."""
        usable = np.array([each.usable.T for each in seconds])
        signal = masked(np.array([each.analytic.T for each in seconds]), usable)
        pieces = np.concatenate([signal[:-1], signal[1:]], axis=2)
        power = np.abs(pieces.reshape(-1, _WINDOW) @ _TRANSFORM).reshape(*pieces.shape[:2], -1) ** 2
        shares = usable.sum(axis=2, keepdims=True) / FWAVE_FS
        weights = shares[:-1] * shares[1:]
        added = (power * (weights / (power.sum(axis=2, keepdims=True) + 1e-9))).sum(axis=0)
        weight = weights.sum(axis=0)
        self._weight = self._weight * (1 - 1 / _MEMORY_S) ** len(pieces) + weight
        self._power += (added - weight * self._power) / np.maximum(self._weight, 1e-9)

    def peak(self, lead: int) -> tuple[float, bool]:
        """The frequency of the band's highest peak, and whether that peak stands clear.

        Motion and T waves leave a spectrum that only falls. Its highest point is no f-wave rate,
        so a peak that rises out of that slope is taken first.
        """
        band, power = self._band, self._power[lead]
        valley = np.minimum.accumulate(power[self._foot :])[band - self._foot]
        heights = power[band]
        clear = (heights > _PROMINENCE * valley) & (heights >= power[band + 1])
        clear &= (heights >= power[band - 1]) & (heights > _LEAST_HEIGHT * heights.max())
        is_clear = bool(clear.any())
        best = int(band[(heights * clear if is_clear else heights).argmax()])
        return peak_frequency(_GRID_HZ, power, best), is_clear
