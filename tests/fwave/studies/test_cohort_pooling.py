import json

import numpy as np
import pytest
from pytest import approx

from benchmarks.pooling import Study, draw_phases, run
from dsp import PhaseSummary, Settings
from dsp.modulation.inference import Modulation
from fwave.studies import classical_tests, pooling
from fwave.studies.patients import Cohort, Patient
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
def test_amplitude_and_noise_come_back_from_the_released_fields(amplitude_hz):
    found = pooling.Evidence.of([measured(amplitude_hz)])
    assert (found.raw_power[0], found.noise[0]) == approx((amplitude_hz**2, 0.04**2))


@pytest.mark.parametrize("study", [Study(16, 0, 0), Study(16, 0.05, 0.05)])
def test_false_alarms_and_coverage_are_near_their_nominal_shares(study):
    (found, held), (changed, change_held) = run(study, 200)
    assert found > 0.8 if study.later_hz else 0.015 <= found <= 0.09
    assert 0.015 <= changed <= 0.09
    assert min(held, change_held) >= 0.91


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
        for found in (pooling.pooled_modulation(later), pooling.modulation_difference(pairs)):
            assert found.low <= found.value <= found.high
            assert (found.low > 0 or found.high < 0) == (found.p < 0.05)


def test_a_noisy_patient_hardly_moves_the_group():
    clear = [measured(0.05, 0.01)] * 8
    found = pooling.pooled_modulation([*clear, measured(0.5, 0.3)])
    assert found.value == approx(pooling.pooled_modulation(clear).value, abs=0.001)


def test_readings_of_nothing_do_not_rule_out_a_small_modulation():
    assert pooling.pooled_modulation([measured(0.0)] * 8).high > 0.03


def test_fewer_than_two_values_give_nothing():
    one = [measured(0.1, afr_hz=6, modulation_lag_deg=10), phase()]
    for phases in (one, []):
        pairs = [(each, each) for each in phases]
        assert pooling.pooled_modulation(phases) is None
        assert pooling.pooled_rate(phases) is None
        assert pooling.common_lag(phases) is None
        assert pooling.modulation_difference(pairs) is None
        assert pooling.rate_difference(pairs) is None


def test_rates_without_intervals_get_the_paired_t_test():
    changes = [1.2, 2.4, 1.3, 1.3, 0.0, 1.0, 1.8, 0.8, 4.6, 1.4]  # Student's sleep data
    found = pooling.rate_difference([(phase(afr_hz=5), phase(afr_hz=5 + x)) for x in changes])
    assert (found.value, found.low, found.p) == approx((1.58, 0.7001, 0.002833), rel=1e-3)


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
    write_json(Cohort(patients), tmp_path / "cohort.json")
    document = json.loads((tmp_path / "cohort.json").read_text(encoding="utf-8"))
    (rest, paced), (change,) = document["pooled"], document["differences"]
    assert (rest["phase"], rest["patients"], rest["modulation_hz"]) == ("rest", 8, 0)
    assert paced["modulation_low_hz"] < 0.3 < paced["modulation_high_hz"]
    assert paced["modulation_lag_deg"] is None
    assert (change["later"], change["afr_hz"]) == ("paced", approx(0.5))
    assert change["modulation_p"] < 0.05
