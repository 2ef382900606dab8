"""Pool the patients' results into the group's, each with a 95% interval.

The modulation. Patient i has a true power θ_i, which is the amplitude squared. Their phase gives
a raw power R_i, and an estimate v_i, with d_i degrees of freedom, of the noise's variance in each
of the amplitude's two components. The θ_i have mean θ and variance κθ². The group's modulation
is √θ, the root mean square of the patients' own. For a supposed θ:

    n_i = v_i / (1 - 4/d_i)                  the likely true noise
    V_i = 4 n_i (n_i (1 + 2/d_i) + θ)        the variance that noise gives a reading
    w_i ∝ 1 / (V_i + θ²), Σ w_i = 1          the weight, which never depends on R_i
    s_i = (2 V_i - 4 n_i θ) / (V_i + θ²)     how steeply that weight falls with v_i
    y_i = R_i - 2 v_i / (1 - 2 s_i/d_i)      the reading, unbiased under these weights
    T   = Σ w_i y_i - θ                      with variance Σ w_i² (V_i + κθ²), and a known skew

The estimate is the θ at which T = 0, or else 0. T is judged against the gamma distribution of its
variance and skew. p is the upper tail at θ = 0, and the interval holds each θ that is not rejected.

The artefact. With a_i as the hertz that noise could explain in patient i, the group's is
√(Σ w_i a_i²), under the weights of its modulation.

The fibrillatory rate. The rates x_i, with variances u_i, get a random-effects fit by weighted
least squares. It is a mean, or a straight line along a covariate:

    τ² = max(variance of the unweighted residuals - mean(u), 0)      how much people truly differ
    w_i = 1 / (u_i + τ² + median(u))

The median keeps one person whose error is small from deciding, since τ² is itself uncertain. The
result is some Σ a_i x_i. Its variance comes from each person's own residual e_i and leverage h_i,

    max(Σ a_i² e_i² / (1 - h_i), Σ a_i² u_i / 4)

with the degrees of freedom of Bell and McCaffrey. So it holds when precisions are very unequal.
The second term keeps values that agree by luck from seeming exact.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from dsp import Array, PhaseSummary
from dsp.results import ALPHA

MIN_PATIENTS = 2
_Z = float(special.ndtri(1 - ALPHA / 2))
# A few noisy patients cannot show how much they truly differ. So κ starts from powers that vary by
# as much as their mean (modulations by about half), which counts as this many patients.
_PRIOR_HETEROGENEITY = 1.0
_PRIOR_PATIENTS = 2.0
_CANDIDATES = 200
# A phase's noise is read from the frequencies within 0.05 Hz on each side, and from at least four.
_DEGREES_PER_SECOND, _MIN_DEGREES = 0.2, 16


@dataclass(frozen=True, slots=True)
class Pooled:
    """A group's value, its 95% interval, and the p of there being nothing, where that has sense."""

    patients: int
    value: float
    low: float
    high: float
    p: float | None


class Fit(NamedTuple):
    """A value with its variance. `doubt` is that variance squared over its degrees of freedom."""

    patients: int
    value: float
    variance: float
    doubt: float

    @classmethod
    def total(cls, independent: Sequence["Fit"]) -> "Fit":
        """Their sum, which has Satterthwaite's degrees of freedom."""
        return cls._make(map(sum, zip(*independent, strict=True)))

    def tested(self) -> Pooled:
        """With Student's interval, and the p of its being 0."""
        error, degrees = math.sqrt(self.variance), 1 / (self.doubt / self.variance**2 + 1e-9)
        value, half = float(self.value), float(special.stdtrit(degrees, 1 - ALPHA / 2)) * error
        p = float(2 * special.stdtr(degrees, -abs(value) / error))
        return Pooled(self.patients, value, value - half, value + half, p)


@dataclass(frozen=True, slots=True)
class Evidence:
    """What one phase says about the modulation's power, with an entry for each patient.

    Attributes:
        raw_power: R, in Hz², with the noise's power still in it.
        noise: v, in Hz².
        degrees: d.
    """

    raw_power: Array
    noise: Array
    degrees: Array

    @classmethod
    def of(cls, phases: Sequence[PhaseSummary]) -> "Evidence":
        """From phases that pass `has_modulation`."""
        return cls(*np.array([_stored(each) or _recovered(each) for each in phases]).T)

    @property
    def likely_noise(self) -> Array:
        """n: the true noise behind an estimate, on average among the patients who weigh most."""
        return self.noise / (1 - 4 / self.degrees)

    def variance(self, power: Array | float) -> Array:
        """V, if this is the true power."""
        noise = self.likely_noise
        return 4 * noise * (noise * (1 + 2 / self.degrees) + power)

    def readings(self, power: Array | float, total: Array) -> Array:
        """y, under the weights 1 / `total`.

        These favour patients whose noise was by chance underestimated, so a little more than the
        estimate is taken off.
        """
        steepness = (2 * self.variance(power) - 4 * self.likely_noise * power) / total
        return self.raw_power - 2 * self.noise / (1 - 2 * steepness / self.degrees)


