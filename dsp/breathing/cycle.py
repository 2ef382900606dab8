"""Where in the breath each moment lies: a hidden Markov model follows its phase and rate."""

from functools import cache

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from dsp.breathing.estimate import WITHIN_SECOND_S, Breathing, Reference, local_means
from dsp.core.signals import Array, ComplexArray, Mask
from dsp.core.withheld import Withheld

RATES_HZ: Array = np.geomspace(0.06, 0.62, 16)
_TURNS: ComplexArray = np.exp(2j * np.pi * np.arange(16) / 16)
# How far the phase, and the logarithm of the rate, stray in one breath.
_PHASE_SPREAD_RAD, _RATE_SPREAD = 0.4, 0.16
# Now and then a breath is nothing like the one before.
_FRESH_START = 0.004
_FINEST_RAD = 0.17  # A narrower step would stick to the grid of phases.
# A cosine's square has two turns to a breath, so the likelihood needs both.
_WAVES = np.array([_TURNS.real, -_TURNS.imag, (_TURNS**2).real, -(_TURNS**2).imag])

# The phase of a moment is read once this much of the wave has followed it.
REACH_S = 16
# The wave further from a moment than this says no more about its phase.
_CONTEXT_S = 9

# How far the logarithm of one second's rate may lie from that of the whole window.
_RATE_FREEDOM = {"sensor": 1.5, "ecg": 1.3}
# No breath is a cosine. This share of the wave's power counts as noise, however clean the wave.
# The beats' shape follows the chest far less simply than a sensor does. Against the marked breaths
# of awake volunteers, these shares make the coherence as high as the phase deserves.
_MISFIT = {"sensor": 0.25, "ecg": 0.75}
# Closer samples than this say nothing new.
_INDEPENDENT_S = 0.5
_DRIFT_BREATHS, _DEPTH_BREATHS = 2.0, 1.5
_MIN_SAMPLES = 5
_MIN_COHERENCE = 0.3


@cache
def _transitions() -> NDArray[np.float32]:
    """The chance of each (rate, phase) a second later, given each (rate, phase) now."""
    steps = np.log(RATES_HZ / RATES_HZ[:, None])
    rates = np.exp(-0.5 * steps**2 / (_RATE_SPREAD**2 * RATES_HZ[:, None] + 0.04**2))
    rates += _FRESH_START * np.exp(-0.5 * (steps / 0.6) ** 2)
    rates /= rates.sum(axis=1, keepdims=True)
    advance = np.exp(1j * np.pi * (RATES_HZ + RATES_HZ[:, None]))
    slips = np.angle(_TURNS / _TURNS[:, None, None] / advance[:, None, :, None])
    variance = np.maximum(_PHASE_SPREAD_RAD**2 * RATES_HZ, _FINEST_RAD**2)[:, None, None, None]
    phases = np.exp(-0.5 * slips**2 / variance) + 1e-4
    phases /= phases.sum(axis=3, keepdims=True)
    states = len(RATES_HZ) * len(_TURNS)
    return np.asarray(rates[:, None, :, None] * phases, np.float32).reshape(states, states)


def log_likelihoods(
    times_s: Array, values: Array, sizes: Array, precisions: Array, seconds: int
) -> Array:
    """How well each rate and phase explain each second, if values are noisy cosines of `sizes`.

    Times count from the start of the first second. A phase is that at its second's middle.
    """
    second = times_s.astype(int)
    turns = np.exp(2j * np.pi * np.outer(times_s - second - 0.5, RATES_HZ))
    terms = np.empty((*turns.shape, 2), complex)
    terms[..., 0] = (precisions * sizes * values)[:, None] * turns
    terms[..., 1] = (precisions * sizes**2 / -4)[:, None] * turns**2
    sums = (np.arange(seconds)[:, None] == second) @ terms.view(np.float64).reshape(len(turns), -1)
    fits: Array = (sums.reshape(-1, len(_WAVES)) @ _WAVES).reshape(seconds, len(RATES_HZ), -1)
    return fits


