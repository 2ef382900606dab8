"""The samples hold what the patient and the truth say they do."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.signal import hilbert

from replay_tools.simulator import LEADS, Patient, simulate

QUIET = {"noise_uv": 0, "muscle_uv": 0, "baseline_uv": 0}
STILL = {"resp_rotation_deg": 0, "resp_scaling": 0, "beat_variation": 0}
BARE = {**QUIET, "fwave_uv": 0, "ventricular_ectopy": 0}


def beat_times_s(run):
    return np.array([beat.time_s for beat in run.beats])


def around_beats(run, start_s, end_s):
    """The first channel around each beat but the first and last, shaped (beats, rows)."""
    rows = np.rint(beat_times_s(run)[1:-1, None] * run.fs).astype(int)
    return run.samples[rows + np.arange(round(start_s * run.fs), round(end_s * run.fs)), 0]


def test_limb_leads_obey_einthoven_and_goldberger_through_noise():
    one, two, three, avr, avl, avf = simulate(Patient(mains_uv=50), 3).samples.T[:6]
    expected = [two - one, -(one + two) / 2, one - two / 2, two - one / 2]
    np.testing.assert_allclose([three, avr, avl, avf], expected, atol=1e-9)


def test_true_fwaves_are_the_ones_in_the_samples():
    run, without = simulate(Patient(), 5), simulate(Patient(fwave_uv=0), 5)
    np.testing.assert_allclose(run.samples - run.fwaves_uv, without.samples, atol=1e-9)


def test_fwaves_turn_at_the_true_frequency_with_the_given_size():
    run = simulate(Patient(fs=250, leads=("V1",), fwave_unshared=0, fwave_wander=0), 60)
    true_phase = 2 * np.pi * np.cumsum(run.frequency_hz) / run.fs
    sizes_uv = [
        2 * abs(np.mean(run.fwaves_uv[:, 0] * np.exp(-1j * k * true_phase))) for k in (1, 2)
    ]
    assert sizes_uv[0] == pytest.approx(70, rel=0.02)
    assert 15 < sizes_uv[1] < 35


def test_frequency_is_a_lagged_modulation_plus_wander_with_a_short_memory():
    run = simulate(Patient(fs=125), 400)
    lagged = run.resp_phase_rad - np.radians(60)
    basis = np.column_stack([np.ones_like(lagged), np.sin(lagged), np.cos(lagged)])
    fit = np.linalg.lstsq(basis, run.frequency_hz)[0]
    np.testing.assert_allclose(fit, [6.5, 0.25, 0], atol=0.07)
    wander_hz, lag = run.frequency_hz - basis @ fit, round(0.3 * run.fs)
    assert wander_hz.std() == pytest.approx(0.45, rel=0.1)
    assert np.corrcoef(wander_hz[lag:], wander_hz[:-lag])[0, 1] == pytest.approx(0.37, abs=0.08)


def test_fwaves_are_largest_in_v1_and_differ_between_leads():
    fwaves_uv = simulate(Patient(fs=125), 60).fwaves_uv
    assert LEADS[fwaves_uv.std(axis=0).argmax()] == "V1"
    v1, v5 = hilbert(fwaves_uv[:, [6, 10]], axis=0).T
    assert abs(np.angle(np.vdot(v1, v5))) > 0.5
    assert np.linalg.matrix_rank(fwaves_uv, rtol=0.01) == 8


@pytest.mark.parametrize(
    ("rhythm", "low", "high"), [("af", 0.18, 0.32), ("paced", 0, 0.003), ("sinus", 0.005, 0.03)]
)
def test_each_rhythm_has_the_given_rate_and_its_own_irregularity(rhythm, low, high):
    run = simulate(Patient(fs=125, rhythm=rhythm, heart_rate_bpm=90, ventricular_ectopy=0), 150)
    rr_s = np.diff(beat_times_s(run))
    assert 60 / rr_s.mean() == pytest.approx(90, rel=0.05)
    assert low < rr_s.std() / rr_s.mean() < high


def test_beat_times_are_the_r_peaks():
    beats = around_beats(simulate(Patient(leads=("II",), **BARE), 20), -0.1, 0.1)
    assert np.all(abs(beats.argmax(axis=1) - 50) <= 2)


def test_only_sinus_rhythm_has_p_waves_and_it_has_no_fwaves():
    sinus, af = (simulate(Patient(rhythm=r, leads=("II",), **BARE), 20) for r in ("sinus", "af"))
    assert np.median(around_beats(sinus, -0.17, -0.14)) > 60
    assert np.median(around_beats(af, -0.17, -0.14)) < 10
    run = simulate(Patient(rhythm="sinus"), 2)
    assert not run.fwaves_uv.any()
    assert np.isnan(run.frequency_hz).all()


def test_sinus_arrhythmia_speeds_the_heart_with_full_lungs():
    run = simulate(Patient(rhythm="sinus", sinus_arrhythmia=0.1, **BARE), 40)
    times_s = beat_times_s(run)
    volume = np.interp(times_s[:-1], run.time_s, np.sin(run.resp_phase_rad))
    assert np.corrcoef(volume, np.diff(times_s))[0, 1] < -0.9


@pytest.mark.parametrize("kind", ["ventricular", "atrial"])
def test_ectopic_beats_come_early(kind):
    run = simulate(Patient(fs=125, rhythm="sinus", ventricular_ectopy=0.2, atrial_ectopy=0.2), 60)
    coupling_s = [b.time_s - a.time_s for a, b in pairwise(run.beats) if b.kind == kind]
    assert len(coupling_s) > 4
    assert max(coupling_s) < 0.9 * 0.8


def test_qt_is_shorter_at_a_faster_rate():
    def t_peak_s(bpm):
        run = simulate(Patient(rhythm="sinus", heart_rate_bpm=bpm, leads=("II",), **BARE), 10)
        return 0.1 + around_beats(run, 0.1, 0.35).mean(axis=0).argmax() / run.fs

    assert t_peak_s(100) / t_peak_s(50) == pytest.approx(np.sqrt(0.5), rel=0.05)


def test_sampled_pacing_spikes_differ_between_beats_that_are_alike():
    run = simulate(Patient(rhythm="paced", leads=("II",), **BARE, **STILL), 30)
    spikes_uv = abs(around_beats(run, -0.085, -0.065)).max(axis=1)
    qrs_uv = abs(around_beats(run, -0.02, 0.02)).max(axis=1)
    assert spikes_uv.std() / spikes_uv.mean() > 0.05
    assert qrs_uv.std() / qrs_uv.mean() < 0.005


def test_breathing_shows_in_the_qrs_and_in_the_sensor():
    run = simulate(Patient(leads=("V5",), resp_channel=True, **BARE), 60)
    volume = np.sin(run.resp_phase_rad)
    assert np.corrcoef(volume, run.samples[:, 1])[0, 1] > 0.98
    at_beats = np.interp(beat_times_s(run)[1:-1], run.time_s, volume)
    assert np.corrcoef(at_beats, np.ptp(around_beats(run, -0.05, 0.05), axis=1))[0, 1] < -0.8


@pytest.mark.parametrize(
    ("field", "rms_uv"),
    [("noise_uv", 40), ("muscle_uv", 40), ("baseline_uv", 40), ("mains_uv", 40 / np.sqrt(2))],
)
def test_each_noise_has_its_stated_size_in_lead_two(field, rms_uv):
    clean, noisy = (
        simulate(Patient(fs=125, leads=("II",), **QUIET | {field: size}), 120) for size in (0, 40)
    )
    assert np.std(noisy.samples - clean.samples) == pytest.approx(rms_uv, rel=0.3)
