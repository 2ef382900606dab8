"""One bad lead does not outvote a good one."""

import numpy as np
import pytest

from dsp import InputError
from replay_tools.simulator import Patient, simulate
from tests.dsp.ecg_runs import beat_times, noise, run_ecg, waves

TIMES = np.arange(0.5, 30, 0.8)


@pytest.mark.parametrize("seed", range(3))
def test_a_loose_electrode_beside_a_good_lead_costs_few_beats(seed):
    simulation = simulate(
        Patient(seed=seed, fs=250, leads=("II", "V1"), loose_steps_per_min=30), 60
    )
    true_s = beat_times(simulation)
    assert sum(run_ecg(simulation.samples[:, 1:]).errors(true_s)) > 10
    assert sum(run_ecg(simulation.samples).errors(true_s)) <= 2


@pytest.mark.parametrize("left", [0.02, 0.1])
def test_a_quiet_lead_that_loses_its_qrs_hides_no_beat(left):
    faded = (TIMES > 14) & (TIMES < 20)
    bad = waves(TIMES, 0.01, np.where(faded, left, 1) * 1000)
    ecg = np.hstack([waves(TIMES, 0.01, 1000), bad]) + noise(np.array([60, 5]), leads=2)
    assert run_ecg(ecg).errors(TIMES) == (0, 0)


def test_an_ectopic_beat_that_is_small_in_one_lead_is_found():
    ectopic = TIMES[8::5] + 0.42
    ecg = waves(TIMES, 0.01, 1000) + waves(ectopic, 0.025, 1) * [-2500, 200] + noise(5, leads=2)
    assert run_ecg(ecg).errors([*TIMES, *ectopic]) == (0, 0)


def test_a_simulated_loose_electrode_spoils_only_the_leads_that_use_it():
    leads = ("I", "II")
    firm = simulate(Patient(leads=leads), 20).samples
    loose = simulate(Patient(leads=leads, loose_electrode="LL", loose_steps_per_min=60), 20).samples
    assert np.allclose(loose[:, 0], firm[:, 0])
    assert np.abs(loose[:, 1] - firm[:, 1]).max() > 2000


def test_an_unknown_electrode_is_refused():
    with pytest.raises(InputError, match="choose from RA"):
        Patient(loose_electrode="II")
