"""A small fitted network that weighs the signs of a rhythm."""

from typing import NamedTuple

import numpy as np

from dsp.results import Array

_FARTHEST = 4.0  # standard deviations; the network has seen nothing further out


class Chances(NamedTuple):
    """Of another rhythm, of AF, and of noise that hides the rhythm. They add up to 1."""

    other: float
    af: float
    noise: float


class RhythmModel(NamedTuple):
    """One hidden layer. Each layer has its bias as its last row."""

    centre: Array
    spread: Array
    hidden: Array
    output: Array

    def standardised(self, signs: Array) -> Array:
        """The signs on the scale that the network was fitted on."""
        scaled: Array = np.clip((signs - self.centre) / self.spread, -_FARTHEST, _FARTHEST)
        return scaled

    def chances(self, signs: Array) -> Chances:
        """For one window."""
        units = np.tanh(self.standardised(signs) @ self.hidden[:-1] + self.hidden[-1])
        odds = np.exp(units @ self.output[:-1] + self.output[-1])
        return Chances(*(odds / odds.sum()).tolist())
