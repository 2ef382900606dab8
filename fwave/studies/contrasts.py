"""Compare phases, visits and groups, and follow a covariate. Every result counts people.

A *side* is one phase of one visit. A contrast adds sides with the signs c = ±1: two sides for a
difference, and four for a difference of differences. The sides of the same people form a `Sample`,
so that each person is compared with themselves. Samples are independent, and their results add.

The modulation. In the symbols of pooling.py, person i has the change d_i = Σ c y_i in power, and
the weight w_i ∝ 1 / (Σ V_i + θ²), where θ is the mean power of all sides. The t-test is of

    D = Σ a_i d_i,   with the variance λ S + (1 − λ) P

    a_i                                       their share in the weighted mean, or in a slope
    S = Σ a_i² e_i² / (1 − h_i)               what the people's scatter shows
    P = Σ a_i² (q Σ c² V_i + (Σ c)² θ² / 2)   what the noise and a modest spread of powers predict
    λ = θ² Σ a_i² / Σ a_i² (Σ c² V_i + θ²)    how far people can truly differ

Without a modulation they cannot differ, so the floors give the error. The larger it is, the more
the error is read from the scatter, with Satterthwaite's degrees of freedom. A side that is high by
chance would raise θ, and so hide itself. In P and λ, θ is therefore less by 3/4 of its own error.
q is the raw powers' mean over what noise alone should give, kept within 0.5 to 1, since readings
that all fall short leave less room for a change.

The result is Σ c √θ_side, in hertz. Its interval adds the distances to the ends of the sides' own
intervals as errors add (MOVER), with the correlation that the people's readings show. It is then
made to leave out 0 exactly when the test does. Equal changes in hertz are unequal changes in power
if they start from different levels. So in the test of a difference of differences, the c of each
pair of sides are divided by the sum of that pair's modulations.

A slope stays a slope of the power, in Hz² for each unit of the covariate. Every result for the
fibrillatory rate is the random-effects fit of pooling.py.
"""

from collections.abc import Sequence
from dataclasses import astuple, replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from dsp import Array, PhaseSummary
from fwave.studies import pooling
from fwave.studies.pooling import MIN_PATIENTS, Evidence, Fit, Pooled

MIN_FOR_SLOPE = 5
_LEVEL_DOUBT = 0.75
_MOST_CORRELATION = 0.9

Sides = tuple[PhaseSummary, ...]


class Sample(NamedTuple):
    """Each person's sides, and the sign of each side."""

    people: Sequence[Sides]
    signs: tuple[int, ...]


def paired(people: Sequence[Sides]) -> list[Sample]:
    """The later side minus the earlier one, in the same people."""
    return [Sample(people, (-1, 1))]


def between(earlier: Sample, later: Sample) -> list[Sample]:
    """What the later group shows, minus what the earlier one shows."""
    return [Sample(earlier.people, tuple(-sign for sign in earlier.signs)), later]


def holm(ps: Sequence[float | None]) -> list[float | None]:
    """Each p corrected for all the tests that have one, by Holm's method."""
    ranked = sorted((p, place) for place, p in enumerate(ps) if p is not None)
    corrected: list[float | None] = [None] * len(ps)
    highest = 0.0
    for rank, (p, place) in enumerate(ranked):
        corrected[place] = highest = min(1.0, max(highest, p * (len(ranked) - rank)))
    return corrected


class _Powers(NamedTuple):
    """One sample's readings y, shaped (sides, people), and weights w."""

    sides: list[Evidence]
    signs: Array
    readings: Array
    weights: Array

    @classmethod
    def of(cls, sides: list[Evidence], signs: Sequence[float], level: float) -> "_Powers":
        total = np.sum([side.variance(level) for side in sides], axis=0) + level**2
        readings = np.array([side.readings(level, total) for side in sides])
        return cls(sides, np.array(signs, float), readings, 1 / total / (1 / total).sum())

    def change(self, level: float, shortfall: float, covariate: Array | None) -> Fit:
        """D, where `level` is θ and `shortfall` is q."""
        scatter, a = pooling.weighted_fit(self.signs @ self.readings, self.weights, covariate)
        noise = self.signs**2 @ [side.variance(level) @ a**2 for side in self.sides]
        apart = float(level**2 * (a @ a))
        share = apart / (apart + float(noise))
        predicted = float(shortfall * noise + self.signs.sum() ** 2 * apart / 2)
        variance = share * scatter.variance + (1 - share) * predicted
        return scatter._replace(variance=variance, doubt=share**2 * scatter.doubt)

    def correlation(self, sizes_hz: Array) -> Array:
        """Between the sides' results. Only the true powers correlate, and never the noise."""
        w = self.weights
        residuals = w * (self.readings - (self.readings @ w)[:, None])
        residuals /= np.linalg.norm(residuals, axis=1, keepdims=True) + 1e-300
        noise = np.array([2 * side.likely_noise @ w for side in self.sides])
        true_share = np.sqrt(sizes_hz**2 / (sizes_hz**2 + noise))
        most = _MOST_CORRELATION * np.outer(true_share, true_share)
        correlation: Array = np.clip(residuals @ residuals.T, 0, most)
        np.fill_diagonal(correlation, 1)
        return correlation


def modulation_contrast(samples: Sequence[Sample]) -> Pooled | None:
    """In hertz, among the people who have a modulation on all their sides."""
    kept = [[each for each in sample.people if _has_modulations(each)] for sample in samples]
    if min(map(len, kept)) < MIN_PATIENTS:
        return None
    return contrast_of(list(map(_evidence, kept)), [sample.signs for sample in samples])


