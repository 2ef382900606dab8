"""Every heartbeat is found, and where there is no heart there are no beats."""

import numpy as np
import pytest

from tests.dsp.ecg_runs import beat_times, noise, run_ecg, waves
from tests.dsp.runs import patient, rows

TIMES = np.arange(0.5, 30, 1.03)
CLOCK = np.arange(7500)[:, None] / 250


def qrs(times_s, height_uv=1000):
    return waves(times_s, 0.01, height_uv) + noise(5)


@pytest.mark.parametrize("gain", [1, -1, 0.2, 5])
@pytest.mark.parametrize(
    "traits",
    [
        {"fs": 125, "leads": ("II",)},
        {"heart_rate_bpm": 160},
        {"heart_rate_bpm": 35, "rhythm": "sinus"},
        {"ventricular_ectopy": 0.3},
        {"muscle_uv": 60, "baseline_uv": 500, "mains_uv": 500},
        {"fwave_uv": 150},
    ],
    ids=str,
)
def test_every_beat_is_found(traits, gain):
    simulation = patient(30, **traits)
    run = run_ecg(gain * simulation.samples, simulation.fs)
    assert run.errors(beat_times(simulation)) == (0, 0)
    assert (np.diff(run.beats_s) > 0).all()


@pytest.mark.parametrize("gain", [0.2, 5])
def test_a_sudden_change_of_gain_is_soon_followed(gain):
    simulation = patient(35)
    simulation.samples[rows(simulation, 15, 35)] *= gain
    assert run_ecg(simulation.samples).errors(beat_times(simulation), 22) == (0, 0)


def test_noise_on_one_lead_costs_no_beat():
    simulation = patient(30)
    simulation.samples[rows(simulation, 10, 20), :1] += noise(1000, 10)
    assert run_ecg(simulation.samples).errors(beat_times(simulation)) == (0, 0)


@pytest.mark.parametrize("after_s", [0.28, 0.4])
def test_tall_t_waves_are_not_beats(after_s):
    assert run_ecg(qrs(TIMES) + waves(TIMES + after_s, 0.045, 1000)).errors(TIMES) == (0, 0)


def test_blocked_p_waves_leave_a_pause():
    conducted = TIMES[(TIMES < 14) | (TIMES > 22)]
    assert run_ecg(qrs(conducted) + waves(TIMES - 0.18, 0.022, 200)).errors(conducted) == (0, 0)


def test_small_beats_are_found_beside_large_ectopics():
    ectopic = TIMES + 0.45
    run = run_ecg(qrs(TIMES, 700) + waves(ectopic, 0.025, -3000))
    assert run.errors([*TIMES, *ectopic]) == (0, 0)


def test_ventricular_tachycardia_is_counted():
    slow, fast = TIMES[TIMES < 10], np.arange(10.4, 30, 0.3)
    ecg = qrs(slow) + waves(fast, 0.03, 1500) - waves(fast + 0.13, 0.05, 700)
    assert run_ecg(ecg).errors([*slow, *fast]) == (0, 0)


@pytest.mark.parametrize(
    "samples",
    [
        noise(10),
        noise(500, leads=3),
        1000 * np.sin(2 * np.pi * 50 * CLOCK) + noise(10),
        1000 * np.sin(2 * np.pi * 10 * CLOCK) + noise(5),
        1000 * np.sin(2 * np.pi * 1.2 * CLOCK) + noise(5),
        patient(30, fwave_uv=120).fwaves_uv + noise(5),
    ],
    ids=["quiet", "noise", "hum", "fast sine", "slow sine", "f-waves"],
)
def test_no_heart_gives_no_beats(samples):
    assert run_ecg(samples).beats_s == []


def test_the_beats_stop_when_the_heart_does():
    beating = TIMES[TIMES < 12]
    ecg = np.concatenate([qrs(beating), noise(10, 150)])
    assert run_ecg(ecg).errors(beating) == (0, 0)


@pytest.mark.parametrize(
    "others_s", [TIMES - 0.28, TIMES[8::4] + 0.55], ids=["sharp P waves", "artefacts between beats"]
)
def test_a_small_sharp_wave_is_mostly_known_by_the_beat_after_it(others_s):
    # Not always: a wave that must be decided before that beat has arrived passes for a beat.
    missed, false = run_ecg(qrs(TIMES) + waves(others_s, 0.011, 400)).errors(TIMES)
    assert missed == 0
    assert false <= len(others_s) / 3
