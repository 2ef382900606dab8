"""An f-wave frequency trend that noise does not pull towards its centre."""

import cmath
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from dsp.core.signals import FWAVE_FS, SLOW_FS, ComplexArray
from dsp.fwaves.lead_choice import FOCUS_LEADS
from dsp.fwaves.tracker import AtrialActivity
from dsp.modulation.artefact import NoiseBands
from dsp.results import Array, Mask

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
# The taper's spread in time, and that of the lags which the weights compare.
_BLUR_S = float(np.hypot(0.1414 * (_WINDOW + 1) / FWAVE_FS, 0.3 / np.sqrt(12)))


_SMOOTHING = np.exp(-0.5 * (np.arange(-5, 6) * _STEP_HZ / 0.2) ** 2)
_DERIVATIVE = np.array([1, -8, 0, 8, -1]) / (12 * _STEP_HZ)
_EDGES = np.sin(np.pi / 2 * np.clip(np.minimum(_GRID_HZ - 3.2, 20.6 - _GRID_HZ), 0, 1)) ** 2


def _along(spectra: Array, taps: Array) -> Array:
    return np.array([np.correlate(column, taps, "same") for column in spectra.T]).T


def _slope(spectra: Array) -> Array:
    """The derivative along the logarithm of frequency, since a harmonic moves twice as far."""
    slope: Array = _GRID_HZ * _along(spectra, _DERIVATIVE)
    return slope


def _window_gain(rate_hz: float) -> complex:
    """How a swing at this rate reads: the windows blur it, and the mean follows it a bit."""
    delay, rate = cmath.exp(-2j * math.pi * rate_hz), BATCH_S / _MEMORY_S
    batch = sum(delay**age_s for age_s in range(BATCH_S)) / BATCH_S
    followed = rate * (batch * delay) ** 2 / (1 - (1 - rate) * delay**BATCH_S)
    return (1 - followed) * math.exp(-2 * (math.pi * rate_hz * _BLUR_S) ** 2)


def window_gains(rates_hz: Array) -> ComplexArray:
    """The same for several rates."""
    return np.array([_window_gain(rate_hz) for rate_hz in rates_hz.tolist()])


# Seconds of the trend, shaped (seconds, 7, 5): seven rows at 5 Hz, each summed over the leads.
#   SCORE, SENSITIVITY: A true shift of d hertz adds d times the sensitivity to the score.
#   WEIGHT: The sensitivity to expect. Unlike the real one, it ignores the f-waves' frequency.
#   MOTION: The weight times a share, from -0.5 when all is still to 0.5 in a burst of motion.
#   NOISE_WEIGHT: The weight without regard to noise.
#   LOG_MOTION, LOG_MUSCLE: The noise weight times the logarithm of that noise's power.
FrequencyShifts = Array
SCORE, SENSITIVITY, WEIGHT, MOTION, NOISE_WEIGHT, LOG_MOTION, LOG_MUSCLE = range(7)
NO_SHIFTS = np.zeros((7, SLOW_FS))


class SpectralShift:
    """Scores each short spectrum by how far it lies above or below the running mean spectrum.

    The score is linear in the spectrum, with the mean's slope as the weight. Each window also
    gives its own sensitivity to a shift, so faint or noisy windows count for less without bias,
    and leads simply add. A window with more electrode motion than usual counts for little.
    """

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
        self._weights = np.zeros((leads, len(_GRID_HZ), 2))
        self._expected = np.zeros((leads, 1))

    def push(self, seconds: Sequence[AtrialActivity]) -> FrequencyShifts:
        """Take up to `BATCH_S` seconds, and give the shifts of the second before each."""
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
            return np.zeros((len(seconds), *NO_SHIFTS.shape))
        log_motion, log_muscle = self._noise.push(self._slope.take(rows, axis=1), counts)
        motion = np.exp(np.minimum(log_motion, 20))
        stillness = counts / (1 + (motion / _HALF_WEIGHT_MOTION) ** 2)
        power = self._spectra(rows, counts) * stillness[..., None].astype(np.float32)

        weight, noise_weight = self._expected * stillness, self._expected * counts
        columns = (
            *(power @ self._weights).transpose(2, 0, 1),
            weight,
            weight * (motion / (1 + motion) - 0.5),
            noise_weight,
            noise_weight * log_motion,
            noise_weight * log_muscle,
        )
        found = np.sum(columns, axis=1).reshape(len(columns), len(seconds), SLOW_FS)
        self._follow(np.concatenate([power, stillness[..., None]], axis=2))
        if (peak_hz := seconds[-1].peak_hz) is not None:
            self._reweigh(peak_hz)
        found[:, [second.peak_hz is None for second in seconds]] = 0
        shifts: FrequencyShifts = found.swapaxes(0, 1)
        return shifts

    def _spectra(self, rows: NDArray[np.int_], counts: Mask) -> NDArray[np.float32]:
        """Each window's spectrum, divided by its own energy and a share of the usual one."""
        spectra = self._signal.take(rows, axis=1).reshape(-1, _WINDOW) @ _TRANSFORM
        power: NDArray[np.float32] = np.square(np.abs(spectra)).reshape(*counts.shape, -1)
        energy = power.sum(axis=2, dtype=np.float64) + 1e-9
        windows = counts.sum(axis=1)
        change = (counts * np.log(energy)).sum(axis=1) - windows * self._usual
        self._usual += change / np.maximum(self._memory + windows, 1)
        power /= (energy + _USUAL_ENERGY_SHARE * np.exp(self._usual)[:, None])[..., None]
        return power

    def _follow(self, counted: Array) -> None:
        """The newest second waits: weights made from a window would flatter those it overlaps."""
        sums = self._held_back + counted[:, :-SLOW_FS].sum(axis=1)
        self._held_back = counted[:, -SLOW_FS:].sum(axis=1)
        power, windows = sums[:, :-1], sums[:, -1]
        self._memory = self._memory * (1 - windows / (SLOW_FS * _MEMORY_S)) + windows
        self._mean += (power - windows[:, None] * self._mean) / np.maximum(self._memory, 1)[:, None]

    def _refocus(self, focus: tuple[int, ...]) -> None:
        """Give the place of each lead that has left to one that has come, and start it afresh."""
        come = [lead for lead in focus if lead not in self._focus]
        held = (self._signal, self._slope, self._usable)
        learnt = (self._mean, self._held_back, self._memory, self._weights, self._expected)
        for place, lead in enumerate(self._focus):
            if lead not in focus:
                self._focus[place] = come.pop()
                for state in (*held, *learnt, self._noise.windows):
                    state[place] = 0

    def _reweigh(self, peak_hz: float) -> None:
        mean = _along(self._mean.T, _SMOOTHING) + 1e-12
        first, second = (
            (_GRID_HZ - peak_hz) / _REACH_HZ,
            (_GRID_HZ - 2 * peak_hz) / (1.5 * _REACH_HZ),
        )
        band = np.minimum(np.exp(-((first**2) ** 2)) + np.exp(-((second**2) ** 2)), 1) * _EDGES
        weights = -_slope(mean) * band / np.sqrt(mean + 0.2 * mean.max(axis=0))
        # A change of size alone must score nothing.
        weights -= mean * band * (weights * mean).sum(axis=0) / (mean**2 * band).sum(axis=0)
        weights *= self._memory >= _MIN_MEMORY_S * SLOW_FS
        sensitivity = _slope(weights) / peak_hz
        expected = np.maximum(0, (sensitivity * self._mean.T).sum(axis=0))
        self._weights[:, :, 0], self._weights[:, :, 1] = weights.T, sensitivity.T
        self._expected[:, 0] = expected
