"""From the residual ECG to the analytic f-wave signal at 50 Hz."""

import numpy as np
from msgspec import Struct

from dsp.core.filters import Differences, Fir
from dsp.core.ring import Ring
from dsp.core.signals import ECG_FS, FWAVE_FS, ComplexArray, Leads, Mask, widen
from dsp.ecg.condition import HIGH_PASS_HZ

BAND_HZ = (2.8, 23.0)
DELAY = round(0.54 * ECG_FS)
_STEP = ECG_FS // FWAVE_FS
_GUARD = round(0.08 * ECG_FS)


def _design() -> ComplexArray:
    """A one-sided band-pass that also undoes the conditioner's high-pass and one difference."""
    hz = np.fft.fftfreq(8192, 1 / ECG_FS)
    band = (hz > BAND_HZ[0]) & (hz < BAND_HZ[1])
    delay = np.exp(-2j * np.pi * hz[band] / ECG_FS)
    pole = np.exp(-2 * np.pi * HIGH_PASS_HZ / ECG_FS)
    before = (1 + pole) / 2 * (1 - delay) ** 2 / (1 - pole * delay)
    response = np.zeros(len(hz), complex)
    response[band] = 2 / before
    taps: ComplexArray = np.fft.ifft(response)[np.arange(-DELAY, DELAY + 1)]
    return taps * np.kaiser(len(taps), 3.0)


_TAPS = _design()


class Fwaves(Struct, frozen=True):
    """One second of f-waves on every lead, shaped (samples, leads), in microvolts."""

    start: int
    analytic: ComplexArray
    usable: Mask


class AnalyticFilter:
    """Gives 3 to 23 Hz and its Hilbert transform, with no phase shift, `DELAY` samples late.

    It filters differences, so that leaving out a bad stretch holds the level and rings little.
    """

    def __init__(self, leads: int) -> None:
        self._real = Fir(_TAPS.real, ECG_FS, leads, _STEP)
        self._imaginary = Fir(_TAPS.imag, ECG_FS, leads, _STEP)
        self._spoilt_until = 0
        self._all_usable = np.ones((FWAVE_FS, leads), bool)
        self._spoilt = Ring(2 * ECG_FS, leads, fill=1)
        self._differences = Differences(leads)

    def push(self, residual: Leads) -> Fwaves:
        """The next second of f-waves."""
        steps = self._differences.push(residual.values)
        self._spoilt.append(~residual.usable)
        if not residual.usable.all():
            self._spoilt_until = self._spoilt.end
        usable = self._all_usable
        if self._spoilt.end - ECG_FS - DELAY - _GUARD < self._spoilt_until:
            around = self._spoilt.last(ECG_FS + DELAY + _GUARD) > 0
            steps[around[-ECG_FS:] | around[-ECG_FS - 1 : -1]] = 0
            usable = ~widen(around, _GUARD, _GUARD)[_GUARD : _GUARD + ECG_FS : _STEP]
        analytic = np.empty(usable.shape, np.complex64)
        analytic.real, analytic.imag = self._real.push(steps), self._imaginary.push(steps)
        return Fwaves((residual.start - DELAY) // _STEP, analytic, usable)