def has_modulation(phase: PhaseSummary) -> bool:
    """Whether the phase can be pooled. Its weight falls to 0 as d falls to 4."""
    if phase.modulation_hz is None:
        return False
    if stored := _stored(phase):
        *_, degrees = stored
        return degrees > 4
    return phase.modulation_p is not None and (phase.modulation_floor_hz or 0) > 0


def usable_seconds(phase: PhaseSummary) -> float:
    """How long the modulation was measured for."""
    return phase.seconds.get("usable") or phase.end_s - phase.start_s


def usual_degrees(seconds: float) -> float:
    """The degrees of freedom that so many usable seconds give the estimate of the noise."""
    return max(_DEGREES_PER_SECOND * seconds, _MIN_DEGREES)


def ratio_at(p: float, degrees: float) -> float:
    """The raw power over the noise's variance at which a phase's F test gives this p."""
    return degrees * (math.pow(p, -2 / degrees) - 1)


def _stored(phase: PhaseSummary) -> tuple[float, float, float] | None:
    power, noise = phase.modulation_raw_power_hz2, phase.modulation_noise_hz2
    if power is None or not noise or not phase.modulation_degrees:
        return None
    return power, noise, phase.modulation_degrees


def _recovered(phase: PhaseSummary) -> tuple[float, float, float]:
    """R, v and d from the rounded results, which are all that folders before 0.3.0 hold."""
    size, p, floor = np.array([phase.modulation_hz, phase.modulation_p, phase.modulation_floor_hz])
    degrees = usual_degrees(usable_seconds(phase))
    noise = floor**2 / ratio_at(ALPHA, degrees)
    # p may underflow, but it is needed only where the size was cut off at 0, and there it is large.
    below_noise = min(ratio_at(max(p, ALPHA), degrees), 2) * noise
    return size**2 + 2 * noise if size > 0 else below_noise, noise, degrees


def pooled_modulation(phases: Sequence[PhaseSummary]) -> Pooled | None:
    """The group's modulation in hertz. The interval leaves out zero exactly when p < ALPHA."""
    known = [each for each in phases if has_modulation(each)]
    return modulation_of(Evidence.of(known)) if len(known) >= MIN_PATIENTS else None


def pooled_artefact_hz(phases: Sequence[PhaseSummary]) -> float | None:
    """How much of the group's modulation noise could explain, among the results that say."""
    known = [
        each for each in phases if has_modulation(each) and each.modulation_artefact_hz is not None
    ]
    if len(known) < MIN_PATIENTS:
        return None
    evidence = Evidence.of(known)
    power = mean_power(evidence)
    weights = 1 / (evidence.variance(power) + _PRIOR_HETEROGENEITY * power**2)
    artefacts_hz = np.array([each.modulation_artefact_hz for each in known])
    return math.sqrt(np.average(artefacts_hz**2, weights=weights))


def modulation_of(evidence: Evidence) -> Pooled:
    """The interval holds every modulation under which this evidence would not be surprising."""
    power = mean_power(evidence)
    heterogeneity = _heterogeneity(evidence, power)
    reach = np.log10(
        [evidence.noise.min() / 1e2, (evidence.raw_power + evidence.noise).max() * 1e3]
    )
    powers = np.append(0.0, np.logspace(reach[0], reach[1], _CANDIDATES))
    excess, error, skew = _excess(evidence, powers, heterogeneity)
    above = _chance_above(excess / error, skew)
    # No modulation lies below zero, so near zero all of the 5% goes to one side.
    margin = above - ALPHA / 2 * (1 + np.exp(-powers / error))
    low = _first_crossing(powers, margin)
    # Less power than the noise alone should give is luck, and must not narrow the interval.
    below = 1 - _chance_above((excess - min(excess[0], 0)) / error, skew)
    high = _first_crossing(powers[::-1], below[::-1] - ALPHA / 2)
    value, low, high = np.sqrt([power, min(low, power), max(high, power)]).tolist()
    return Pooled(len(evidence.noise), value, low, high, float(above[0]))


def p_of_no_modulation(cohorts: Evidence) -> Array:
    """The p of `modulation_of` alone, for evidence shaped (cohorts, patients)."""
    excess, error, skew = _excess(cohorts, np.zeros(1), _PRIOR_HETEROGENEITY)
    return _chance_above(excess / error, skew)


def pooled_rate(phases: Sequence[PhaseSummary]) -> Pooled | None:
    """The group's mean fibrillatory rate in hertz. It has no p."""
    rates = np.array([each.afr_hz for each in phases], dtype=np.float64)
    if np.isfinite(rates).sum() < MIN_PATIENTS:
        return None
    return replace(random_effects(rates, rate_variances(phases)).tested(), p=None)


