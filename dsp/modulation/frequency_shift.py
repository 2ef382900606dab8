"""The shift score: a trend of the f-wave frequency that noise does not pull towards its centre.

Five times a second, each lead gives the spectrum of 1.5 s of f-waves. For one such window,

    P(f) = |X(f)|² / (E + 0.3 Ē)       E is the window's energy, and Ē the lead's usual one.
    M(f)                               is the running mean of P, weighted by c, with its peak at f₀.
    v(f) = −f M′(f) B(f) / √(M(f) + 0.2 max M) − k M(f) B(f)

The filter v is the mean's slope along log f, since a harmonic moves twice as far. B keeps the
bands around f₀ and 2 f₀, and k makes Σ v M = 0, so that a change of size alone scores nothing.
In v and k, M is smoothed over 0.2 Hz. A window that is under 75% usable has c = 0.

With m the window's electrode motion as a multiple of the usual (artefact.py),

    c = 1 / (1 + (m / 4)²)             stillness
    s = c Σ v(f) P(f)                  score
    g = c Σ f v′(f) P(f) / f₀          sensitivity: a shift of δ hertz adds g δ to the score
    w = c Σ f v′(f) M(f) / f₀          weight: the sensitivity to expect, whatever the shift
    u = w (m / (1 + m) − ½)            motion

So Σ s / Σ g is the true shift, however faint the f-waves are, and the leads simply add.

A modulation at r hertz is read with the complex gain

    H(r) = (1 − F(r)) exp(−2 (π r τ)²)

because a window blurs time by τ, and M follows a share F of any slow change. M moves a fifth of
the way to each batch of 5 s. With the delay d = exp(−2πir) and b = (1 + d + … + d⁴) / 5,

    F(r) = 0.2 (b d)² / (1 − 0.8 d⁵)

where b d counts twice: once for the age of the windows in M, and once for how long M is used.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsp.core.signals import FWAVE_FS, SLOW_FS, Array, ComplexArray, Mask
from dsp.fwaves.lead_choice import FOCUS_LEADS
from dsp.fwaves.tracker import AtrialActivity
from dsp.modulation.artefact import NoiseBands

BATCH_S = 5
_WINDOW = 75
_STEP_HZ = 0.125
_GRID_HZ = np.arange(3, 21, _STEP_HZ)[:, None]
_TAPER = np.hanning(_WINDOW + 2)[1:-1]
_TRANSFORM = _TAPER * np.exp(-2j * np.pi * _GRID_HZ * np.arange(_WINDOW) / FWAVE_FS)
_TRANSFORM = _TRANSFORM.T.astype(np.complex64)
# Five windows a second, all but in the first and last of the seconds held.
_ROWS = np.arange(5, BATCH_S * FWAVE_FS, 10)[:, None] + FWAVE_FS - _WINDOW // 2 + np.arange(_WINDOW)

_MEMORY_S = 25
_MIN_MEMORY_S = 3
_MIN_USABLE_WEIGHT = 0.75 * _TAPER.sum()
_REACH_HZ = 2.5
_USUAL_ENERGY_SHARE = 0.3
_HALF_WEIGHT_MOTION = 4.0  # times its usual power
# τ: the taper's spread in time, and that of the lags which the filter compares.
_BLUR_S = float(np.hypot(0.1414 * (_WINDOW + 1) / FWAVE_FS, 0.3 / np.sqrt(12)))


_SMOOTHING = np.exp(-0.5 * (np.arange(-5, 6) * _STEP_HZ / 0.2) ** 2)
_DERIVATIVE = np.array([1, -8, 0, 8, -1]) / (12 * _STEP_HZ)
_EDGES = np.sin(np.pi / 2 * np.clip(np.minimum(_GRID_HZ - 3.2, 20.6 - _GRID_HZ), 0, 1)) ** 2


def _along(spectra: Array, taps: Array) -> Array:
    return np.array([np.correlate(column, taps, "same") for column in spectra.T]).T


def _slope(spectra: Array) -> Array:
    """f times the derivative."""
    slope: Array = _GRID_HZ * _along(spectra, _DERIVATIVE)
    return slope


def window_gain(rate_hz: Array) -> ComplexArray:
    """H. The mean M is renewed once a batch, from windows that are at least a second old."""
    delay, renewed = np.exp(-2j * np.pi * rate_hz), BATCH_S / _MEMORY_S
    batch = sum(delay**age_s for age_s in range(BATCH_S)) / BATCH_S
    followed = renewed * (batch * delay) ** 2 / (1 - (1 - renewed) * delay**BATCH_S)
    gain: ComplexArray = (1 - followed) * np.exp(-2 * (np.pi * rate_hz * _BLUR_S) ** 2)
    return gain


class Scores(NamedTuple):
    """s, g, w and u, summed over the leads. The last axis holds a second's five windows.

    Attributes:
        noise_weight: w₀ = w / c, which is the weight without regard to motion.
        log_motion: That weight times the logarithm of m.
        log_muscle: The same for muscle noise.
        motion_exposure: What the usual motion could score, which is e of artefact.py.
        muscle_exposure: The same for muscle noise.
    """

    score: Array
    sensitivity: Array
    weight: Array
    motion: Array
    noise_weight: Array
    log_motion: Array
    log_muscle: Array
    motion_exposure: Array
    muscle_exposure: Array

    @classmethod
    def join(cls, seconds: Sequence["Scores"]) -> "Scores":
        """Single seconds as one, with a row for each."""
        return cls(*np.stack(seconds, axis=1))


NO_SCORES = Scores(*np.zeros((len(Scores._fields), SLOW_FS)))


class ShiftScorer:
    """Scores each short spectrum by how far it lies above or below the running mean spectrum."""

    def __init__(self, leads: int) -> None:
        leads = min(leads, FOCUS_LEADS)
        self._focus = [-1] * leads
        self._signal = np.zeros((leads, (2 + BATCH_S) * FWAVE_FS), np.complex64)
        self._slope = np.zeros(self._signal.shape)
        self._usable = np.zeros(self._signal.shape)
        self._noise = NoiseBands(leads, _TAPER)
        self._mean = np.zeros((leads, len(_GRID_HZ)))
        self._held_back = np.zeros((leads, len(_GRID_HZ) + 1))
        self._memory = np.zeros(leads)
        self._usual = np.zeros(leads)
        self._score_filter = np.zeros(self._mean.shape)
        self._sensitivity_filter = np.zeros(self._mean.shape)
        self._expected = np.zeros((leads, 1))

    def push(self, seconds: Sequence[AtrialActivity]) -> list[Scores]:
        """Take up to `BATCH_S` seconds, and give the scores of the second before each."""
        if set(seconds[-1].focus) != set(self._focus):
            self._refocus(seconds[-1].focus)
        usable = np.concatenate([each.usable for each in seconds]).T[self._focus]
        signal = np.concatenate([each.fwaves for each in seconds]).T[self._focus] * usable
        slope = np.concatenate([each.slope for each in seconds]).T[self._focus] * usable
        count = usable.shape[1]
        for held, new in ((self._signal, signal), (self._slope, slope), (self._usable, usable)):
            held[:, :-count], held[:, -count:] = held[:, count:], new
        rows = _ROWS[-len(seconds) * SLOW_FS :]
        counts = self._usable.take(rows, axis=1) @ _TAPER > _MIN_USABLE_WEIGHT
        if not counts.any():
            return [NO_SCORES] * len(seconds)
        log_motion, log_muscle = self._noise.push(self._slope.take(rows, axis=1), counts)
        motion = np.exp(np.minimum(log_motion, 20))
        stillness = counts / (1 + (motion / _HALF_WEIGHT_MOTION) ** 2)
        power = self._spectra(rows, counts) * stillness[..., None].astype(np.float32)

        divisors = (1 + _USUAL_ENERGY_SHARE) * np.exp(self._usual)
        to_motion, to_muscle = self._noise.exposures(self._score_filter, _GRID_HZ[:, 0], divisors)
        weight, noise_weight = self._expected * stillness, self._expected * counts
        by_lead = Scores(
            score=np.vecdot(power, self._score_filter[:, None]),
            sensitivity=np.vecdot(power, self._sensitivity_filter[:, None]),
            weight=weight,
            motion=weight * (motion / (1 + motion) - 0.5),
            noise_weight=noise_weight,
            log_motion=noise_weight * log_motion,
            log_muscle=noise_weight * log_muscle,
            motion_exposure=to_motion[:, None] * counts,
            muscle_exposure=to_muscle[:, None] * counts,
        )
        self._update_mean(np.concatenate([power, stillness[..., None]], axis=2))
        if (peak_hz := seconds[-1].peak_hz) is not None:
            self._update_filters(peak_hz)
        summed = np.sum(by_lead, axis=1).reshape(len(by_lead), len(seconds), SLOW_FS)
        return [
            NO_SCORES if second.peak_hz is None else Scores(*summed[:, row])
            for row, second in enumerate(seconds)
        ]

    def _spectra(self, rows: NDArray[np.int_], counts: Mask) -> NDArray[np.float32]:
        """P, shaped (leads, windows, frequencies)."""
        spectra = self._signal.take(rows, axis=1).reshape(-1, _WINDOW) @ _TRANSFORM
        power: NDArray[np.float32] = np.square(np.abs(spectra)).reshape(*counts.shape, -1)
        energy = power.sum(axis=2, dtype=np.float64) + 1e-9
        windows = counts.sum(axis=1)
        change = (counts * np.log(energy)).sum(axis=1) - windows * self._usual
        self._usual += change / np.maximum(self._memory + windows, 1)
        power /= (energy + _USUAL_ENERGY_SHARE * np.exp(self._usual)[:, None])[..., None]
        return power

    def _update_mean(self, counted: Array) -> None:
        """The newest second waits: a filter made from a window would flatter those it overlaps."""
        sums = self._held_back + counted[:, :-SLOW_FS].sum(axis=1)
        self._held_back = counted[:, -SLOW_FS:].sum(axis=1)
        power, windows = sums[:, :-1], sums[:, -1]
        self._memory = self._memory * (1 - windows / (SLOW_FS * _MEMORY_S)) + windows
        self._mean += (power - windows[:, None] * self._mean) / np.maximum(self._memory, 1)[:, None]

    def _refocus(self, focus: tuple[int, ...]) -> None:
        """Give the place of each lead that has left to one that has come, and start it afresh."""
        come = [lead for lead in focus if lead not in self._focus]
        held = (self._signal, self._slope, self._usable)
        learnt = (self._mean, self._held_back, self._memory, self._expected, self._noise.windows)
        for place, lead in enumerate(self._focus):
            if lead not in focus:
                self._focus[place] = come.pop()
                for state in (*held, *learnt, self._score_filter, self._sensitivity_filter):
                    state[place] = 0

    def _update_filters(self, peak_hz: float) -> None:
        mean = _along(self._mean.T, _SMOOTHING) + 1e-12
        first = (_GRID_HZ - peak_hz) / _REACH_HZ
        second = (_GRID_HZ - 2 * peak_hz) / (1.5 * _REACH_HZ)
        band = np.minimum(np.exp(-((first**2) ** 2)) + np.exp(-((second**2) ** 2)), 1) * _EDGES
        v = -_slope(mean) * band / np.sqrt(mean + 0.2 * mean.max(axis=0))
        v -= mean * band * (v * mean).sum(axis=0) / (mean**2 * band).sum(axis=0)
        v *= self._memory >= _MIN_MEMORY_S * SLOW_FS
        self._score_filter, self._sensitivity_filter = v.T, _slope(v).T / peak_hz
        self._expected[:, 0] = np.maximum(0, np.vecdot(self._sensitivity_filter, self._mean))
