"""Numbers that describe each beat's shape, freed of everything known not to be breathing."""

import numpy as np

from dsp.results import Array, Mask

_MAX_LEADS = 3
_SHAPE_COMPONENTS = 3
_DRIFT_S = 5.0
_WILD, _OUTLIER = 6.0, 3.0
# Intervals that vary much less than this explain nothing, and may hold the breathing itself.
_INTERVAL_SPREAD_S = 0.04


def standardised(values: Array, limit: float) -> Array:
    """Each column less its median, over its robust spread, clipped to `limit`."""
    ordered, count = np.sort(values, axis=0), len(values)
    spread = (ordered[3 * count // 4] - ordered[count // 4]) / 1.35
    # Coarse quantisation or clipping can make most values equal.
    spread += 0.02 * (ordered[-1] - ordered[0]) + 1e-9
    scaled: Array = np.clip((values - ordered[count // 2]) / spread, -limit, limit)
    return scaled


def _main_directions(values: Array, count: int) -> Array:
    directions: Array = np.linalg.eigh(values.swapaxes(-1, -2) @ values)[1][..., -count:]
    return directions


def describe(qrs: Array, slope_ranges: Array) -> Array:
    """Features shaped (beats, features), from aligned complexes shaped (beats, samples, leads).

    For each lead: the slope range in our band and at the native rate, the peak-to-peak size, the
    projection on the mean beat, and the main changes of slope with the time shift taken out.
    More than three leads are first reduced to their three main directions.
    """
    if qrs.shape[2] > _MAX_LEADS:
        mean = qrs.mean(axis=0)
        qrs = qrs @ _main_directions(mean - mean.mean(axis=0), _MAX_LEADS)
        slope_ranges = standardised(slope_ranges, _WILD)
        slope_ranges = slope_ranges @ _main_directions(slope_ranges, _MAX_LEADS)
    beats = np.ascontiguousarray(qrs.transpose(2, 1, 0))
    mean = beats.mean(axis=2, keepdims=True)
    projection = (mean - mean.mean(axis=1, keepdims=True)).swapaxes(1, 2) @ beats
    slopes, mean_slope = beats[:, 1:] - beats[:, :-1], mean[:, 1:] - mean[:, :-1]
    shift = np.gradient(mean_slope, axis=1)
    shift /= np.linalg.norm(shift, axis=1, keepdims=True) + 1e-9
    changes = slopes - mean_slope
    changes = (changes - shift @ (shift.swapaxes(1, 2) @ changes)).swapaxes(1, 2)
    components = changes @ _main_directions(changes, _SHAPE_COMPONENTS)
    sizes = [np.ptp(slopes, axis=1).T, np.ptp(beats, axis=1).T, projection[:, 0].T]
    return np.hstack([slope_ranges, *sizes, *components])


def cleaned(features: Array, times_s: Array, intervals_s: Array, after_ectopic: Mask) -> Array:
    """The features without drift, outliers and the effect of the interval before each beat."""
    values = standardised(features, _WILD)
    nearness = np.maximum(0, 1 - ((times_s[:, None] - times_s) / (2.6 * _DRIFT_S)) ** 2) ** 2
    values = standardised(values - nearness @ values / nearness.sum(axis=1)[:, None], _OUTLIER)
    intervals_s = np.clip(intervals_s, 0.3, 1.5)
    causes = np.column_stack([intervals_s, 1 / intervals_s, after_ectopic])
    causes -= causes.mean(axis=0)
    values -= values.mean(axis=0)
    ridge = len(values) * _INTERVAL_SPREAD_S**2 * np.diag([1, 2, 0.01])
    values -= causes @ np.linalg.solve(causes.T @ causes + ridge, causes.T @ values)
    unit: Array = values / (np.sqrt(np.einsum("ij,ij->j", values, values) / len(values)) + 1e-9)
    return unit
