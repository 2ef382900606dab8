"""Find QRS complexes on all leads together, and tell them from the peaks that any noise has."""

from collections import deque
from collections.abc import Iterable
from statistics import median, median_high

import numpy as np

from dsp.core.signals import ECG_FS, Array, Leads
from dsp.ecg.qrs_envelope import SPAN, Envelope, QrsEnvelope

_REFRACTORY = round(0.2 * ECG_FS)
_T_WAVE = round(0.36 * ECG_FS)
_LATE_T_WAVE = round(0.48 * ECG_FS)
_T_WAVE_HZ = 8.3
_T_WAVE_GROWTH = 1.6
# A paced complex is steepest within this long of its spike.
_PACED_QRS = round(0.2 * ECG_FS)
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
        self._spikes: deque[int] = deque(maxlen=32)

    def push(self, ecg: Leads, spikes: Iterable[int] = ()) -> list[int]:
        """The sample numbers of the beats that this second settles, given its pacing spikes'."""
        self._spikes.extend(spikes)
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
        usual = median_high(self._t_waves)
        if since >= _LATE_T_WAVE or envelope.heights[peak] >= _T_WAVE_GROWTH * usual:
            return False
        # Without its spike, a paced complex may be no steeper than its T wave.
        ages = [self._last - spike for spike in self._spikes if spike < self._last + since]
        if ages and -_REFRACTORY / 4 < ages[-1] < min(_PACED_QRS, _LATE_T_WAVE - since):
            return True
        return bool(share < _BLUNT_T_SHARE and envelope.pitch_hz(peak) < _T_WAVE_HZ)


# Heights against the envelope's floor.
_BEYOND_DOUBT = 10.0
_DISTINCT = 2.2
_DISTINCT_IF_LARGE = 1.25
_LARGE_UV = 220.0

_SMALLEST_UV = 20.0
# P waves and f-waves are both small and blunt.
_ATRIAL_UV = 60.0
_ATRIAL_UV_IF_DWARFED, _DWARFED = 90.0, 1 / 3
_ATRIAL_HZ = 13.0

_REACH, _SLACK = 26, 6
_ALIKE = 0.8
_NEWEST_SHARE = 0.12
_TO_BELIEVE, _TO_DOUBT = 0.55, 0.15


class BeatPlausibility:
    """Believes in a heart while enough peaks tower over the floor or repeat a recent shape."""

    def __init__(self) -> None:
        self._shapes: deque[Array] = deque(maxlen=3)
        self._convincing = 0.4
        self._is_believed = False

    def admit(self, envelope: Envelope, peak: int) -> bool:
        """Whether the peak at this row of the envelope may be called a beat."""
        contrast = envelope.heights[peak] / max(envelope.floor, 1e-9)
        around = envelope.wave(peak, _REACH + _SLACK)
        size = np.abs(around).max()
        small = _ATRIAL_UV_IF_DWARFED if envelope.heights[peak] < _DWARFED else _ATRIAL_UV
        if size < _SMALLEST_UV or (size < small and envelope.pitch_hz(peak) < _ATRIAL_HZ):
            return False
        is_plain = bool(contrast > _BEYOND_DOUBT)
        convinces = is_plain or self._repeats(around, contrast)
        self._shapes.append(around[_SLACK:-_SLACK].copy())
        self._convincing += _NEWEST_SHARE * (convinces - self._convincing)
        self._is_believed = self._convincing > (_TO_DOUBT if self._is_believed else _TO_BELIEVE)
        return self._is_believed or is_plain

    def _repeats(self, around: Array, contrast: float) -> bool:
        # Ventricular tachycardia leaves no floor, but is larger than atrial waves.
        if contrast < (_DISTINCT_IF_LARGE if around.max() > _LARGE_UV else _DISTINCT):
            return False
        middle = around[_SLACK:-_SLACK]
        energy = middle @ middle
        return any(
            np.correlate(around, shape).max() > _ALIKE * np.sqrt(energy * (shape @ shape))
            for shape in reversed(self._shapes)
        )
