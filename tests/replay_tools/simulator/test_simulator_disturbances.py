"""What else breathing changes is in the samples at the stated size and time."""

import numpy as np
import pytest
from scipy.signal import periodogram

from replay_tools.simulator import Patient, Simulator, simulate

BASE = {"fs": 125, "leads": ("II",), "resp_channel": True}
EVERYTHING = {
    "resp_motion_uv": 20,
    "resp_muscle_uv": 20,
    "resp_rr_swing": 0.2,
    "resp_ectopy": 1,
    "resp_t_scaling": 0.2,
    "resp_fwave_scaling": 0.2,
    "belt_slips_per_min": 20,
}


def added_by(duration_s, **fields):
    """The undisturbed run, and what the fields add to its samples."""
    plain = simulate(Patient(**BASE), duration_s)
    return plain, simulate(Patient(**BASE, **fields), duration_s).samples - plain.samples


def volume_at_beats(run):
    return np.interp([beat.time_s for beat in run.beats], run.time_s, np.sin(run.resp_phase_rad))


def test_motion_has_its_size_above_3_hz_a_bump_near_5_hz_and_comes_on_breathing_in():
    run, added = added_by(400, resp_motion_uv=20)
    motion = added[:, 0]
    hz, power = periodogram(motion, run.fs)
    assert np.sqrt(power[hz > 3].sum() * hz[1]) == pytest.approx(20, rel=0.15)
    assert power[hz < 4].sum() > 0.7 * power.sum()
    assert power[abs(hz - 5) < 0.5].mean() > 3 * power[abs(hz - 7) < 0.5].mean()
    assert abs(motion[np.cos(run.resp_phase_rad) < -0.1]).max() < 1e-6


def test_muscle_noise_has_its_size_and_comes_on_breathing_in():
    plain = simulate(Patient(**BASE, muscle_uv=0), 200)
    tense = simulate(Patient(**BASE, muscle_uv=0, resp_muscle_uv=25), 200)
    muscle = (tense.samples - plain.samples)[:, 0]
    assert muscle.std() == pytest.approx(25, rel=0.25)
    assert abs(muscle[np.cos(plain.resp_phase_rad) < -0.1]).max() < 1e-6


def test_full_lungs_shorten_rr_in_af_by_the_given_share():
    run = simulate(Patient(**BASE, resp_rr_swing=0.2, ventricular_ectopy=0), 400)
    rr_s = np.diff([beat.time_s for beat in run.beats])
    slope_s, mean_s = np.polyfit(volume_at_beats(run)[:-1], rr_s, 1)
    assert slope_s / mean_s == pytest.approx(-0.2, abs=0.04)


@pytest.mark.parametrize("favour", [1, -1])
def test_ectopy_favours_one_part_of_the_breath(favour):
    run = simulate(Patient(**BASE, resp_ectopy=favour, ventricular_ectopy=0.2), 200)
    ectopic = np.array([beat.kind == "ventricular" for beat in run.beats])
    assert favour * volume_at_beats(run)[:-1][ectopic[1:]].mean() > 0.25


def test_t_waves_grow_with_full_lungs_and_the_qrs_does_not():
    run, added = added_by(30, resp_t_scaling=0.2)
    rows = np.array([round(b.time_s * run.fs) for b in run.beats[:-1] if b.kind == "normal"])
    in_t = rows + round(0.24 * run.fs)
    assert np.corrcoef(added[in_t, 0], np.sin(run.resp_phase_rad[in_t]))[0, 1] > 0.9
    assert np.median(abs(added[rows, 0])) < 0.05 * np.median(abs(added[in_t, 0]))


def test_fwaves_grow_with_full_lungs_by_the_given_share():
    plain = simulate(Patient(**BASE, resp_wander=0), 20)
    scaled = simulate(Patient(**BASE, resp_wander=0, resp_fwave_scaling=0.3), 20)
    expected = plain.fwaves_uv[:, 0] * (1 + 0.3 * np.sin(plain.resp_phase_rad))
    np.testing.assert_allclose(scaled.fwaves_uv[:, 0], expected, atol=0.1)


def test_a_belt_slips_about_as_often_as_asked_and_leaves_the_ecg_alone():
    _, added = added_by(600, belt_slips_per_min=30)
    assert np.sum(abs(np.diff(added[:, 1])) > 50) == pytest.approx(300, abs=3 * np.sqrt(300))
    assert not added[:, 0].any()


def test_the_highest_frequency_comes_the_given_lag_after_the_end_of_breathing_in():
    run = simulate(Patient(**BASE, afr_wander_hz=0, modulation_lag_deg=200), 10)
    since_full_deg = np.degrees(run.resp_phase_rad[run.frequency_hz.argmax()]) - 90
    assert since_full_deg % 360 == pytest.approx(200, abs=2)


def test_no_disturbance_changes_the_true_frequency_or_depends_on_the_reads():
    patient = Patient(**BASE, **EVERYTHING)
    run, simulator = simulate(patient, 8), Simulator(patient)
    np.testing.assert_array_equal(run.frequency_hz, simulate(Patient(**BASE), 8).frequency_hz)
    np.testing.assert_array_equal(run.samples, np.vstack([simulator.read(40) for _ in range(25)]))
