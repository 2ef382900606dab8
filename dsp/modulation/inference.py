"""From a noisy complex amplitude to a size, a p-value and an interval.

The measured amplitude A has two components. Noise gives each the variance σ², which was itself
estimated with ν degrees of freedom. With α the significance level,

    size  = √max(0, |A|² − 2 σ²)          Noise alone adds 2 σ² to the power, on average.
    p     = (1 + |A|² / (ν σ²))^(−ν/2)    |A|² / (2 σ²) is F(2, ν) if there is no modulation.
    floor = σ √(ν (α^(−2/ν) − 1))         The |A| at which p is α.

Given a true amplitude a, |A| follows a Rice distribution, and lies within R(a) of a with the
chance 1 − α. The interval holds every a for which | |A| − a | ≤ R(a). R is scaled so that R(0)
is the floor. That allows for the doubt in σ, and the interval leaves out 0 exactly when p < α.
"""

import math
from functools import cache

import numpy as np
from msgspec import Struct
from scipy import special

from dsp.core.signals import Array
from dsp.results import ALPHA


class Modulation(Struct, frozen=True):
    """What was measured, and what follows from it.

    Attributes:
        power_hz2: |A|².
        noise_hz2: σ².
        degrees: ν.
        lag_deg: From phase 0 of the breath to the highest frequency.
    """

    power_hz2: float
    noise_hz2: float
    degrees: float
    lag_deg: float = 0.0

    @property
    def size_hz(self) -> float:
        """The amplitude, without the power that is due to chance."""
        return math.sqrt(max(0.0, self.power_hz2 - 2 * self.noise_hz2))

    @property
    def p(self) -> float:
        """The chance that noise alone gives so much power."""
        return float((1 + self.power_hz2 / self.noise_hz2 / self.degrees) ** (-self.degrees / 2))

    @property
    def floor_hz(self) -> float:
        """The smallest measured amplitude that counts as detected."""
        return math.sqrt(self.noise_hz2 * self.degrees * (ALPHA ** (-2 / self.degrees) - 1))

    @property
    def interval_hz(self) -> tuple[float, float]:
        """The true amplitudes that fit the measurement."""
        true, reach = _rice_reach()
        unit_hz = self.floor_hz / reach[0]
        measured = math.sqrt(self.power_hz2) / unit_hz
        beyond = max(0.0, measured - true[-1] / 2)  # Out there R no longer changes.
        low = np.interp(measured - beyond, np.maximum.accumulate(true + reach), true) + beyond
        high = np.interp(measured - beyond, true - reach, true) + beyond
        return float(low * unit_hz), float(high * unit_hz)


@cache
def _rice_reach() -> tuple[Array, Array]:
    """a and R(a), in units of σ."""
    true, reaches = np.linspace(0, 12, 121, dtype=np.float64)[:, None], np.linspace(1.5, 3, 61)
    below = special.chndtr(np.maximum(0, [true - reaches, true + reaches]) ** 2, 2, true**2)
    return true[:, 0], np.array([np.interp(1 - ALPHA, row, reaches) for row in below[1] - below[0]])
