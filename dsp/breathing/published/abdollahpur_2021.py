"""Abdollahpur et al. (2021, section 2.6): the ECG's envelope, and peak-conditioned averaging."""

import numpy as np

from dsp.breathing.estimate import WITHIN_SECOND_S
from dsp.breathing.published.spline import BeatSpline
from dsp.core.filters import Fir
from dsp.core.ring import Ring
from dsp.core.signals import ECG_FS, FWAVE_FS, SLOW_FS, Array, Mask, peak_frequency
from dsp.core.withheld import Cause, Value, Withheld
from dsp.frame import Frame
from dsp.qrst.canceller import ClassedBeat
from dsp.results import Spectrum
from dsp.settings import Settings

# A first-order low-pass at 2 Hz, run forwards and backwards, has this impulse response.
_LOW_PASS = np.exp(-2 * np.pi * 2 * np.abs(np.arange(-80, 81)) / ECG_FS)
_SAVITZKY_GOLAY = np.linalg.pinv(np.vander(np.linspace(-1, 1, 5 * SLOW_FS), 5))[-1]
_BEFORE, _AFTER = round(0.1 * FWAVE_FS), round(0.4 * FWAVE_FS)

_FFT_SIZE = 1024
FREQUENCY_HZ: Array = np.linspace(0, SLOW_FS / 2, _FFT_SIZE // 2 + 1)


class EcgEnvelope:
    """Joins the peaks that the dominant beats make in the low-passed ECG, and smooths over 5 s."""

    lag_s = 6

    def __init__(self, leads: int) -> None:
        self._low_pass = Fir(_LOW_PASS / _LOW_PASS.sum(), ECG_FS, leads, ECG_FS // FWAVE_FS)
        self._slow = Ring(3 * FWAVE_FS, leads)
        self._spline = BeatSpline(leads)
        self._envelope = Ring(len(_SAVITZKY_GOLAY) + SLOW_FS, leads, fill=np.nan)
        self._waiting: tuple[ClassedBeat, ...] = ()

    def push(self, frame: Frame) -> Array:
        """Five rows for the second `lag_s` before this frame; NaN where beats are lacking."""
        self._slow.append(self._low_pass.push(frame.ecg.values))
        slow = self._slow.last(3 * FWAVE_FS)
        origin_s = frame.second - 2 - self._low_pass.delay / ECG_FS
        for beat in self._waiting:
            if beat.dominant:
                row = round((beat.time_s - origin_s) * FWAVE_FS)
                peaks = slow[row - _BEFORE : row + _AFTER].max(axis=0)
                self._spline.add(beat.time_s, peaks, beat.leads)
        self._waiting = frame.beats

        reach = len(_SAVITZKY_GOLAY) // 2
        ahead_s = frame.second - self.lag_s + reach / SLOW_FS
        self._envelope.append(self._spline.at(ahead_s + WITHIN_SECOND_S))
        rough = self._envelope.last(2 * reach + SLOW_FS)
        return np.array([_SAVITZKY_GOLAY @ rough[n : n + 2 * reach + 1] for n in range(SLOW_FS)])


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
        return Withheld(Cause.UNCLEAR_BREATHING, "no clear breathing rhythm"), None
    shown = settings.resp_band_hz[1] >= FREQUENCY_HZ
    rate_hz = peak_frequency(FREQUENCY_HZ, mean, int(peaks.argmax()))
    return rate_hz, Spectrum(FREQUENCY_HZ[shown], mean[shown])
