"""Numbers that describe each beat's shape, freed of everything known not to be breathing."""

from functools import cache

import numpy as np
from scipy import special

from dsp.breathing.estimate import local_means
from dsp.core.signals import Array, Mask

_BEATS_PER_FEATURE = 4
_REACH_CYCLES = 4

MAX_LEADS = 3
_SHAPE_COMPONENTS = 3
_DRIFT_S = 5.0
_WILD, _OUTLIER = 6.0, 3.0
# Intervals that vary much less than this explain nothing, and may hold the breathing itself.
_INTERVAL_SPREAD_S = 0.04


def without(values: Array, *phases_rad: Array) -> Array:
    """What is left when a constant, and a sinusoid of each phase, are fitted and taken out."""
    angles = np.transpose(phases_rad)
    causes = np.column_stack([np.ones(len(values)), np.cos(angles), np.sin(angles)])
    products = causes.T @ causes + 1e-6 * np.eye(causes.shape[1])
    rest: Array = values - causes @ np.linalg.solve(products, causes.T @ values)
    return rest


def chance_of_no_rhythm(features: Array, phase_rad: Array) -> float:
    """Wilks' test that no mix of features, the strongest of which come last, keeps this phase.

    A deep breath's second harmonic is fitted too, or it would count as noise.
    """
    count = min(features.shape[1], len(features) // _BEATS_PER_FEATURE)
    rests = (without(features[:, -count:], *(n * phase_rad for n in ns)) for ns in ([2], [1, 2]))
    before, after = (np.linalg.slogdet(each.T @ each + 1e-6 * np.eye(count))[1] for each in rests)
    degrees = len(features) - 4 - count
    return float(special.betainc(degrees, count, np.exp(min(0, after - before) / 2)))


def unwrapped_phase(times_s: Array, values: Array, rate_hz: float) -> Array:
    """The phase of a rhythm whose rate stays near `rate_hz`."""
    steady_rad = 2 * np.pi * rate_hz * times_s
    demodulated = values * np.array([np.cos(steady_rad), -np.sin(steady_rad)])
    real, imaginary = demodulated @ local_means(times_s, _REACH_CYCLES / rate_hz).T
    phase_rad: Array = steady_rad + np.unwrap(np.arctan2(imaginary, real))
    return phase_rad


def _centre_and_spread(values: Array) -> tuple[Array, Array]:
    ordered, count = np.sort(values, axis=0), len(values)
    spread = (ordered[3 * count // 4] - ordered[count // 4]) / 1.35
    # Coarse quantisation or clipping can make most values equal.
    return ordered[count // 2], spread + 0.02 * (ordered[-1] - ordered[0]) + 1e-9


def _standardised(values: Array, limit: float) -> Array:
    centre, spread = _centre_and_spread(values)
    scaled: Array = ((values - centre) / spread).clip(-limit, limit)
    return scaled


def _main_directions(values: Array, count: int) -> Array:
    directions: Array = np.linalg.eigh(values.swapaxes(-1, -2) @ values)[1][..., -count:]
    return directions


@cache
def _slow_waves(samples: int) -> tuple[Array, Array]:
    """Maps a complex's slope, and that slope's change in time, to the cosines of our band."""
    count = samples - 1
    waves = np.cos(np.pi * np.outer(np.arange(count // 2), np.arange(count) + 0.5) / count)
    waves /= np.linalg.norm(waves, axis=1, keepdims=True)
    slope = np.diff(np.eye(samples), axis=0)
    return waves @ slope, waves @ np.gradient(slope, axis=0)


class QrsFeatures:
    """Turns aligned complexes, shaped (beats, samples, leads), into a row of features each.

    For each lead: the slope range in our band and at the native rate, the peak-to-peak size, the
    projection on the mean beat, and the main changes of slope with the time shift taken out.
    The T wave's mean is added, since it often shows breathing where the QRS complex does not.
    More than three leads are first reduced to their three main directions. Those directions and
    changes are learnt from the beats given here.
    """

    def __init__(self, qrs: Array, slope_ranges: Array) -> None:
        mean = qrs.mean(axis=0)
        mean -= mean.mean(axis=0)
        self._mixing = np.eye(qrs.shape[2])
        self._centre, self._spread = _centre_and_spread(slope_ranges)
        self._range_mixing = self._mixing
        if qrs.shape[2] > MAX_LEADS:
            self._mixing = _main_directions(mean, MAX_LEADS)
            self._range_mixing = _main_directions(self._ranges(slope_ranges), MAX_LEADS)
        mean = (mean @ self._mixing).T[:, :, None]
        waves, derivative = _slow_waves(qrs.shape[1])
        shift = derivative @ mean
        shift /= np.sqrt(shift.swapaxes(1, 2) @ shift) + 1e-9
        unshifted = waves - shift @ (shift.swapaxes(1, 2) @ waves)
        changes = unshifted @ ((qrs @ self._mixing).T - mean)
        components = _main_directions(changes.swapaxes(1, 2), _SHAPE_COMPONENTS).swapaxes(1, 2)
        self._projections = np.concatenate([mean.swapaxes(1, 2), components @ unshifted], axis=1)

    def features(self, qrs: Array, slope_ranges: Array, t_waves: Array) -> Array:
        """The features of any beats, shaped (beats, features)."""
        beats = np.ascontiguousarray((qrs @ self._mixing).T)
        slopes = beats[:, 1:] - beats[:, :-1]
        sizes = [each.max(axis=1) - each.min(axis=1) for each in (slopes, beats)]
        ranges = self._ranges(slope_ranges) @ self._range_mixing
        return np.concatenate(
            [ranges.T, *sizes, *(self._projections @ beats), (t_waves @ self._mixing).T]
        ).T

    def _ranges(self, slope_ranges: Array) -> Array:
        scaled: Array = ((slope_ranges - self._centre) / self._spread).clip(-_WILD, _WILD)
        return scaled


def cleaned(
    features: Array,
    times_s: Array,
    intervals_s: Array,
    after_ectopic: Mask,
    pacer_hz: float | None = None,
) -> Array:
    """The features without drift, outliers and the effect of the interval before each beat.

    Deep breaths change the intervals too. What keeps the pacer's rate is left in.
    """
    values = _standardised(features, _WILD)
    values = _standardised(values - local_means(times_s, 2.6 * _DRIFT_S) @ values, _OUTLIER)
    intervals_s = np.clip(intervals_s, 0.3, 1.5)
    causes = np.column_stack([intervals_s, 1 / intervals_s, after_ectopic])
    causes -= causes.mean(axis=0)
    if pacer_hz:
        causes = without(causes, 2 * np.pi * pacer_hz * times_s)
    values -= values.mean(axis=0)
    ridge = len(values) * _INTERVAL_SPREAD_S**2 * np.diag([1, 2, 0.01])
    values -= causes @ np.linalg.solve(causes.T @ causes + ridge, causes.T @ values)
    unit: Array = values / (np.sqrt(np.einsum("ij,ij->j", values, values) / len(values)) + 1e-9)
    return unit
