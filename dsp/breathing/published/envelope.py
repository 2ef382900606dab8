"""Respiration from the envelope of the low-passed ECG (2021, section 2.6)."""

import numpy as np

from dsp.breathing.estimate import WITHIN_SECOND_S
from dsp.breathing.published.spline import BeatSpline
from dsp.core.filters import Fir
from dsp.core.ring import Ring
from dsp.core.signals import ECG_FS, FWAVE_FS, SLOW_FS
from dsp.frame import Frame
from dsp.qrst.canceller import ClassedBeat
from dsp.results import Array

# A first-order low-pass at 2 Hz, run forwards and backwards, has this impulse response.
_LOW_PASS = np.exp(-2 * np.pi * 2 * np.abs(np.arange(-80, 81)) / ECG_FS)
_SAVITZKY_GOLAY = np.linalg.pinv(np.vander(np.linspace(-1, 1, 5 * SLOW_FS), 5))[-1]
_BEFORE, _AFTER = round(0.1 * FWAVE_FS), round(0.4 * FWAVE_FS)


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
