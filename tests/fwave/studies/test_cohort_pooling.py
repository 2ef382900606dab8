import json

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from benchmarks.pooling import Study, draw_phases, run
from dsp import PhaseSummary, Settings
from dsp.modulation.inference import Modulation
from fwave.studies import classical_tests, pooling
from fwave.studies.contrasts import modulation_contrast, paired, rate_contrast
from fwave.studies.patients import Patient
from fwave.studies.results import compare
from fwave.studies.tables import write_json


def phase(name="rest", **fields):
    return PhaseSummary(name=name, start_s=0, end_s=300, **fields)


def measured(amplitude_hz, spread_hz=0.04, **fields):
    found = Modulation(amplitude_hz**2, spread_hz**2, 60)
    return phase(
        modulation_hz=found.size_hz,
        modulation_p=found.p,
        modulation_floor_hz=found.floor_hz,
        **fields,
    )


@pytest.mark.parametrize("amplitude_hz", [0.0, 0.02, 0.1, 1e6])  # the last p underflows
def test_amplitude_and_noise_come_back_from_an_older_folder(amplitude_hz):
    found = pooling.Evidence.of([measured(amplitude_hz)])
    assert (found.raw_power[0], found.noise[0]) == approx((amplitude_hz**2, 0.04**2))


def test_stored_power_is_taken_as_it_is_beside_an_older_folder():
    stored = measured(
        0.1, modulation_raw_power_hz2=0.0123, modulation_noise_hz2=0.0017, modulation_degrees=37
    )
    found = pooling.Evidence.of([stored, measured(0.1)])
    assert found.raw_power == approx([0.0123, 0.01])
    assert found.noise == approx([0.0017, 0.0016])
    assert found.degrees == approx([37, 60])


@pytest.mark.parametrize("study", [Study(16, 0, 0), Study(16, 0.05, 0.05)])
def test_false_alarms_and_coverage_are_near_their_nominal_shares(study):
    (found, held), (changed, change_held) = run(study, 200)
    assert found > 0.8 if study.later_hz else 0.015 <= found <= 0.09
    assert 0.015 <= changed <= 0.09
    assert min(held, change_held) >= 0.91


def drawn(rng, power, shape, degrees=60):
    """Evidence of this true power, in patients with unequal floors."""
    noise = (0.04 * rng.lognormal(0, 0.35, shape)) ** 2
    along, across = np.sqrt(noise) * rng.normal(size=(2, *noise.shape))
    estimated = noise * rng.chisquare(degrees, shape) / degrees
    raw_power = (np.sqrt(power) + along) ** 2 + across**2
    return pooling.Evidence(raw_power, estimated, np.full(shape, degrees))


@pytest.mark.parametrize(
    ("patients", "degrees", "most"), [(16, 60, 0.058), (6, 16, 0.058), (16, 16, 0.068)]
)
def test_false_alarms_stay_low_although_the_noise_is_only_estimated(patients, degrees, most):
    cohorts = drawn(np.random.default_rng(0), 0, (100_000, patients), degrees)
    assert 0.045 < np.mean(pooling.p_of_no_modulation(cohorts) < 0.05) < most


def test_the_interval_holds_in_a_few_patients_who_cannot_show_how_they_differ():
    rng = np.random.default_rng(0)
    found = [pooling.modulation_of(drawn(rng, rng.exponential(0.08**2, 4), 4)) for _ in range(400)]
    assert np.mean([each.low <= 0.08 <= each.high for each in found]) > 0.93


def test_many_patients_who_agree_give_a_narrower_interval_than_as_many_who_differ():
    rng = np.random.default_rng(0)
    agree, differ = (
        pooling.modulation_of(drawn(rng, np.resize(powers, 40), 40))
        for powers in ([0.09], [0, 0, 0, 0.36])
    )
    assert agree.high - agree.low < 0.4 * (differ.high - differ.low)


@pytest.mark.parametrize("study", [Study(16, 0.3, 0.3), Study(6, 0, 0.15)])
def test_the_interval_of_a_difference_holds_where_the_modulation_is_large(study):
    _, (_, held) = run(study, 200)
    assert held >= 0.91


def test_a_large_cohort_reads_a_modulation_below_its_floors_without_bias():
    rng = np.random.default_rng(0)
    found = pooling.pooled_modulation(
        draw_phases(rng, np.full(3000, 0.03), np.full(3000, 0.04), 120)
    )
    assert found.value == approx(0.03, abs=0.004)


def test_an_interval_leaves_out_zero_exactly_when_p_is_small():
    rng = np.random.default_rng(1)
    for count in range(2, 30):
        earlier, later = (
            draw_phases(rng, np.full(count, size), np.full(count, 0.04), 300) for size in (0, 0.05)
        )
        pairs = list(zip(earlier, later, strict=True))
        for found in (pooling.pooled_modulation(later), modulation_contrast(paired(pairs))):
            assert found.low <= found.value <= found.high
            assert (found.low > 0 or found.high < 0) == (found.p < 0.05)


def test_a_noisy_patient_hardly_moves_the_group():
    clear = [measured(0.05, 0.01)] * 8
    found = pooling.pooled_modulation([*clear, measured(0.5, 0.3)])
    assert found.value == approx(pooling.pooled_modulation(clear).value, abs=0.001)


