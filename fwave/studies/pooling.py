"""Pool the patients' results into the group's, each with a 95% interval.

The group's swing is the root mean square of the patients' true swings. A patient's weight comes
from their floor and from the group's swing, never from their own reading.
"""

from collections.abc import Sequence
from dataclasses import astuple, dataclass

import numpy as np
from scipy import special

from dsp import Array, PhaseSummary
from fwave.studies.evidence import ALPHA, Evidence, has_swing, recover

MIN_PATIENTS = 2
_Z = float(special.ndtri(1 - ALPHA / 2))
# A few noisy patients cannot show how much they truly differ. So the estimate starts from powers
# that vary by as much as their mean (swings by about half), which counts as this many patients.
_USUAL_DIVERSITY = 1.0
_USUAL_DIVERSITY_PATIENTS = 2.0
_CANDIDATES = 200

Pair = tuple[PhaseSummary, PhaseSummary]


@dataclass(frozen=True, slots=True)
class Pooled:
    """A group's value, its 95% interval, and the p of there being nothing, where that has sense."""

    patients: int
    value: float
    low: float
    high: float
    p: float | None


def pooled_swing(phases: Sequence[PhaseSummary]) -> Pooled | None:
    """The group's swing in hertz. The interval leaves out zero exactly when p is below 0.05."""
    known = [each for each in phases if has_swing(each)]
    return swing_of(recover(known)) if len(known) >= MIN_PATIENTS else None


def swing_of(evidence: Evidence) -> Pooled:
    """The interval holds every swing under which this evidence would not be surprising."""
    power = _mean_power(evidence)
    diversity = _diversity(evidence, power)
    reach = np.log10([evidence.noise.min() / 1e2, (evidence.measured + evidence.noise).max() * 1e3])
    powers = np.append(0.0, np.logspace(reach[0], reach[1], _CANDIDATES))
    excess, error, skew = _excess(evidence, powers, diversity)
    above = _chance_above(excess / error, skew)
    # No swing lies below zero, so near zero all of the 5% goes to one side.
    margin = above - ALPHA / 2 * (1 + np.exp(-powers / error))
    low = _first_crossing(powers, margin)
    # Less power than the noise alone should give is luck, and must not narrow the interval.
    below = 1 - _chance_above((excess - min(excess[0], 0)) / error, skew)
    high = _first_crossing(powers[::-1], below[::-1] - ALPHA / 2)
    value, low, high = np.sqrt([power, min(low, power), max(high, power)]).tolist()
    return Pooled(len(evidence.noise), value, low, high, float(above[0]))


def p_of_no_swing(cohorts: Evidence) -> Array:
    """The p of `swing_of` alone, for evidence shaped (cohorts, patients)."""
    excess, error, skew = _excess(cohorts, np.zeros(1), _USUAL_DIVERSITY)
    return _chance_above(excess / error, skew)


def swing_difference(pairs: Sequence[Pair]) -> Pooled | None:
    """The later phase's swing minus the earlier one's, in the patients who have both."""
    known = [pair for pair in pairs if all(map(has_swing, pair))]
    if len(known) < MIN_PATIENTS:
        return None
    return difference_of(recover([pair[0] for pair in known]), recover([pair[1] for pair in known]))


