"""Find QRS complexes on all leads together."""

from collections import deque
from statistics import median

import numpy as np

from dsp.filters import Fir, low_pass
from dsp.results import Array
from dsp.ring import Ring
from dsp.signals import ECG_FS, Leads

_BAND_PASS = low_pass(26, 14, ECG_FS, beta=3) - low_pass(7, 14, ECG_FS, beta=3)
_SMOOTHING = np.hanning(27)[1:-1] / np.hanning(27).sum()
_REFRACTORY = round(0.2 * ECG_FS)
DELAY = len(_BAND_PASS) // 2 + len(_SMOOTHING) // 2 + _REFRACTORY + 2

_SMALLEST_QRS_UV = 8.0
_LEVEL_SECONDS = 8


class BeatDetector:
    """Thresholds the leads' QRS-band envelopes, each weighted by how clean it is just now.

    A beat is decided `DELAY` samples (0.34 s) after it happened.
    """

    def __init__(self, leads: int) -> None:
        self._band_pass = Fir(_BAND_PASS, ECG_FS, leads)
        self._smoothing = Fir(_SMOOTHING, ECG_FS, leads)
        self._envelopes = Ring(2 * ECG_FS, leads)
        self._peaks = Ring(_LEVEL_SECONDS, leads)
        self._heights: deque[float] = deque([1.0], maxlen=8)
        self._intervals: deque[float] = deque([0.8 * ECG_FS], maxlen=8)
        self._last = -ECG_FS

    def push(self, ecg: Leads) -> list[int]:
        """The sample numbers of the beats that this second settles."""
        energy = self._smoothing.push((self._band_pass.push(ecg.values) * ecg.usable) ** 2)
        self._envelopes.append(np.sqrt(energy))
        combined = self._combine(self._envelopes.last(2 * ECG_FS))
        origin = ecg.start - ECG_FS - self._band_pass.delay - self._smoothing.delay
        floor = float(np.sort(combined)[len(combined) // 3])

        beats = []
        first, stop = ECG_FS - _REFRACTORY - 2, 2 * ECG_FS - _REFRACTORY - 2
        rising = np.diff(combined[first - 1 : stop + 1]) > 0
        for peak in (first + np.flatnonzero(rising[:-1] & ~rising[1:])).tolist():
            height = float(combined[peak])
            if height > floor and height >= combined[peak : peak + _REFRACTORY].max():
                since = origin + peak - self._last
                if since > _REFRACTORY and height > self._threshold(since, floor):
                    self._intervals.append(min(since, 2 * ECG_FS))
                    self._heights.append(height)
                    self._last = origin + peak
                    beats.append(self._last)
        return beats

    def _combine(self, envelopes: Array) -> Array:
        """One envelope in which a usual beat stands 1 high."""
        ordered = np.sort(envelopes[::4], axis=0)
        self._peaks.append(ordered[-1:])
        peaks = np.sort(self._peaks.last(min(self._peaks.end, _LEVEL_SECONDS)), axis=0)
        level = np.maximum(peaks[len(peaks) // 2], 2 * _SMALLEST_QRS_UV)
        noise = ordered[len(ordered) // 3] + 0.05 * level
        weights = (np.minimum(level, 2 * ordered[-1]) / noise) ** 2
        combined: Array = envelopes @ (weights / level) / max(weights.sum(), 1e-9)
        return combined

    def _threshold(self, since: int, floor: float) -> float:
        usual = min(1.0, median(self._heights))
        lateness = since / median(self._intervals)
        share = 0.4 if lateness < 0.7 else 0.28
        threshold = floor + share * max(usual - floor, 0.3)
        if since < 0.36 * ECG_FS:  # A T wave, unless it rivals the beat before it.
            threshold = max(threshold, 0.55 * self._heights[-1])
        return threshold
