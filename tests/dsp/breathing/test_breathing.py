import numpy as np
import pytest

from replay_tools.simulator import Patient, Simulator
from tests.dsp.runs import analyse, patient, rows

STILL = {"resp_rotation_deg": 0, "resp_scaling": 0}


@pytest.mark.parametrize("rate_hz", [0.08, 0.125, 0.3, 0.48])
def test_one_lead_at_125_hz_gives_the_rate(rate_hz):
    simulation = patient(110, ("II",), 125, resp_rate_hz=rate_hz, resp_wander=0.01)
    for metrics in analyse(simulation).metrics[80:]:
        assert metrics.resp_rate_hz == pytest.approx(rate_hz, abs=0.02)
        assert metrics.resp_source == "ecg"


@pytest.mark.parametrize("method", ["slope_range", "envelope"])
def test_the_papers_methods_give_the_rate_and_a_signal(method):
    simulation = patient(150, rhythm="paced", heart_rate_bpm=60, resp_wander=0.01, resp_scaling=0.1)
    summary = analyse(simulation, respiration=method).summary
    assert summary.resp_rate_hz == pytest.approx(0.2, abs=0.01)
    assert summary.osp_hz > 0.15


def test_beats_that_do_not_follow_breathing_give_next_to_no_rate():
    runs = [analyse(patient(150, seed=seed, **STILL)) for seed in range(4)]
    assert np.mean([m.resp_rate_hz is not None for run in runs for m in run.metrics[40:]]) < 0.15


def test_ectopic_beats_do_not_disturb_the_rate():
    run = analyse(patient(110, ventricular_ectopy=0.35, resp_wander=0.01))
    assert all(m.resp_rate_hz == pytest.approx(0.2, abs=0.02) for m in run.metrics[80:])


def test_the_signal_keeps_its_sign_and_true_time():
    simulation = patient(240)
    found = analyse(simulation).trace("breathing").reshape(-1)[200:1150].reshape(-1, 190)
    turns = np.exp(-1j * simulation.resp_phase_rad[::50][200:1150]).reshape(-1, 190)
    lags = np.nansum(found * turns, axis=1)
    assert np.abs(np.angle(lags / lags[0])).max() < 0.4


@pytest.mark.parametrize("failure", ["missing", "flat", "noise"])
def test_a_sensor_takes_over_while_it_is_sound(failure):
    simulation = patient(200, resp_channel=True)
    failed = simulation.samples[rows(simulation, 80, 140), -1]
    noise = np.random.default_rng(0).normal(0, 30 * failed.std(), len(failed))
    failed[:] = {"missing": np.nan, "flat": 0.3, "noise": noise}[failure]
    metrics = analyse(simulation).metrics
    assert [metrics[t].resp_source for t in (70, 135, 195)] == ["sensor", "ecg", "sensor"]
    assert all(
        m.resp_rate_hz == pytest.approx(0.2, abs=0.04) for m in metrics[40:] if m.resp_rate_hz
    )


def test_a_new_rate_is_followed():
    simulator = Simulator(Patient(fs=250, leads=("II", "V1"), resp_rate_hz=0.28))
    simulator.pace_breathing(0.1, at_s=100)
    metrics = analyse(simulator.read_with_truth(250 * 170)).metrics
    assert metrics[-1].resp_rate_hz == pytest.approx(0.1, abs=0.015)


def test_breaths_so_deep_that_they_split_the_class_still_give_the_rate():
    traits = {
        "resp_rotation_deg": 20,
        "resp_scaling": 0.3,
        "resp_rate_hz": 0.1,
        "resp_wander": 0.01,
    }
    run = analyse(patient(120, ("III", "V1"), ventricular_ectopy=0, **traits))
    assert np.mean([beat.kind == "dominant" for beat in run.beats]) < 0.9
    assert all(m.resp_rate_hz == pytest.approx(0.1, abs=0.015) for m in run.metrics[80:])
