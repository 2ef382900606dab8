"""From one value per beat to an evenly sampled signal."""

from collections import deque

import numpy as np

from dsp.core.signals import Array, Mask

_LONGEST_INTERVAL_S = 4.0
_KNOTS = 24


class BeatSpline:
    """A cubic spline through each lead's latest values. A lead holds its value over a bad beat."""

    def __init__(self, leads: int) -> None:
        self._times_s: deque[float] = deque(maxlen=_KNOTS)
        self._values: deque[Array] = deque(maxlen=_KNOTS)
        self._held = np.full(leads, np.nan)
        self._held_since_s = np.zeros(leads)

    def add(self, time_s: float, values: Array, leads: Mask) -> None:
        """Add one beat, of which `leads` are usable."""
        if leads.any() and (not self._times_s or time_s > self._times_s[-1]):
            self._held_since_s[leads] = time_s
            fresh = time_s - self._held_since_s < _LONGEST_INTERVAL_S
            self._held = np.where(leads, values, np.where(fresh, self._held, np.nan))
            self._times_s.append(time_s)
            self._values.append(self._held)

    def at(self, wanted_s: Array) -> Array:
        """A row for each time; NaN where beats are lacking."""
        from scipy.interpolate import CubicSpline  # Slow to import, and not needed by default.

        if len(self._times_s) < 2:
            return np.full((len(wanted_s), len(self._held)), np.nan)
        times_s, values = np.array(self._times_s), np.array(self._values)
        rows: Array = CubicSpline(times_s, np.nan_to_num(values))(wanted_s)
        intervals_s = np.diff(times_s, prepend=-np.inf, append=np.inf)
        rows[intervals_s[np.searchsorted(times_s, wanted_s)] > _LONGEST_INTERVAL_S] = np.nan
        rows[:, np.isnan(values).any(axis=0)] = np.nan
        return rows
