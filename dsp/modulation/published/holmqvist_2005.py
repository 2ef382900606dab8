"""Holmqvist et al. (2005): the spectrum of a frequency trend, and its power by bands.

The trend comes from the spectral profile of Stridh et al. (2004). With D its power density,

    ratio = D(breathing rate) / mean of D from 0.15 to 0.4 Hz
"""

from collections import deque
from collections.abc import Sequence

import numpy as np

from dsp.core.ring import Ring
from dsp.core.signals import FWAVE_FS, Array, Samples, vertex
from dsp.core.withheld import Cause, Value, Withheld
from dsp.fwaves.tracker import AtrialActivity
from dsp.results import Spectrum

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

_PIECE_S = 64
_HOP_S = 8
_MIN_KNOWN_SHARE = 0.7
_MIN_PIECES = 3
_FFT_SIZE = 256
_FREQUENCY_HZ: Array = np.linspace(0, 0.5, _FFT_SIZE // 2 + 1)
_TAPER = np.hanning(_PIECE_S + 2)[1:-1]
_LOW = (_FREQUENCY_HZ >= 0.04) & (_FREQUENCY_HZ < 0.15)
_HIGH = (_FREQUENCY_HZ >= 0.15) & (_FREQUENCY_HZ <= 0.4)

FIELDS = ("spectral_ratio", "spectral_total_hz2", "spectral_low_hz2", "spectral_high_hz2")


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


class ModulationSpectrum:
    """Welch's method on the 1 Hz trend, one piece at a time."""

    def __init__(self, window_s: int) -> None:
        self._trend = Ring(_PIECE_S, fill=np.nan)
        self._recent: deque[Array | None] = deque(maxlen=(window_s - _PIECE_S) // _HOP_S + 1)
        self._sum, self._pieces = np.zeros(len(_FREQUENCY_HZ)), 0

    def push(self, frequency_hz: float) -> None:
        """Take in the next second's frequency, or NaN."""
        self._trend.append(np.array([frequency_hz]))
        if self._trend.end < _PIECE_S or self._trend.end % _HOP_S:
            return
        trend = self._trend.last(_PIECE_S)
        known = ~np.isnan(trend)
        density = None
        if known.mean() >= _MIN_KNOWN_SHARE:
            tapered = np.where(known, trend - trend[known].mean(), 0) * _TAPER
            density = 2 * np.abs(np.fft.rfft(tapered, _FFT_SIZE)) ** 2 / (_TAPER**2 @ known)
            self._sum, self._pieces = self._sum + density, self._pieces + 1
        self._recent.append(density)

    def spectrum(self, *, whole: bool) -> Spectrum | Withheld:
        """The trend's power density in Hz² per hertz, over everything or the last window."""
        total, pieces = self._sum, self._pieces
        if not whole:
            recent = [each for each in self._recent if each is not None]
            total, pieces = np.sum(recent, axis=0), len(recent)
        if pieces >= _MIN_PIECES:
            return Spectrum(_FREQUENCY_HZ, total / pieces)
        wait_s = _PIECE_S + (_MIN_PIECES - 1) * _HOP_S - self._trend.end
        return (
            Withheld.for_now(wait_s)
            if wait_s > 0
            else Withheld(Cause.UNCLEAR_FWAVES, "too few clear f-wave spectra")
        )

    def measures(self, rate_hz: Value, *, whole: bool) -> dict[str, Value]:
        """The power at the breathing rate over the high band's mean, and the bands' powers."""
        spectrum = self.spectrum(whole=whole)
        if isinstance(spectrum, Withheld):
            return dict.fromkeys(FIELDS, spectrum)
        density = spectrum.power
        ratio = rate_hz
        if not isinstance(rate_hz, Withheld):
            ratio = float(
                np.interp(rate_hz, _FREQUENCY_HZ, density) / (density[_HIGH].mean() + 1e-30)
            )
            if rate_hz > _FREQUENCY_HZ[-1]:
                ratio = Withheld(Cause.NOT_APPLICABLE, "breathing too fast for this measure")
        low, high = (float(density[band].sum()) / _FFT_SIZE for band in (_LOW, _HIGH))
        return dict(zip(FIELDS, (ratio, low + high, low, high), strict=True))