def change_of_power(evidence: Sequence[list[Evidence]], signs: Sequence[Sequence[int]]) -> Pooled:
    """D and its test, given each sample's evidence for each of its sides."""
    return _change_of_power(evidence, signs)[0]


def contrast_of(evidence: Sequence[list[Evidence]], signs: Sequence[Sequence[int]]) -> Pooled:
    """The same contrast in hertz."""
    alone = [[pooling.modulation_of(side) for side in sample] for sample in evidence]
    ends = [np.array([(each.value, each.low, each.high) for each in sides]).T for sides in alone]
    (size, low, high), c = np.hstack(ends), np.concatenate(signs)
    # √θ′ − √θ = (θ′ − θ) / (√θ′ + √θ), so each pair's change of power counts over its own level.
    # A level that is small beside the sides' common doubt is not known to be small.
    levels_hz = np.hypot(size, np.mean(high - low)).reshape(-1, 2).sum(axis=1).repeat(2)
    scaled = np.split(c * levels_hz.mean() / levels_hz, len(signs))
    change, samples = _change_of_power(evidence, [each.tolist() for each in scaled])
    correlation = linalg.block_diag(
        *(sample.correlation(own[0]) for sample, own in zip(samples, ends, strict=True))
    )
    down, up = (c * np.where(way * c > 0, high - size, size - low) for way in (-1, 1))
    value = c @ size
    lowest = value - np.sqrt(abs(down @ correlation @ down))
    highest = value + np.sqrt(abs(up @ correlation @ up))
    # No change of power can mean fewer hertz than these.
    above, below = change.low / high.sum(), change.high / high.sum()
    lowest = max(lowest, above) if above > 0 else min(lowest, above)
    highest = min(highest, below) if below < 0 else max(highest, below)
    lowest, highest = min(lowest, below), max(highest, above)
    value = float(np.clip(value, lowest, highest))
    return replace(change, value=value, low=float(lowest), high=float(highest))


def _change_of_power(
    evidence: Sequence[list[Evidence]],
    signs: Sequence[Sequence[float]],
    covariate: Array | None = None,
) -> tuple[Pooled, list[_Powers]]:
    everyone = _joined([side for sample in evidence for side in sample])
    level = pooling.mean_power(everyone)
    samples = [_Powers.of(sides, c, level) for sides, c in zip(evidence, signs, strict=True)]
    raw, noise = np.sum(
        [
            (side.raw_power @ sample.weights, 2 * side.likely_noise @ sample.weights)
            for sample in samples
            for side in sample.sides
        ],
        axis=0,
    )
    surely = max(0.0, level - _LEVEL_DOUBT * np.sum(1 / everyone.variance(0)) ** -0.5)
    shortfall = np.clip(raw / noise, 0.5, 1)
    fits = [sample.change(surely, shortfall, covariate) for sample in samples]
    return Fit.total(fits).tested(), samples


def rate_contrast(samples: Sequence[Sample]) -> Pooled | None:
    """In hertz, among the people who have a fibrillatory rate on all their sides."""
    fits = []
    for sample in samples:
        changes, variances = _rate_changes(sample)
        if np.isfinite(changes).sum() < MIN_PATIENTS:
            return None
        fits.append(pooling.random_effects(changes, variances))
    return Fit.total(fits).tested()


def modulation_slope(sample: Sample, covariate: Sequence[float]) -> Pooled | None:
    """In Hz² for each unit of the covariate, which has a value or NaN for each person."""
    along = np.array(covariate, dtype=np.float64)
    kept = np.isfinite(along) & np.array(list(map(_has_modulations, sample.people)), bool)
    if not _has_slope(along[kept]):
        return None
    sides = _evidence([each for each, counts in zip(sample.people, kept, strict=True) if counts])
    return _change_of_power([sides], [sample.signs], along[kept])[0]


def rate_slope(sample: Sample, covariate: Sequence[float]) -> Pooled | None:
    """In hertz for each unit of the covariate."""
    along, (changes, variances) = np.array(covariate, dtype=np.float64), _rate_changes(sample)
    kept = np.isfinite(along + changes)
    if not _has_slope(along[kept]):
        return None
    return pooling.random_effects(changes[kept], variances[kept], along[kept]).tested()


def _has_slope(covariate: Array) -> bool:
    """One person who differs from all the others would leave no residual to judge the slope by."""
    _, counts = np.unique(covariate, return_counts=True)
    return len(covariate) >= MIN_FOR_SLOPE and counts.max() <= len(covariate) - 2


def _has_modulations(sides: Sides) -> bool:
    return all(map(pooling.has_modulation, sides))


def _evidence(people: Sequence[Sides]) -> list[Evidence]:
    return [Evidence.of(side) for side in zip(*people, strict=True)]


def _joined(sides: Sequence[Evidence]) -> Evidence:
    return Evidence(*np.hstack([astuple(side) for side in sides]))


def _rate_changes(sample: Sample) -> tuple[Array, Array]:
    """Each person's Σ c rate, which is NaN if a side has none, and its variance."""
    sides = [[each[side] for each in sample.people] for side in range(len(sample.signs))]
    rates = np.array([[each.afr_hz for each in side] for side in sides], dtype=np.float64)
    return np.array(sample.signs) @ rates, np.sum(list(map(pooling.rate_variances, sides)), axis=0)