def follow(fits: Array, wanted: range) -> tuple[ComplexArray, Array]:
    """The expected turn of the phase, and the expected rate, given the seconds on both sides.

    The turn's length is the expected cosine of its angle's error.
    """
    transitions, fits = _transitions(), fits.reshape(len(fits), -1)
    # The floor keeps one wild second from overruling all the others.
    evidence = np.exp((fits - fits.max(axis=1, keepdims=True)).clip(-30).astype(np.float32)) + 1e-4
    chances = np.empty((len(wanted), fits.shape[1]))
    belief = evidence[0]
    for second in range(wanted.stop):
        if second:
            belief = belief @ transitions * evidence[second]
        if second % 3 == 0:
            belief = belief / belief.sum()
        if second >= wanted.start:
            chances[second - wanted.start] = belief
    belief = np.ones_like(belief)
    for second in range(len(fits) - 1, wanted.start, -1):
        belief = transitions @ (belief * evidence[second])
        if second % 3 == 0:
            belief /= belief.sum()
        if second <= wanted.stop:
            chances[second - 1 - wanted.start] *= belief
    chances = (chances / chances.sum(axis=1, keepdims=True)).reshape(len(wanted), len(RATES_HZ), -1)
    return chances.sum(axis=1) @ _TURNS, chances.sum(axis=2) @ RATES_HZ


class Breaths(Struct, frozen=True):
    """A few seconds of breathing, with a row for each.

    Attributes:
        known: The seconds that have grounds. The other rows count for nothing.
        signal: The respiration signal at 5 Hz; NaN where it has no value or no grounds.
        phase_rad: At 5 Hz, and 0 at the end of breathing in for a sensor and the pacer. The ECG
            does not tell breathing in from breathing out, so its 0 is some steady point.
        coherence: The expected cosine of the phase's error: 1 if it is exact.
    """

    source: Reference
    known: Mask
    signal: Array
    phase_rad: Array
    rate_hz: Array
    coherence: Array


def _thinned(times_s: Array, values: Array) -> tuple[Array, Array]:
    """The means of samples that lie close together."""
    slots = (times_s // _INDEPENDENT_S).astype(int)
    counts = np.bincount(slots)
    filled = counts.nonzero()
    means_s, means = (
        np.bincount(slots, each)[filled] / counts[filled] for each in (times_s, values)
    )
    return means_s, means


def _fits(
    times_s: Array, values: Array, noise: float, misfit: float, rate_hz: float, seconds: int
) -> Array:
    """Each breath is compared with a cosine of its own depth, around its own level."""
    values = values - local_means(times_s, np.clip(_DRIFT_BREATHS / rate_hz, 8, 14)) @ values
    power = local_means(times_s, max(5, _DEPTH_BREATHS / rate_hz)) @ values**2
    breath_power = np.maximum(power - noise, 0.2 * power)
    precisions = 1 / (noise + misfit * breath_power + 0.01 * power.mean())
    return log_likelihoods(times_s, values, np.sqrt(2 * breath_power), precisions, seconds)


def breaths(breathing: Breathing, first_s: int, count: int) -> Breaths | None:
    """A few seconds of breathing, each with its own phase; None if none of them has grounds."""
    wave, source, rate_hz = breathing.wave, breathing.source, breathing.rate_hz
    if wave is None or isinstance(rate_hz, Withheld):
        return None
    start_s, seconds = first_s - _CONTEXT_S, count + 2 * _CONTEXT_S
    span = slice(*np.searchsorted(wave.times_s, [start_s, start_s + seconds]))
    if span.stop - span.start < _MIN_SAMPLES or not np.ptp(wave.values[span]):
        return None
    times_s, values = _thinned(wave.times_s[span] - start_s, wave.values[span])
    fits = _fits(times_s, values, wave.noise_variance, _MISFIT[source], rate_hz, seconds)
    fits -= 0.5 * (np.log(RATES_HZ / rate_hz)[:, None] / _RATE_FREEDOM[source]) ** 2
    turns, rates_hz = follow(fits, range(_CONTEXT_S, _CONTEXT_S + count))
    phases = np.angle(turns)[:, None] + 2 * np.pi * np.outer(rates_hz, WITHIN_SECOND_S - 0.5)
    signals = wave.at(first_s + np.arange(count)[:, None] + WITHIN_SECOND_S)
    coherence = np.abs(turns)
    known = (coherence > _MIN_COHERENCE) & ~np.isnan(signals).all(axis=1)
    signals[~known] = np.nan
    return Breaths(source, known, signals, phases, rates_hz, coherence) if known.any() else None
