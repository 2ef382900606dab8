"""The modulation spectrum of the profile trend, and the measures taken from it (2005)."""

from collections import deque

import numpy as np

from dsp.core.ring import Ring
from dsp.core.signals import Value, Withheld
from dsp.results import Array, Spectrum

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
        return Withheld.for_now(wait_s) if wait_s > 0 else Withheld("too few clear f-wave spectra")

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
                ratio = Withheld("breathing too fast for this measure")
        low, high = (float(density[band].sum()) / _FFT_SIZE for band in (_LOW, _HIGH))
        return dict(zip(FIELDS, (ratio, low + high, low, high), strict=True))