def common_lag(phases: Sequence[PhaseSummary]) -> Pooled | None:
    """The circular mean of the known lags, in degrees, with Rayleigh's p of their being scattered.

    The interval's ends may lie below 0 or above 360. Unless the lags agree, it is the whole circle.
    """
    lags = [each.modulation_lag_deg for each in phases if each.modulation_lag_deg is not None]
    count = len(lags)
    if count < MIN_PATIENTS:
        return None
    phasors = np.exp(1j * np.radians(lags))
    length, direction = abs(phasors.sum()), np.angle(phasors.sum())
    p = np.exp(np.sqrt(1 + 4 * count + 4 * (count**2 - length**2)) - 1 - 2 * count)
    across = (phasors * np.exp(-1j * direction)).imag
    reach = special.stdtrit(count - 1, 1 - ALPHA / 2) * across.std(ddof=1) * np.sqrt(count)
    half = np.degrees(np.arcsin(reach / length)) if p < ALPHA and reach < length else 180
    value = np.degrees(direction) % 360
    return Pooled(count, *map(float, (value, value - half, value + half, min(p, 1))))


def _excess(evidence: Evidence, powers: Array, heterogeneity: float) -> tuple[Array, Array, Array]:
    """For each supposed power: T, its standard error and its skew."""
    power, noise = powers[:, None], evidence.likely_noise
    between = heterogeneity * power**2
    total = evidence.variance(power) + _PRIOR_HETEROGENEITY * power**2
    weights = 1 / total / (1 / total).sum(axis=1, keepdims=True)
    readings = evidence.readings(power, total)
    variance = (weights**2 * (evidence.variance(power) + between)).sum(axis=1)
    # The third cumulant of a noncentral chi-square whose true power follows a gamma distribution.
    third = (
        16 * noise**3 + 24 * noise**2 * power + between * (12 * noise + 2 * heterogeneity * power)
    )
    skew = (weights**3 * third).sum(axis=1) / variance**1.5
    return (weights * readings).sum(axis=1) - powers, np.sqrt(variance), skew


def mean_power(evidence: Evidence) -> float:
    """The weighted mean, under the weights that go with it. It is at least zero."""
    power = max(float(np.mean(evidence.raw_power - 2 * evidence.noise)), 0.0)
    for _ in range(6):
        excess = _excess(evidence, np.array([power]), _PRIOR_HETEROGENEITY)[0][0]
        power = max(power + float(excess), 0.0)
    return power


def _heterogeneity(evidence: Evidence, power: float) -> float:
    """κ: the variance of the patients' true powers, over their mean squared."""
    variance = evidence.variance(power)
    scale = variance + _PRIOR_HETEROGENEITY * power**2
    beyond_noise = (evidence.raw_power - 2 * evidence.noise - power) ** 2 - variance
    seen = max(float((beyond_noise * power**2 / scale**2).sum()), 0.0)
    worth = float((power**4 / scale**2).sum()) * (1 - 1 / len(scale))
    usual = _PRIOR_HETEROGENEITY * _PRIOR_PATIENTS
    return (seen + usual) / (worth + _PRIOR_PATIENTS)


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


def rate_variances(phases: Sequence[PhaseSummary]) -> Array:
    """From each rate's interval. A result without one gets the median of the others."""
    ends = np.array([(each.afr_low_hz, each.afr_high_hz) for each in phases], dtype=np.float64)
    variances = (np.diff(ends.reshape(-1, 2))[:, 0] / (2 * _Z)) ** 2
    known = np.isfinite(variances)
    return np.where(known, variances, np.median(variances[known]) if known.any() else 0.0)


def random_effects(values: Array, variances: Array, covariate: Array | None = None) -> Fit:
    """The mean of the values that are not NaN, or their slope along the covariate."""
    known = np.isfinite(values)
    values, variances = values[known], variances[known]
    design = _design(len(values), covariate)
    residuals = values - design @ np.linalg.lstsq(design, values)[0]
    between = max(residuals @ residuals / (len(values) - design.shape[1]) - variances.mean(), 1e-12)
    weights = 1 / (variances + between + np.median(variances))
    fit, shares = weighted_fit(values, weights, covariate)
    raised = max(1.0, float(shares**2 @ variances) / 4 / fit.variance)
    return fit._replace(variance=raised * fit.variance, doubt=raised**2 * fit.doubt)


def weighted_fit(values: Array, weights: Array, covariate: Array | None) -> tuple[Fit, Array]:
    """The weighted mean or slope with the variance that the scatter shows, and the shares a."""
    design = _design(len(values), covariate)
    solve = np.linalg.solve(design.T * weights @ design, design.T * weights)
    shares, to_residuals = solve[-1], np.eye(len(values)) - design @ solve
    scales = shares**2 / np.maximum(to_residuals.diagonal(), 1e-12)
    variance = max(float(scales @ (to_residuals @ values) ** 2), 1e-30)
    # That is a quadratic form in the values, whose spread is known if the weights are right.
    form = (to_residuals / weights @ to_residuals.T) * scales
    degrees = np.trace(form) ** 2 / np.sum(form * form.T)
    return Fit(len(values), shares @ values, variance, variance**2 / degrees), shares


def _design(count: int, covariate: Array | None) -> Array:
    ones = np.ones((count, 1))
    return ones if covariate is None else np.column_stack([ones, covariate - covariate.mean()])
