"""Respiration from the slope range of the QRS complexes (2022, section 2.4)."""

from collections import deque

import numpy as np
from scipy.interpolate import CubicSpline

from dsp.breathing.estimate import LAG_S
from dsp.frame import Frame
from dsp.results import Array
from dsp.signals import SLOW_FS

_LONGEST_INTERVAL_S = 4.0
_SPLINE_BEATS = 24


def slope_range(qrs: Array) -> Array:
    """Per lead, the steepest rise less the steepest fall."""
    slopes = qrs[1:] - qrs[:-1]
    spread: Array = slopes.max(axis=0) - slopes.min(axis=0)
    return spread


class SlopeRange:
    """Each lead's slope range at the dominant beats, splined to 5 Hz."""

    def __init__(self, leads: int) -> None:
        self._times_s: deque[float] = deque(maxlen=_SPLINE_BEATS)
        self._values: deque[Array] = deque(maxlen=_SPLINE_BEATS)
        self._held = np.full(leads, np.nan)

    def push(self, frame: Frame) -> Array:
        """Five rows for the second `LAG_S` before this frame; NaN where beats are lacking."""
        for beat in frame.beats:
            is_new = not self._times_s or beat.time_s > self._times_s[-1]
            if beat.dominant and beat.leads.any() and is_new:
                self._held = np.where(beat.leads, slope_range(beat.qrs), self._held)
                self._times_s.append(beat.time_s)
                self._values.append(self._held)
        wanted_s = frame.second - LAG_S + np.arange(SLOW_FS) / SLOW_FS
        if len(self._times_s) < 2:
            return np.full((SLOW_FS, len(self._held)), np.nan)
        times_s, values = np.array(self._times_s), np.array(self._values)
        rows: Array = CubicSpline(times_s, np.nan_to_num(values))(wanted_s)
        intervals_s = np.diff(times_s, prepend=-np.inf, append=np.inf)
        rows[intervals_s[np.searchsorted(times_s, wanted_s)] > _LONGEST_INTERVAL_S] = np.nan
        rows[:, np.isnan(values).any(axis=0)] = np.nan
        return rows
