"""Tell a run of heartbeats from the peaks that any noise has."""

from collections import deque

import numpy as np

from dsp.ecg.envelope import Envelope
from dsp.results import Array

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