def difference_of(earlier: Evidence, later: Evidence) -> Pooled:
    """Test the change in power, where it is unbiased, and then express it in hertz."""
    phases = (earlier, later)
    alone = [swing_of(each) for each in phases]
    level = _mean_power(Evidence(*np.hstack([astuple(each) for each in phases])))
    variance = earlier.variance(level) + later.variance(level)
    total = variance + _USUAL_DIVERSITY * level**2
    weights = 1 / total / (1 / total).sum()
    first, second = (each.power(each.variance_slope(level) / total) for each in phases)
    powers = np.array([weights @ first, weights @ second])
    change = powers[1] - powers[0]

    # Without a swing, patients cannot truly differ, and the floors give the change's error.
    # The larger the swing, the more that error has to be read from the scatter.
    predicted = weights**2 @ variance
    seen = (weights**2 / (1 - weights)) @ (second - first - change) ** 2
    from_scatter = max(1 - predicted / (weights**2 @ total), 1e-3)
    # Readings that fall short of their noise in both phases leave less room for a change.
    expected = weights @ (2 * (earlier.likely_noise + later.likely_noise))
    predicted *= np.clip(weights @ (earlier.measured + later.measured) / expected, 0.5, 1) ** 2
    error = np.sqrt(from_scatter * seen + (1 - from_scatter) * predicted)
    degrees = max(1 / (weights @ weights) - 1, 1) / (from_scatter * seen / error**2 + 1e-6) ** 2
    p = 2 * special.stdtr(degrees, -abs(change) / error)

    spreads = [
        weights**2 @ (each.variance(own.value**2) + _USUAL_DIVERSITY * own.value**4)
        for each, own in zip(phases, alone, strict=True)
    ]
    low, high = _in_hertz(powers, spreads, error, special.stdtrit(degrees, 1 - ALPHA / 2))
    # Power is skewed, so the end away from zero reaches as far as the phases' own intervals do.
    smaller, larger = alone if change > 0 else alone[::-1]
    reach = np.hypot(larger.high - larger.value, smaller.value - smaller.low)
    far = np.copysign(max(larger.value - smaller.value + reach, 0), change)
    low, high = (low, max(high, far)) if change > 0 else (min(low, far), high)
    value = np.clip(np.diff(np.sqrt(np.maximum(powers, 0)))[0], low, high)
    return Pooled(len(weights), *map(float, (value, low, high, p)))


def _in_hertz(
    powers: Array, variances: Sequence[float], error: float, reach: float
) -> tuple[float, float]:
    """The extremes of the change in swing, round the joint region of the level and the change."""
    level_error = np.sqrt(sum(variances)) / 2
    turn = np.linspace(0, 2 * np.pi, 181)
    changes = powers[1] - powers[0] + reach * error * np.cos(turn)
    levels = powers.mean() + reach * level_error * np.sin(turn)
    levels = np.maximum(levels, np.abs(changes) / 2)
    in_hz = np.sqrt(levels + changes / 2) - np.sqrt(levels - changes / 2)
    return float(in_hz.min()), float(in_hz.max())


def pooled_rate(phases: Sequence[PhaseSummary]) -> Pooled | None:
    """The group's mean fibrillatory rate in hertz. It has no p."""
    rates = np.array([each.afr_hz for each in phases], dtype=np.float64)
    found = _random_effects(rates, _rate_variances(phases))
    return found and Pooled(found.patients, found.value, found.low, found.high, None)


def rate_difference(pairs: Sequence[Pair]) -> Pooled | None:
    """The later phase's fibrillatory rate minus the earlier one's, in hertz."""
    earlier, later = ([pair[index] for pair in pairs] for index in (0, 1))
    rates = np.array([[each.afr_hz for each in side] for side in (earlier, later)], np.float64)
    return _random_effects(rates[1] - rates[0], _rate_variances(earlier) + _rate_variances(later))


def common_lag(phases: Sequence[PhaseSummary]) -> Pooled | None:
    """The circular mean of the known lags, in degrees, with Rayleigh's p of their being scattered.

    The interval's ends may lie below 0 or above 360. Unless the lags agree, it is the whole circle.
    """
    lags = [each.modulation_lag_deg for each in phases if each.modulation_lag_deg is not None]
    count = len(lags)
    if count < MIN_PATIENTS:
        return None
    turns = np.exp(1j * np.radians(lags))
    length, direction = abs(turns.sum()), np.angle(turns.sum())
    p = np.exp(np.sqrt(1 + 4 * count + 4 * (count**2 - length**2)) - 1 - 2 * count)
    across = (turns * np.exp(-1j * direction)).imag
    reach = special.stdtrit(count - 1, 1 - ALPHA / 2) * across.std(ddof=1) * np.sqrt(count)
    half = np.degrees(np.arcsin(reach / length)) if p < ALPHA and reach < length else 180
    value = np.degrees(direction) % 360
    return Pooled(count, *map(float, (value, value - half, value + half, min(p, 1))))


