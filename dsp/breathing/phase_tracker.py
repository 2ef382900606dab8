"""Follow the phase and rate of breathing together, as a hidden Markov model."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from dsp.core.signals import ComplexArray
from dsp.results import Array

RATES_HZ: Array = np.geomspace(0.06, 0.62, 16)
_TURNS: ComplexArray = np.exp(2j * np.pi * np.arange(16) / 16)
# How far the phase, and the logarithm of the rate, stray in one breath.
_PHASE_SPREAD_RAD, _RATE_SPREAD = 0.4, 0.16
# Now and then a breath is nothing like the one before.
_FRESH_START = 0.004
_FINEST_RAD = 0.17  # A narrower step would stick to the grid of phases.
# A cosine's square has two turns to a breath, so the likelihood needs both.
_WAVES = np.array([_TURNS.real, -_TURNS.imag, (_TURNS**2).real, -(_TURNS**2).imag])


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
