"""Numbers that describe each beat's shape, freed of everything known not to be breathing."""

from functools import cache

import numpy as np

from dsp.breathing.estimate import local_means
from dsp.breathing.in_step import without
from dsp.results import Array, Mask

MAX_LEADS = 3
_SHAPE_COMPONENTS = 3
_DRIFT_S = 5.0
_WILD, _OUTLIER = 6.0, 3.0
# Intervals that vary much less than this explain nothing, and may hold the breathing itself.
_INTERVAL_SPREAD_S = 0.04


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
