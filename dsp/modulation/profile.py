"""The frequency trend from the spectral profile (2005; Stridh et al., 2004)."""

from collections.abc import Sequence

import numpy as np

from dsp.core.signals import FWAVE_FS, Samples, vertex
from dsp.fwaves.tracker import AtrialActivity

_WINDOW = 128
_STEP = 0.015
_GRID_HZ = 2.5 * np.exp(_STEP * np.arange(150))
_TRANSFORM = np.hamming(_WINDOW) * np.exp(
    -2j * np.pi * np.outer(_GRID_HZ, np.arange(_WINDOW)) / FWAVE_FS
)
_TRANSFORM = (_TRANSFORM.T / np.hamming(_WINDOW).sum()).astype(np.complex64)

# The template is held with its main peak here, and reaches past the second harmonic.
_PEAK, _LENGTH = 30, 95
_MEMORY = 20
_MIN_PEAK_UV = 3.0
_MIN_PEAK_TO_NOISE = 2.0
_MIN_USABLE = 0.8


class SpectralProfile:
    """Slides each 2.56 s spectrum along a logarithmic axis until it fits a running template.

    On that axis a change of rate moves the fundamental and its harmonics alike, so all of them
    tell the frequency.
    """

    def __init__(self, band_hz: tuple[float, float]) -> None:
        self._signal = np.zeros(_WINDOW, np.complex64)
        self._usable = np.zeros(_WINDOW, bool)
        self._first, self._stop = np.searchsorted(_GRID_HZ, band_hz).tolist()
        self._template = np.exp(-0.5 * ((np.arange(_LENGTH) - _PEAK) / 4) ** 2)
        self._template /= np.linalg.norm(self._template)
        self._padded = np.zeros(_PEAK + len(_GRID_HZ) + _LENGTH)

    def push(self, seconds: Sequence[AtrialActivity]) -> list[float]:
        """The frequency in hertz over the 2.56 s that end with each second, or NaN."""
        usable = np.concatenate([self._usable, *(each.usable[:, each.lead] for each in seconds)])
        signal = np.concatenate([self._signal, *(each.fwaves[:, each.lead] for each in seconds)])
        signal *= usable
        self._signal, self._usable = signal[-_WINDOW:], usable[-_WINDOW:]
        rows = FWAVE_FS * np.arange(1, len(seconds) + 1)[:, None] + np.arange(_WINDOW)
        is_usable = usable[rows].sum(axis=1) >= _MIN_USABLE * _WINDOW
        spectra = zip(np.abs(signal[rows] @ _TRANSFORM), is_usable.tolist(), strict=True)
        return [self._align(spectrum) if counts else np.nan for spectrum, counts in spectra]

    def _align(self, spectrum: Samples) -> float:
        self._padded[_PEAK : _PEAK + len(spectrum)] = spectrum
        fits = np.correlate(self._padded[self._first - 1 : self._stop + _LENGTH], self._template)
        in_band = int(fits[1:-1].argmax())
        best = self._first + in_band
        peak_uv = spectrum[max(0, best - 3) : best + 4].max()
        if peak_uv < max(_MIN_PEAK_UV, _MIN_PEAK_TO_NOISE * spectrum.sum() / len(spectrum)):
            return np.nan
        aligned = self._padded[best : best + _LENGTH]
        self._template += (aligned / np.sqrt(aligned @ aligned) - self._template) / _MEMORY
        # The template may creep along the axis, so the frequency is that of its own peak.
        top = _PEAK - 5 + int(self._template[_PEAK - 5 : _PEAK + 6].argmax())
        creep = top - _PEAK + vertex(*self._template[top - 1 : top + 2].tolist())
        if top != _PEAK:
            self._template = np.roll(self._template, _PEAK - top)
        position = best + vertex(*fits[in_band : in_band + 3].tolist()) + creep
        return float(_GRID_HZ[0] * np.exp(_STEP * position))
