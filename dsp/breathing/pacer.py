"""Whether the measured breathing follows the pacer."""

import cmath
import math

import numpy as np

from dsp.breathing.cycle import Breath, breaths
from dsp.breathing.estimate import WITHIN_SECOND_S, Breathing
from dsp.core.signals import Withheld

# The breathing is judged this far before the wave's end, where it is known from both sides.
_BACK_S = 8
_RATE_TOLERANCE = 0.18
_LAG_TOLERANCE_RAD = math.radians(45)
_STEADY = 0.92


class PacerCheck:
    """The patient follows while breathing keeps the pacer's rate and a steady lag behind it.

    The right rate alone is not enough: a lag that drifts would average the modulation away.

    Attributes:
        follows: The latest verdict.
    """

    def __init__(self, rate_hz: float, start_s: int) -> None:
        self._rate_hz, self._start_s = rate_hz, start_s
        self._lags: dict[str, complex] = {}
        self._followed_lag, self._followed, self._checks = 0j, 0, 0
        self.follows: bool | Withheld = Withheld("waiting for clear breathing")

    def push(self, breathing: Breathing) -> None:
        """Judge a new estimate of the breathing."""
        if breathing.wave is None:
            rate_hz = breathing.rate_hz
            self.follows = (
                rate_hz if isinstance(rate_hz, Withheld) else Withheld("breathing unclear")
            )
            return
        second = int(breathing.wave.times_s[-1]) - _BACK_S
        (breath,) = breaths(breathing, second, 1)
        if breath is None:
            self.follows = Withheld("breathing unclear")
            return
        self._checks += 1
        self.follows = False
        if abs(breath.rate_hz / self._rate_hz - 1) < _RATE_TOLERANCE:
            lag = cmath.exp(1j * (breath.phase_rad[2] - self.breath(second).phase_rad[2]))
            usual = self._lags[breath.source] = self._lags.get(breath.source, 0j) + lag
            self.follows = abs(cmath.phase(lag / (usual or 1))) < _LAG_TOLERANCE_RAD
            if self.follows:
                self._followed += 1
                self._followed_lag += lag * cmath.exp(-1j * cmath.phase(usual))

    def overall(self) -> bool | Withheld:
        """Whether the patient followed, at one lag, for nearly all the time judged."""
        if not self._checks:
            return self.follows
        agreement = sum(map(abs, self._lags.values())) / self._checks
        return self._followed >= 0.8 * self._checks and agreement > 0.8 and self.is_steady

    @property
    def is_steady(self) -> bool:
        """Whether the lag has been alike in all the stretches that followed."""
        return abs(self._followed_lag) > _STEADY * self._followed

    def breath(self, second: int) -> Breath:
        """One second of the pacer, as a reference."""
        phase_rad = 2 * np.pi * self._rate_hz * (second - self._start_s + WITHIN_SECOND_S)
        return Breath("pacer", np.cos(phase_rad), phase_rad, self._rate_hz, 1.0)
