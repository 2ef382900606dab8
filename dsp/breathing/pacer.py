"""Whether the measured breathing follows the pacer."""

import cmath
import math
from collections import defaultdict

import numpy as np

from dsp.breathing.cycle import Breath, breaths
from dsp.breathing.estimate import WITHIN_SECOND_S, Breathing, Reference, telling_s
from dsp.core.signals import Withheld
from dsp.results import Array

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
        self.follows: bool | Withheld = Withheld("waiting for clear breathing")

    def push(self, breathing: Breathing) -> None:
        """Judge the latest breaths of a new estimate."""
        rate_hz = breathing.rate_hz
        self.follows = rate_hz if isinstance(rate_hz, Withheld) else Withheld("breathing unclear")
        if breathing.wave is None:
            return
        first_s = max(self._start_s, math.ceil(breathing.wave.times_s[-1]) - self._recent_s)
        recent = enumerate(breaths(breathing, first_s, self._recent_s), first_s)
        lags = [self._lag(second, breath) for second, breath in recent if breath]
        if len(lags) < _MIN_KNOWN_SHARE * self._recent_s:
            return
        lag = sum(lags) / sum(map(abs, lags))
        if abs(lag) > _STEADY_NOW:
            self._usual[breathing.source] += lag
        self.follows = abs(lag) > _STEADY_NOW and self._is_usual(lag, breathing.source)

    def settle(self, second: int, measured: Breath | None) -> Breath | None:
        """Count a second whose breathing is final. Gives the pacer's, if it was followed then."""
        followed = self.follows is True
        self._seconds += 1
        if measured is not None:
            lag = self._lag(second, measured)
            self._settled[measured.source] += lag
            self._weight += measured.coherence
            self._clear_s += 1
            followed = self._is_usual(lag, measured.source)
        if not followed:
            return None
        phase_rad = self._phase_rad(second)
        return Breath("pacer", np.cos(phase_rad), phase_rad, self._rate_hz, 1.0)

    def overall(self) -> bool | Withheld:
        """Whether the patient kept one lag for nearly all the time in which breathing was clear."""
        if self._seconds < self._recent_s:
            return self.follows
        if self._clear_s < self._seconds / 2:
            return Withheld("breathing unclear")
        return sum(map(abs, self._settled.values())) > _STEADY_OVERALL * self._weight

    def _phase_rad(self, second: int) -> Array:
        return 2 * np.pi * self._rate_hz * (second - self._full_s + WITHIN_SECOND_S)

    def _lag(self, second: int, breath: Breath) -> complex:
        return cmath.rect(breath.coherence, self._phase_rad(second)[2] - breath.phase_rad[2])

    def _is_usual(self, lag: complex, source: Reference) -> bool:
        usual = self._usual[source]
        return bool(usual) and abs(cmath.phase(lag / usual)) < _LAG_TOLERANCE_RAD
