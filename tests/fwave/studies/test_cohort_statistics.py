import numpy as np
import pytest
from pytest import approx
from scipy import stats

from dsp import Metrics, PhaseSummary, Settings
from fwave.studies import classical_tests
from fwave.studies.classical_tests import Untestable

# Student's sleep data (1908): nine rises and one tie.
SLEEP = np.array([1.2, 2.4, 1.3, 1.3, 0.0, 1.0, 1.8, 0.8, 4.6, 1.4])


def test_normal_changes_get_the_paired_t_test():
    outcome = classical_tests.paired(np.r_[SLEEP, np.nan])
    assert (outcome.test, outcome.n) == ("paired t-test", 10)
    assert (outcome.statistic, outcome.p) == approx((4.0621, 0.002833), rel=1e-4)


def test_skewed_changes_get_the_exact_signed_rank_test():
    outcome = classical_tests.paired(SLEEP**3)
    assert (outcome.test, outcome.statistic, outcome.p) == ("Wilcoxon", 0, approx(2 / 2**9))


@pytest.mark.parametrize(
    ("change", "tabled_p", "tolerance"),  # from the table in statsmodels, which ends at 0.001
    [
        (SLEEP, 0.0580, 0.005),
        (SLEEP**3, 0.001, 0.001),
        (np.delete(SLEEP, 8), 0.5048, 0.02),
        (np.sqrt(np.arange(30.0)), 0.7042, 0.02),
    ],
)
def test_normality_agrees_with_lilliefors_table_and_repeats(change, tabled_p, tolerance):
    p = classical_tests.paired(change).normality_p
    assert p == approx(tabled_p, abs=tolerance)
    assert classical_tests.paired(change).normality_p == p


def test_equal_changes_are_not_tested_for_normality():
    outcome = classical_tests.paired(np.ones(8))
    assert (outcome.test, outcome.normality_p) == ("Wilcoxon", None)


def test_friedman_in_full_agreement_is_n_times_k_less_one():
    outcome = classical_tests.friedman(np.arange(18.0).reshape(6, 3))
    assert outcome.statistic == approx(12)
    assert outcome.p == approx(6 / 6**6, abs=5e-4)


def test_spearman_is_exact_for_few_patients():
    outcome = classical_tests.spearman(np.arange(6.0), np.array([1.0, 0, 2, 3, 4, 50]))
    assert (outcome.statistic, outcome.p) == approx((1 - 12 / 210, 12 / 720))


def test_kruskal_wallis_and_dunn_match_their_formulas():
    groups = list(np.arange(9.0).reshape(3, 3))
    outcome, pair = classical_tests.kruskal(groups), classical_tests.dunn_sidak(groups)[0, 2]
    assert (outcome.statistic, outcome.p) == approx((7.2, 6 / 1680))
    assert (pair.statistic, pair.p) == approx((6 / 5**0.5, 1 - (1 - 0.00729) ** 3), abs=1e-4)


def test_three_windows_a_side_prove_nothing():
    assert classical_tests.kruskal(list(np.arange(6.0).reshape(2, 3))).p == approx(0.1)


def test_dunn_with_ties_agrees_with_kruskal_wallis_for_two_groups():
    groups = [np.array([1.0, 1, 2, 3]), np.array([2.0, 3, 3, 4, 4])]
    z = classical_tests.dunn_sidak(groups)[0, 1].statistic
    assert z**2 == approx(classical_tests.kruskal(groups).statistic)


@pytest.mark.parametrize(
    ("attempt", "why"),
    [
        (lambda: classical_tests.paired(np.arange(5.0)), "there are 5"),
        (lambda: classical_tests.paired(np.zeros(8)), "no patient's value changed"),
        (lambda: classical_tests.friedman(np.ones((8, 3))), "no patient's value changed"),
        (lambda: classical_tests.spearman(np.zeros(8), np.arange(8.0)), "the same in every"),
        (lambda: classical_tests.kruskal([np.ones(4), np.ones(4)]), "the same value"),
    ],
)
def test_no_number_without_grounds(attempt, why):
    with pytest.raises(Untestable, match=why):
        attempt()


@pytest.mark.parametrize(("measure", "least_s", "most_s"), [("afr_hz", 2, 7), ("osp_hz", 18, 28)])
def test_windows_lie_apart_and_inside_their_phase(measure, least_s, most_s):
    metrics = [Metrics(bed="b", t=t, **{measure: t}) for t in range(1, 900)]
    phase = PhaseSummary(name="a", start_s=300, end_s=600)
    times = classical_tests.separate_values(metrics, phase, measure, Settings())
    starts, ends = times - most_s - 60, times - least_s
    assert len(times) == 4
    assert starts[0] >= 300 and times[-1] <= 600
    assert (starts[1:] >= ends[:-1]).all()


@pytest.mark.parametrize("sizes", [(3, 4), (3, 3, 4), (4, 5, 4)])
def test_kruskals_p_is_that_of_scipys_permutation_test(sizes):
    random = np.random.default_rng(0)
    groups = [random.integers(0, 6, size) + number for number, size in enumerate(sizes)]
    expected = stats.permutation_test(
        groups,
        lambda *each, axis: stats.kruskal(*each, axis=axis).statistic,
        alternative="greater",
        random_state=0,
    )
    assert classical_tests.kruskal(groups).p == pytest.approx(expected.pvalue)
