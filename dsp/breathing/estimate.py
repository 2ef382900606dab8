"""What every source of respiration gives."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Protocol

import numpy as np
from msgspec import Struct

from dsp.core.signals import SLOW_FS, Array
from dsp.core.withheld import Value
from dsp.frame import Frame
from dsp.results import Spectrum

Source = Literal["ecg", "sensor"]
Reference = Source | Literal["pacer"]

_LONGEST_HOLE_S = 4.0
WITHIN_SECOND_S: Array = (np.arange(SLOW_FS, dtype=np.float64) + 0.5) / SLOW_FS


def local_means(times_s: Array, reach_s: float) -> Array:
    """The matrix that averages each sample's neighbours."""
    weights: Array = np.maximum(0, 1 - ((times_s[:, None] - times_s) / reach_s) ** 2) ** 2
    weights /= weights.sum(axis=1, keepdims=True)
    return weights


def telling_s(pacer_hz: float) -> int:
    """How long it takes to tell whether a pacer is followed: two breaths, and enough beats."""
    return max(20, round(2 / pacer_hz))


@dataclass(frozen=True)
class BreathingWave:
    """The latest stretch of a respiration signal, at times that need not be even.

    Attributes:
        noise_variance: Of the noise in each value, where the source can tell it.
    """

    times_s: Array
    values: Array
    noise_variance: float = 0.0

    @cached_property
    def _standardised(self) -> tuple[int, Array]:
        first, stop = math.floor(self.times_s[0]), math.ceil(self.times_s[-1]) + 1
        values = self.at(np.arange(first * SLOW_FS, stop * SLOW_FS) / SLOW_FS)
        values = (values - self.values.mean()) / (self.values.std() or 1.0)
        return first, values.reshape(-1, SLOW_FS)

    def standardised_second(self, second: int) -> Array:
        """That second at 5 Hz, on a scale that is the same for every source."""
        first, seconds = self._standardised
        is_held = 0 <= second - first < len(seconds)
        return seconds[second - first].copy() if is_held else np.full(SLOW_FS, np.nan)

    def at(self, times_s: Array) -> Array:
        """The signal between its samples; NaN beyond them and in long holes."""
        known_s = self.times_s
        values: Array = np.interp(times_s, known_s, self.values, np.nan, np.nan)
        after = known_s.searchsorted(times_s)
        intervals_s = known_s.take(after, mode="clip") - known_s.take(after - 1, mode="clip")
        values[intervals_s > _LONGEST_HOLE_S] = np.nan
        return values


class Breathing(Struct, frozen=True):
    """The newest knowledge of the breathing. There is a wave only if there is a rate."""

    source: Source
    rate_hz: Value
    spectrum: Spectrum | None = None
    wave: BreathingWave | None = None


class RespirationEstimator(Protocol):
    """One way of telling the breathing."""

    def push(self, frame: Frame) -> None:
        """Take in the next second."""

    def update(self) -> Breathing:
        """Estimate the breathing over the latest window, which the next update starts from."""
