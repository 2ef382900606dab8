"""Whether the measured breathing follows the pacer."""

import cmath
import math
from collections import defaultdict

import numpy as np

from dsp.breathing.cycle import Breaths, breaths
from dsp.breathing.estimate import WITHIN_SECOND_S, Breathing, Reference, telling_s
from dsp.core.signals import SLOW_FS, Array
from dsp.core.withheld import Cause, Withheld

_LAG_TOLERANCE_RAD = math.radians(60)
# The mean cosine of the lag's changes: over the latest breaths, and over a whole phase.
_STEADY_NOW, _STEADY_OVERALL = 0.88, 0.8
_MIN_KNOWN_SHARE = 0.7


class PacerCheck:
    """The patient follows while breathing keeps a steady lag behind the pacer.

    The right rate alone is not enough: a lag that drifts would average the modulation away.

    Attributes:
        follows: The verdict on the latest breaths.
    """

    def __init__(self, inhale_s: float, rate_hz: float, start_s: int) -> None:
        self._rate_hz, self._start_s, self._full_s = rate_hz, start_s, start_s + inhale_s
        self._recent_s = telling_s(rate_hz)
        # Each source has its own lag. These are sums of unit turns, weighted by coherence.
        self._usual: defaultdict[Reference, complex] = defaultdict(complex)
        self._settled: defaultdict[Reference, complex] = defaultdict(complex)
        self._weight, self._clear_s, self._seconds = 0.0, 0, 0
        self.follows: bool | Withheld = Withheld(
            Cause.WAITING_FOR_BREATHING, "waiting for clear breathing"
        )

    def push(self, breathing: Breathing) -> None:
        """Judge the latest breaths of a new estimate."""
        rate_hz = breathing.rate_hz
        self.follows = (
            rate_hz
            if isinstance(rate_hz, Withheld)
            else Withheld(Cause.UNCLEAR_BREATHING, "breathing unclear")
        )
        if breathing.wave is None:
            return
        first_s = max(self._start_s, math.ceil(breathing.wave.times_s[-1]) - self._recent_s)
        lags = [*self._lags(first_s, breaths(breathing, first_s, self._recent_s)).values()]
        if len(lags) < _MIN_KNOWN_SHARE * self._recent_s:
            return
        lag = sum(lags) / sum(map(abs, lags))
        if abs(lag) > _STEADY_NOW:
            self._usual[breathing.source] += lag
        self.follows = abs(lag) > _STEADY_NOW and self._is_usual(lag, breathing.source)

    def settle(self, first_s: int, count: int, measured: Breaths | None) -> Breaths | None:
        """Count seconds whose breathing is final. Gives the pacer's, where it was followed."""
        followed = np.full(count, self.follows is True)
        self._seconds += count
        for n, lag in self._lags(first_s, measured).items():
            assert measured
            self._settled[measured.source] += lag
            self._weight += abs(lag)
            self._clear_s += 1
            followed[n] = self._is_usual(lag, measured.source)
        if not followed.any():
            return None
        phase_rad, ones = self._phase_rad(first_s, count), np.ones(count)
        return Breaths("pacer", followed, np.cos(phase_rad), phase_rad, self._rate_hz * ones, ones)

    def overall(self) -> bool | Withheld:
        """Whether the patient kept one lag for nearly all the time in which breathing was clear."""
        if self._seconds < self._recent_s:
            return self.follows
        if self._clear_s < self._seconds / 2:
            return Withheld(Cause.UNCLEAR_BREATHING, "breathing unclear")
        return sum(map(abs, self._settled.values())) > _STEADY_OVERALL * self._weight

    def _phase_rad(self, first_s: int, count: int) -> Array:
        times_s: Array = first_s + np.arange(count)[:, None] + WITHIN_SECOND_S
        return 2 * np.pi * self._rate_hz * (times_s - self._full_s)

    def _lags(self, first_s: int, measured: Breaths | None) -> dict[int, complex]:
        """By the row of each known second: its lag as a turn, as long as its coherence."""
        if measured is None:
            return {}
        lag_rad = self._phase_rad(first_s, len(measured.known)) - measured.phase_rad
        lags = (measured.coherence * np.exp(1j * lag_rad[:, SLOW_FS // 2])).tolist()
        return {n: lags[n] for n in np.flatnonzero(measured.known).tolist()}

    def _is_usual(self, lag: complex, source: Reference) -> bool:
        usual = self._usual[source]
        return bool(usual) and abs(cmath.phase(lag / usual)) < _LAG_TOLERANCE_RAD