def _excess(evidence: Evidence, powers: Array, diversity: float) -> tuple[Array, Array, Array]:
    """For each supposed power: how far the weighted mean lies above it, its error and its skew."""
    power, noise = powers[:, None], evidence.likely_noise
    between = diversity * power**2
    total = evidence.variance(power) + _USUAL_DIVERSITY * power**2
    weights = 1 / total / (1 / total).sum(axis=1, keepdims=True)
    readings = evidence.power(evidence.variance_slope(power) / total)
    variance = (weights**2 * (evidence.variance(power) + between)).sum(axis=1)
    # The third cumulant of a noncentral chi-square whose true power follows a gamma distribution.
    third = 16 * noise**3 + 24 * noise**2 * power + between * (12 * noise + 2 * diversity * power)
    skew = (weights**3 * third).sum(axis=1) / variance**1.5
    return (weights * readings).sum(axis=1) - powers, np.sqrt(variance), skew


def _mean_power(evidence: Evidence) -> float:
    """The weighted mean, under the weights that go with it. It is at least zero."""
    power = max(float(np.mean(evidence.measured - 2 * evidence.noise)), 0.0)
    for _ in range(6):
        excess = _excess(evidence, np.array([power]), _USUAL_DIVERSITY)[0][0]
        power = max(power + float(excess), 0.0)
    return power


def _diversity(evidence: Evidence, power: float) -> float:
    """The variance of the patients' true powers, over their mean squared."""
    variance = evidence.variance(power)
    scale = variance + _USUAL_DIVERSITY * power**2
    beyond_noise = (evidence.measured - 2 * evidence.noise - power) ** 2 - variance
    seen = max(float((beyond_noise * power**2 / scale**2).sum()), 0.0)
    worth = float((power**4 / scale**2).sum()) * (1 - 1 / len(scale))
    usual = _USUAL_DIVERSITY * _USUAL_DIVERSITY_PATIENTS
    return (seen + usual) / (worth + _USUAL_DIVERSITY_PATIENTS)


def _chance_above(z: Array, skew: Array) -> Array:
    """The upper tail of the gamma distribution with mean 0, variance 1 and this skew."""
    shape = 4 / skew**2
    return np.asarray(special.gammaincc(shape, np.maximum(shape + z * np.sqrt(shape), 0)))


def _first_crossing(powers: Array, margin: Array) -> float:
    """Where the margin first stops being negative."""
    index = int(np.argmax(margin >= 0))
    if index == 0:
        return float(powers[0])
    return float(np.interp(0, margin[index - 1 : index + 1], powers[index - 1 : index + 1]))


def _rate_variances(phases: Sequence[PhaseSummary]) -> Array:
    """From each rate's interval. A result without one gets the median of the others."""
    ends = np.array([(each.afr_low_hz, each.afr_high_hz) for each in phases], dtype=np.float64)
    variances = (np.diff(ends.reshape(-1, 2))[:, 0] / (2 * _Z)) ** 2
    known = np.isfinite(variances)
    return np.where(known, variances, np.median(variances[known]) if known.any() else 0.0)


def _random_effects(values: Array, variances: Array) -> Pooled | None:
    """A weighted mean with Hartung and Knapp's interval, never narrower than the errors allow."""
    known = np.isfinite(values)
    values, variances, count = values[known], variances[known], int(known.sum())
    if count < MIN_PATIENTS:
        return None
    between = max(values.var(ddof=1) - variances.mean(), 1e-12)
    weights = 1 / (variances + between)
    mean = weights @ values / weights.sum()
    error = np.sqrt(max(weights @ (values - mean) ** 2 / (count - 1), 1) / weights.sum())
    half = special.stdtrit(count - 1, 1 - ALPHA / 2) * error
    p = 2 * special.stdtr(count - 1, -abs(mean) / error)
    return Pooled(count, *map(float, (mean, mean - half, mean + half, p)))
