"""Where in the breathing cycle each moment lies."""

from dataclasses import dataclass

import numpy as np

from dsp.breathing.estimate import WITHIN_SECOND_S, Breathing, BreathingWave, Reference
from dsp.core.signals import Withheld
from dsp.results import Array

# The phase of a moment is read from up to this much of the wave on each side of it.
REACH_S = 16

# A sensor is clean enough to follow single breaths. The ECG needs several.
_REACH_BREATHS = {"sensor": 1.6, "ecg": 3.0}
_RATE_FREEDOM = {"sensor": 0.6, "ecg": 0.25}
_RATE_STEPS = np.exp(np.linspace(-0.8, 0.8, 21))
_MIN_SAMPLES = 5
_MIN_COHERENCE = 0.6


@dataclass(frozen=True, slots=True)
class Breath:
    """One second of breathing, at 5 Hz.

    Attributes:
        signal: The respiration signal; NaN where it has no value.
        coherence: The expected cosine of the phase's error: 1 if it is exact.
    """

    source: Reference
    signal: Array
    phase_rad: Array
    rate_hz: float
    coherence: float


def _tapers(offsets_s: Array, reach_s: float) -> Array:
    taper: Array = np.maximum(0, 1 - (offsets_s / reach_s) ** 2) ** 2
    return taper


def _local_rate(wave: BreathingWave, centre_s: float, rate_hz: float, freedom: float) -> float:
    """The rate around one moment, which may have moved on from the whole window's."""
    weights = _tapers(wave.times_s - centre_s, min(REACH_S, 4 / rate_hz))
    level = weights @ wave.values / (weights.sum() + 1e-12)
    rates_hz = rate_hz * _RATE_STEPS
    turns = np.exp(-2j * np.pi * np.outer(rates_hz, wave.times_s - centre_s))
    power = np.abs(turns @ (weights * (wave.values - level))) ** 2
    return float(rates_hz[(power * np.exp(-0.5 * (np.log(_RATE_STEPS) / freedom) ** 2)).argmax()])


def breaths(breathing: Breathing, first_s: int, count: int) -> list[Breath | None]:
    """A few seconds of breathing, each by a local sinusoid fit; None where that has no grounds."""
    wave, source = breathing.wave, breathing.source
    if wave is None or isinstance(breathing.rate_hz, Withheld):
        return [None] * count
    span = slice(*np.searchsorted(wave.times_s, [first_s - REACH_S, first_s + count + REACH_S]))
    wave = BreathingWave(wave.times_s[span], wave.values[span])
    if len(wave.values) < _MIN_SAMPLES:
        return [None] * count
    rate_hz = _local_rate(wave, first_s + count / 2, breathing.rate_hz, _RATE_FREEDOM[source])
    wanted_s = np.arange(count)[:, None] + WITHIN_SECOND_S
    offsets_s = wave.times_s - first_s
    reach_s = min(REACH_S, _REACH_BREATHS[source] / rate_hz)
    weights = _tapers(offsets_s - np.arange(count)[:, None] - 0.5, reach_s)

    angles = 2 * np.pi * rate_hz * offsets_s
    values = wave.values - wave.values.mean()
    basis = np.column_stack([np.cos(angles), np.sin(angles), np.ones(len(angles)), values])
    products = (weights[:, None] * basis.T) @ basis
    fit = np.linalg.solve(products[:, :3, :3] + 1e-6 * np.eye(3), products[:, :3, 3:])[:, :, 0]
    total = weights.sum(axis=1) + 1e-12
    samples = total**2 / (np.einsum("ij,ij->i", weights, weights) + 1e-12)
    misfit = (products[:, 3, 3] - np.einsum("ij,ij->i", fit, products[:, :3, 3])) / total
    size = fit[:, 0] ** 2 + fit[:, 1] ** 2
    phase_variance = 2 * np.maximum(misfit, 0) / (np.maximum(samples - 3, 0.1) * size + 1e-300)
    coherence = np.exp(-0.5 * np.minimum(phase_variance, 50)) * (size > 0)
    phases = 2 * np.pi * rate_hz * wanted_s - np.arctan2(fit[:, 1], fit[:, 0])[:, None]
    signals = wave.at(first_s + wanted_s)
    known = (
        (samples >= _MIN_SAMPLES) & (coherence > _MIN_COHERENCE) & ~np.isnan(signals).all(axis=1)
    )
    return [
        Breath(source, signals[n], phases[n], rate_hz, float(coherence[n])) if known[n] else None
        for n in range(count)
    ]
