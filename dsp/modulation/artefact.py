"""Electrode motion and muscle noise: how much a window holds, and how many hertz it could explain.

    m = (the window's power at 2 to 3 Hz) / N̄     N̄ is the lead's running geometric mean of it.

Muscle noise is the same ratio at 17 to 23 Hz. Among the f-waves neither can be seen, so each is
carried there from its own band. With the filter v and the usual divisor Ẽ of P in
frequency_shift.py, and n = N̄ / Ẽ for one frequency of the band, the usual noise could score

    e = n Σ |v(f)| 2.5 Hz / f     for motion, which falls with frequency and has peaks of its own,
                                  so that no part of it is trusted to cancel another;
    e = n |Σ v(f)|                for muscle noise, which is flat.

If breathing modulates log m to the depth d, then with w₀ as the weight without regard to motion,

    artefact = d Σ e / Σ w₀       in hertz.
"""

from typing import NamedTuple

import numpy as np

from dsp.core.signals import FWAVE_FS, Array, Mask
from dsp.modulation.inference import Modulation

# Below and above the f-waves, so that no change of their own frequency shows here.
_MOTION_HZ, _MUSCLE_HZ = (2.0, 2.5, 3.0), (17.0, 19.0, 21.0, 23.0)
_MEMORY_WINDOWS = 300

# Strict, because the live test is repeated every few seconds.
_CAUTION_P = 0.001
# What subtraction leaves of the beats, such as the harmonics of a paced rate, swells with the
# ECG itself. An ECG that breathing enlarges by an eighth has this depth without any noise.
_DEPTH_OF_BEATS = 0.25
_REAL_SHARE = 1 / 8
_LEAST_HZ = 0.02  # the smallest natural modulations
_MOTION = "electrode motion", "tape the cables down"
_MUSCLE = "muscle noise", "let the patient relax the arms and shoulders"


class NoiseInStep(NamedTuple):
    """One kind of noise, against the breathing.

    Attributes:
        depth: The modulation of log m, whose size is d.
        exposure_hz: Σ e / Σ w₀.
    """

    depth: Modulation
    exposure_hz: float

    @property
    def hz(self) -> float:
        """About how much modulation this noise could explain."""
        return self.depth.size_hz * self.exposure_hz

    def matters(self, modulation_hz: float) -> bool:
        """Whether it surely follows the breathing, and could explain a real part of a reading."""
        is_sure = self.depth.p < _CAUTION_P and self.depth.size_hz > _DEPTH_OF_BEATS
        return is_sure and self.hz >= max(_LEAST_HZ, _REAL_SHARE * modulation_hz)


class Artefact(NamedTuple):
    """Both kinds of noise."""

    motion: NoiseInStep
    muscle: NoiseInStep

    @property
    def hz(self) -> float:
        """What the worse of them could explain."""
        return max(each.hz for each in self)

    def caution(self, modulation_hz: float) -> str | None:
        """Why this reading may not be atrial and what to do, if there is a reason."""
        for noise, (name, remedy) in sorted(
            zip(self, (_MOTION, _MUSCLE), strict=True), key=lambda each: -each[0].hz
        ):
            if noise.matters(modulation_hz):
                found = f"{name} follows the breathing and could explain about {noise.hz:.2f} Hz"
                return f"{found}; {remedy}"
        return None


class NoiseBands:
    """Gives each window's power in both bands as a ratio to what is usual for its lead.

    Attributes:
        windows: How many each lead's usual level rests on. Set it to 0 to start that lead afresh.
    """

    def __init__(self, leads: int, taper: Array) -> None:
        hz = np.array([*_MOTION_HZ, *_MUSCLE_HZ])
        # The signal comes as its slope, which keeps baseline wander from leaking in.
        waves = taper[:, None] * np.exp(
            -2j * np.pi * np.outer(np.arange(len(taper)), hz) / FWAVE_FS
        )
        self._waves = (waves / np.sin(np.pi * hz / FWAVE_FS)).view(np.float64)
        self._sums = np.repeat(np.eye(2), [2 * len(_MOTION_HZ), 2 * len(_MUSCLE_HZ)], axis=0)
        self._usual = np.zeros((leads, 2))
        self.windows = np.zeros((leads, 1))

    def push(self, slopes: Array, counts: Mask) -> tuple[Array, Array]:
        """Take windows shaped (leads, windows, samples). Gives the logarithms of the ratios."""
        levels = np.log(np.square(slopes @ self._waves) @ self._sums + 1e-3)
        new = counts.sum(axis=1, keepdims=True)
        self.windows = np.minimum(self.windows + new, _MEMORY_WINDOWS)
        change = (counts[..., None] * (levels - self._usual[:, None])).sum(axis=1)
        self._usual += change / np.maximum(self.windows, 1)
        ratios = levels - self._usual[:, None]
        return ratios[..., 0], ratios[..., 1]

    def exposures(self, filters: Array, grid_hz: Array, divisors: Array) -> tuple[Array, Array]:
        """e for motion and for muscle noise, given each lead's v on this grid and its Ẽ."""
        motion, muscle = np.exp(self._usual).T / divisors
        return (
            motion / len(_MOTION_HZ) * (np.abs(filters) @ (np.mean(_MOTION_HZ) / grid_hz)),
            muscle / len(_MUSCLE_HZ) * np.abs(filters.sum(axis=1)),
        )
