"""What one phase of one patient says about the swing's power, which is its amplitude squared."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dsp import Array, PhaseSummary

ALPHA = 0.05
# A phase's noise is read from the frequencies within 0.05 Hz on each side, and from at least four.
_DEGREES_PER_SECOND = 0.2
_MIN_DEGREES = 16


@dataclass(frozen=True, slots=True)
class Evidence:
    """One entry for each patient.

    Attributes:
        measured: The measured amplitude squared, in Hz², with the noise's power still in it.
        noise: The estimated variance of each of the amplitude's two components.
        degrees: The degrees of freedom of that estimate.
    """

    measured: Array
    noise: Array
    degrees: Array

    def power(self, steepness: Array) -> Array:
        """The swing's power, unbiased under weights that fall as `noise ** -steepness`.

        Such weights favour patients whose noise was by chance underestimated, so a little more
        than the estimate is taken off.
        """
        return self.measured - 2 * self.noise / (1 - 2 * steepness / self.degrees)

    @property
    def likely_noise(self) -> Array:
        """The true noise behind an estimate, on average among the patients who weigh most."""
        return self.noise / (1 - 4 / self.degrees)

    def variance(self, true_power: Array | float) -> Array:
        """How much noise makes `power` vary, if the truth is this."""
        noise = self.likely_noise
        return 4 * noise * (noise * (1 + 2 / self.degrees) + true_power)

    def variance_slope(self, true_power: Array | float) -> Array:
        """The rise of `variance` with the logarithm of the noise."""
        return 2 * self.variance(true_power) - 4 * self.likely_noise * true_power


def has_swing(phase: PhaseSummary) -> bool:
    """Whether the phase holds all that pooling needs."""
    known = phase.modulation_hz is not None and phase.modulation_p is not None
    return known and (phase.modulation_floor_hz or 0) > 0


def usable_seconds(phase: PhaseSummary) -> float:
    """How long the swing was measured for."""
    return phase.seconds.get("usable") or phase.end_s - phase.start_s


def degrees_of(seconds: Array) -> Array:
    """The degrees of freedom that so many usable seconds give the estimate of the noise."""
    return np.maximum(_DEGREES_PER_SECOND * seconds, _MIN_DEGREES)


def ratio_at(p: Array | float, degrees: Array) -> Array:
    """The measured power over the noise's variance at which a phase's F test gives this p."""
    return degrees * (p ** (-2 / degrees) - 1)


def recover(phases: Sequence[PhaseSummary]) -> Evidence:
    """Undo the cut at zero, from fields that every release has stored."""
    size, p, floor = np.array(
        [(each.modulation_hz, each.modulation_p, each.modulation_floor_hz) for each in phases],
        dtype=np.float64,
    ).T
    degrees = degrees_of(np.array([usable_seconds(each) for each in phases], dtype=np.float64))
    noise = floor**2 / ratio_at(ALPHA, degrees)
    # p may underflow, but it is needed only where the size was cut off, and there it is large.
    below_noise = np.minimum(ratio_at(np.maximum(p, ALPHA), degrees), 2) * noise
    return Evidence(np.where(size > 0, size**2 + 2 * noise, below_noise), noise, degrees)