@pytest.mark.parametrize("degrees", [3, 4, 4.01])
def test_a_phase_whose_noise_is_hardly_known_has_no_say(degrees):
    clear = [measured(0.05, 0.01)] * 8
    unsure = measured(
        0.5, modulation_raw_power_hz2=0.25, modulation_noise_hz2=1e-4, modulation_degrees=degrees
    )
    found = pooling.pooled_modulation([*clear, unsure])
    assert found.value == approx(pooling.pooled_modulation(clear).value, abs=0.001)


def test_readings_of_nothing_do_not_rule_out_a_small_modulation():
    as_noise_gives = pooling.pooled_modulation([measured(0.04 * 2**0.5)] * 8)
    nothing = pooling.pooled_modulation([measured(0.0)] * 8)
    assert nothing.high == approx(as_noise_gives.high, rel=0.1)
    assert nothing.high > 0.03


def test_fewer_than_two_values_give_nothing():
    one = [measured(0.1, afr_hz=6, modulation_lag_deg=10), phase()]
    for phases in (one, []):
        pairs = [(each, each) for each in phases]
        assert pooling.pooled_modulation(phases) is None
        assert pooling.pooled_rate(phases) is None
        assert pooling.common_lag(phases) is None
        assert modulation_contrast(paired(pairs)) is None
        assert rate_contrast(paired(pairs)) is None


def test_rates_without_intervals_get_the_paired_t_test():
    changes = [1.2, 2.4, 1.3, 1.3, 0.0, 1.0, 1.8, 0.8, 4.6, 1.4]  # Student's sleep data
    found = rate_contrast(paired([(phase(afr_hz=5), phase(afr_hz=5 + x)) for x in changes]))
    assert (found.value, found.low, found.p) == approx((1.58, 0.7001, 0.002833), rel=1e-3)


def rate(hz, error_hz):
    return phase(afr_hz=hz, afr_low_hz=hz - 1.96 * error_hz, afr_high_hz=hz + 1.96 * error_hz)


def test_each_rate_weighs_by_its_variance_and_that_between_patients():
    # The rates' variance is 1 and their own is 0.36 on average, which leaves 0.64 between them.
    weights = 1 / (np.array([0.04, 0.04, 1]) + 0.64 + 0.04)  # with the median of their own
    found = pooling.pooled_rate([rate(5, 0.2), rate(6, 0.2), rate(7, 1)])
    assert found.value == approx(np.average([5, 6, 7], weights=weights), abs=1e-3)


def test_rates_that_agree_by_luck_keep_half_of_the_error_that_they_came_with():
    half_hz = stats.t.ppf(0.975, 3) * 0.3 / 4**0.5 / 2
    assert pooling.pooled_rate([rate(6, 0.3)] * 4).high == approx(6 + half_hz, abs=1e-3)
    change = rate_contrast(paired([(rate(6, 0.18), rate(7, 0.24))] * 4))  # together 0.3
    assert change.high == approx(1 + half_hz, abs=1e-3)


def test_a_rate_without_an_interval_gets_the_median_error():
    others = [rate(6, 0.1), rate(6.1, 0.2), rate(6.3, 0.6)]
    without, given = (pooling.pooled_rate([*others, x]) for x in (phase(afr_hz=7), rate(7, 0.2)))
    assert (without.value, without.low) == approx((given.value, given.low))


def test_the_interval_of_the_common_lag_holds_the_true_one():
    lags = np.random.default_rng(0).normal(90, 30, (500, 10))
    found = [pooling.common_lag([phase(modulation_lag_deg=x) for x in each]) for each in lags]
    assert np.mean([each.low < 90 < each.high for each in found]) == approx(0.95, abs=0.025)


def test_lags_are_averaged_round_the_circle():
    found = pooling.common_lag([phase(modulation_lag_deg=x) for x in (350, 0, 10, 20, 30)])
    assert found.value == approx(10)
    assert -20 < found.low < 0 < found.p < 0.01
    scattered = pooling.common_lag([phase(modulation_lag_deg=x) for x in (0, 100, 200, 300)])
    assert scattered.high - scattered.low == approx(360)


def test_wilcoxon_counts_only_the_patients_who_changed():
    outcome = classical_tests.paired(np.array([0, 0, 0, 0, 0, 0.1, 0.2, 0.3, 0.4, 9]))
    assert (outcome.test, outcome.n) == ("Wilcoxon", 5)


def test_the_json_gives_each_phase_and_difference_with_null_for_the_unknown(tmp_path):
    phases = (measured(0.02, afr_hz=6), measured(0.3, name="paced", afr_hz=6.5))
    patients = [Patient(str(number), tmp_path, Settings(), phases) for number in range(8)]
    write_json(compare(patients), tmp_path / "cohort.json")
    document = json.loads((tmp_path / "cohort.json").read_text(encoding="utf-8"))
    (rest, paced), (change,) = document["pooled"], document["differences"]
    assert (rest["phase"], rest["patients"], rest["modulation_hz"]) == ("rest", 8, 0)
    assert paced["modulation_low_hz"] < 0.3 < paced["modulation_high_hz"]
    assert paced["modulation_lag_deg"] is None
    assert (change["later"], change["afr_hz"]) == ("paced", approx(0.5))
    assert change["modulation_p"] < 0.05
