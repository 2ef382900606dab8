import numpy as np
import pytest
from pytest import approx
from scipy import stats

from benchmarks.contrasts import coverage, modulations
from dsp import PhaseSummary
from fwave.studies import classical_tests, contrasts
from fwave.studies.contrasts import Sample


@pytest.mark.parametrize(
    ("trial", "people"),
    [
        ("Modulation, groups: 0, 0 Hz", 16),
        ("Modulation, groups: 0.15, 0.15 Hz", 6),
        ("Modulation, visits: 0.05, 0.1 Hz", 16),
        ("Modulation, effect by group: 0.05, 0.1, 0.05, 0.1 Hz", 16),
        ("Modulation, effect by group: 0.05, 0.1, 0.15, 0.2 Hz", 40),
        ("Modulation, no slope: 0 Hz", 16),
        ("Rate, visits that vary by 0.03 Hz", 16),
        ("Rate, a slope", 16),
    ],
)
def test_intervals_hold_the_truth_about_95_times_in_100(trial, people):
    assert coverage(trial, people, 500) == approx(0.95, abs=0.03)  # three standard errors


def rated(*rates_hz):
    return tuple(PhaseSummary(name="a", start_s=0, end_s=300, afr_hz=hz) for hz in rates_hz)


def test_groups_of_rates_without_intervals_get_welchs_test():
    a, b = [5.1, 5.9, 6.4, 5.5], [6.0, 7.9, 6.6, 8.4, 7.0, 5.8]
    found = contrasts.rate_contrast(
        contrasts.between(*(Sample([rated(hz) for hz in each], (1,)) for each in (a, b)))
    )
    welch = stats.ttest_ind(b, a, equal_var=False)
    assert (found.patients, found.p) == (10, approx(welch.pvalue))
    assert (found.low, found.high) == approx(tuple(welch.confidence_interval()))


def test_a_person_who_lacks_a_side_is_left_out_and_not_counted():
    people = [rated(6, 6.5), rated(5, 5.4), rated(7, 7.6), rated(6, None)]
    found = contrasts.rate_contrast(contrasts.paired(people))
    assert (found.patients, found.value) == (3, approx(0.5))


def test_the_difference_of_differences_is_the_later_groups_effect_minus_the_earlier_ones():
    rng = np.random.default_rng(0)
    control, drug = (Sample(modulations(rng, 200, hz), (-1, 1)) for hz in ((0.1, 0.3), (0.2, 0.25)))
    found = contrasts.modulation_contrast(contrasts.between(control, drug))
    assert (found.patients, found.value) == (400, approx(-0.15, abs=0.025))
    assert found.p < 1e-6


def test_pairing_takes_out_how_people_differ():
    people = modulations(np.random.default_rng(0), 100, (0.4, 0.4))
    apart = contrasts.between(*(Sample([(each[n],) for each in people], (1,)) for n in (0, 1)))
    paired, unpaired = map(contrasts.modulation_contrast, (contrasts.paired(people), apart))
    assert paired.high - paired.low < 0.8 * (unpaired.high - unpaired.low)


def test_a_slope_is_for_one_unit_and_skips_people_without_the_covariate():
    rng, dose = np.random.default_rng(0), np.linspace(0, 10, 900)
    sample = Sample(modulations(rng, 900, [np.sqrt(0.01 + 0.003 * dose)]), (1,))
    found = contrasts.modulation_slope(sample, [np.nan, *dose[1:]])
    assert (found.patients, found.value) == (899, approx(0.003, rel=0.3))
    rates = Sample([rated(6 + 0.1 * x + rng.normal(0, 0.01)) for x in dose], (1,))
    assert contrasts.rate_slope(rates, dose).value == approx(0.1, abs=0.001)


@pytest.mark.parametrize("covariate", [[1, 2, 3, 4], [1] * 6, [1, 1, 1, 1, 1, 2]])
def test_there_is_no_slope_in_too_few_people_or_along_what_hardly_varies(covariate):
    sample = Sample([rated(6 + n % 3) for n in range(len(covariate))], (1,))
    assert contrasts.rate_slope(sample, covariate) is None


def test_holms_correction_counts_only_the_tests_that_were_made():
    assert contrasts.holm([0.04, None, 0.01, 0.03, 0.6]) == approx([0.09, None, 0.04, 0.09, 0.6])


def test_wilcoxons_p_is_exact_with_ties():
    change = np.array([1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, -1, -1, -1, 9.0])
    ranks = stats.rankdata(abs(change))
    sums = (np.arange(2**16)[:, None] >> np.arange(16) & 1) @ ranks  # under every choice of signs
    exact = 2 * np.mean(sums <= ranks[change < 0].sum())
    found = classical_tests.paired(change)
    assert (found.test, found.p) == ("Wilcoxon", approx(exact))
