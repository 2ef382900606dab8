"""Find QRS complexes on all leads together."""

from collections import deque
from statistics import median, median_high

import numpy as np

from dsp.core.signals import ECG_FS, Leads
from dsp.ecg.envelope import SPAN, Envelope, QrsEnvelope
from dsp.ecg.plausibility import BeatPlausibility

_REFRACTORY = round(0.2 * ECG_FS)
_T_WAVE = round(0.36 * ECG_FS)
_LATE_T_WAVE = round(0.48 * ECG_FS)
_T_WAVE_HZ = 8.3
_T_WAVE_GROWTH = 1.6
# The newest rows of the envelope wait for the next second. With its filters that makes 0.34 s.
_WAITING = _REFRACTORY + 2
# The leads' weights change each second, which can move a peak back over the last one's edge.
_OVERLAP = 8

# Shares of a usual beat's height. The threshold rises from _QUIET with the floor, up to _MOST.
_LEAST = 0.15
_QUIET = 0.2
_MOST = 0.6
# Shares of the neighbouring beat's height.
_T_SHARE = 0.5
_BLUNT_T_SHARE = 0.7
_P_SHARE = 0.5


class BeatDetector:
    """Picks the peaks of the QRS envelope that their height and their timing make likely beats.

    A beat is decided once 0.34 s of the signal after it are in.
    """

    def __init__(self, leads: int) -> None:
        self._envelope = QrsEnvelope(leads)
        self._plausibility = BeatPlausibility()
        self._heights: deque[float] = deque([1.0], maxlen=8)
        self._intervals: deque[float] = deque([0.8 * ECG_FS], maxlen=8)
        self._last = -ECG_FS
        # The highest peak where the T wave belongs, after each of the last beats.
        self._t_waves: deque[float] = deque([1.0, 1.0], maxlen=8)
        self._t_wave = _LEAST

    def push(self, ecg: Leads) -> list[int]:
        """The sample numbers of the beats that this second settles."""
        envelope = self._envelope.push(ecg, max(self._intervals))
        heights = envelope.heights
        earliest, stop = ECG_FS - _WAITING, SPAN - _WAITING
        first = earliest - _OVERLAP
        middle = heights[first:stop]
        is_peak = (middle > heights[first - 1 : stop - 1]) & (
            middle >= heights[first + 1 : stop + 1]
        )
        beats = []
        for peak in (first + np.flatnonzero(is_peak & (middle > _LEAST))).tolist():
            since = envelope.start + peak - self._last
            if _REFRACTORY < since < _LATE_T_WAVE:
                self._t_wave = max(self._t_wave, float(heights[peak]))
            if since > _REFRACTORY and self._is_beat(envelope, peak, since):
                self._t_waves.append(self._t_wave)
                self._t_wave = _LEAST
                self._intervals.append(min(since, 2 * ECG_FS))
                self._heights.append(float(heights[peak]))
                self._last = envelope.start + peak
                if self._plausibility.admit(envelope, peak):
                    beats.append(envelope.start + max(peak, earliest))
        return beats

    def _is_beat(self, envelope: Envelope, peak: int, since: int) -> bool:
        height, floor = float(envelope.heights[peak]), envelope.floor
        ahead = envelope.heights[peak:]
        if height < ahead[:_REFRACTORY].max():
            return False
        usual, interval = min(1.0, median(self._heights)), median(self._intervals)
        if self._is_t_wave(envelope, peak, since):
            return False
        if height < _P_SHARE * min(ahead[:_T_WAVE].max(), 1.0):  # The P wave of the next beat.
            return False
        share = _QUIET + floor
        if since < 0.8 * interval:
            # Noise falls between two beats that keep time, and an early beat mostly does not.
            due = ahead[_REFRACTORY : max(0, round(1.15 * interval) - since)]
            if len(due) and due.max() > max(height, 0.7 * usual):
                share = _MOST
        return height > floor + min(share, _MOST) * max(usual - floor, 0.3)

    def _is_t_wave(self, envelope: Envelope, peak: int, since: int) -> bool:
        share = envelope.heights[peak] / min(self._heights[-1], 1.5)
        if since < _T_WAVE and share < _T_SHARE:
            return True
        # A wide early beat is as blunt as a tall T wave, but does not follow most beats.
        return bool(
            since < _LATE_T_WAVE
            and share < _BLUNT_T_SHARE
            and envelope.heights[peak] < _T_WAVE_GROWTH * median_high(self._t_waves)
            and envelope.pitch_hz(peak) < _T_WAVE_HZ
        )
