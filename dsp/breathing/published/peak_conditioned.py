"""The breathing rate by peak-conditioned spectral averaging (2021, section 2.6)."""

import numpy as np

from dsp.core.signals import SLOW_FS, Value, Withheld, peak_frequency
from dsp.results import Array, Mask, Spectrum
from dsp.settings import Settings

_FFT_SIZE = 1024
FREQUENCY_HZ: Array = np.linspace(0, SLOW_FS / 2, _FFT_SIZE // 2 + 1)


def welch(signals: Array, piece: int) -> Array:
    """Per column, the mean spectrum of half-overlapping pieces, the last of which is the newest."""
    starts = np.arange(len(signals) - piece, -1, -(piece // 2))
    pieces = signals[starts[:, None] + np.arange(piece)]
    pieces = (pieces - pieces.mean(axis=1, keepdims=True)) * np.hamming(piece)[:, None]
    power: Array = (np.abs(np.fft.rfft(pieces, _FFT_SIZE, axis=1)) ** 2).mean(axis=0)
    return power


def breathing_peaks(power: Array, band_hz: tuple[float, float]) -> Array:
    """The spectra with everything but their peaks within the band set to zero."""
    is_peak = np.zeros(power.shape, bool)
    is_peak[1:-1] = (power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:])
    is_peak[(band_hz[0] > FREQUENCY_HZ) | (band_hz[1] < FREQUENCY_HZ)] = False
    return power * is_peak


def is_peaked(power: Array, band_hz: tuple[float, float], share: float) -> Mask:
    """Per column, whether a peak in the band reaches `share` of the spectrum's highest."""
    peaked: Mask = breathing_peaks(power, band_hz).max(axis=0) > share * power.max(axis=0)
    return peaked


def averaged_rate(
    signals: Array, band_hz: tuple[float, float], settings: Settings
) -> tuple[Value, Spectrum | None]:
    """The peak of the mean spectrum of those 5 Hz signals that show breathing clearly."""
    power = welch(signals, settings.resp_piece_s * SLOW_FS)
    power = power[:, is_peaked(power, band_hz, settings.resp_peak_share)]
    mean = (power / power.sum(axis=0)).sum(axis=1) / max(1, power.shape[1])
    peaks = breathing_peaks(mean, band_hz)
    if not peaks.any():
        return Withheld("no clear breathing rhythm"), None
    shown = settings.resp_band_hz[1] >= FREQUENCY_HZ
    rate_hz = peak_frequency(FREQUENCY_HZ, mean, int(peaks.argmax()))
    return rate_hz, Spectrum(FREQUENCY_HZ[shown], mean[shown])
