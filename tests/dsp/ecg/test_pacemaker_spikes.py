"""Pacing spikes are found and cut out, and nothing else is."""

import numpy as np
import pytest
from scipy import signal

from tests.dsp.ecg_runs import beat_times, noise, run_ecg, waves
from tests.dsp.runs import patient


@pytest.mark.parametrize("fs", [200, 256.41, 360, 1000, 2000])
def test_every_paced_beat_has_its_spike(fs):
    simulation = patient(20, fs=fs, rhythm="paced", ventricular_ectopy=0)
    run, beats = run_ecg(simulation.samples, fs), beat_times(simulation)
    lead_s = beats[(beats > 1) & (beats < 19), None] - run.spikes_s
    assert (((lead_s > 0.06) & (lead_s < 0.09)).sum(axis=1) == 1).all()
    assert len(run.spikes_s) <= len(beats)
    assert run.errors(beats) == (0, 0)


def test_a_spike_leaves_no_trace_wherever_it_falls_in_the_second():
    clean = noise(5, 64, 1000, leads=2)
    spiked, starts = clean.copy(), 1001 * np.arange(1, 63) - 40
    for start in starts:
        spiked[start : start + 6] += np.outer([0.4, 1, 0.6, -0.15, -0.08, -0.03], [3e3, -9e3])
    run = run_ecg(spiked, 1000)
    np.testing.assert_allclose(run.spikes_s, starts / 1000, atol=0.005)
    assert np.abs(run.values - run_ecg(clean, 1000).values).max() < 20
    assert run.beats_s == []


@pytest.mark.parametrize("pulse", [(-600, 1500, -600), (-600, 1500, 1500, -600)], ids=str)
def test_a_spike_that_rings_is_cut_out(pulse):
    """Bedside monitors draw the spike at 125 Hz, and their export doubles the rate."""
    drawn, starts = np.zeros((30 * 125, 1)), np.arange(150, 3600, 100)
    drawn[starts[:, None] + np.arange(len(pulse)), 0] = pulse
    clean = noise(5) + waves(starts / 125 + 0.09, 0.025, -800)
    run = run_ecg(clean + signal.resample_poly(drawn, 2, 1), 250)
    np.testing.assert_allclose(run.spikes_s, starts / 125 + 0.01, atol=0.01)
    assert np.abs(run.values - run_ecg(clean).values).max() < 0.1 * max(pulse)


def test_a_spike_that_peaks_a_sample_apart_in_two_leads_is_always_cut():
    times_s = np.arange(1.5, 29)
    leads = [waves(times_s + late / 360, 0.0035, uv, fs=360) for late, uv in [(0, 1000), (1, 2500)]]
    run = run_ecg(np.hstack(leads) + noise(20, fs=360, leads=2), 360)
    assert len(run.spikes_s) == len(times_s)


def test_a_t_wave_as_steep_as_its_paced_complex_is_no_beat():
    times_s = np.arange(0.5, 30, 0.857)
    parts = [(0, 0.002, 3000), (0.1, 0.025, -900), (0.42, 0.022, 650)]
    ecg = sum(waves(times_s + at_s, *wave, fs=500) for at_s, *wave in parts) + noise(5, fs=500)
    assert run_ecg(ecg, 500).errors(times_s + 0.1) == (0, 0)


def test_deep_q_and_s_waves_are_no_ringing():
    times_s = np.arange(0.5, 30, 0.613)
    beats = sum(
        waves(times_s + at, 0.007, uv) for at, uv in [(-0.02, -700), (0, 2000), (0.02, -900)]
    )
    assert run_ecg(beats + noise(5)).spikes_s == []


@pytest.mark.parametrize("fs", [125, 200, 250, 360])
def test_narrow_beats_hum_and_muscle_are_not_spikes(fs):
    narrow = waves(np.arange(0.5, 30, 0.613), 0.007, 2000, fs=fs) + noise(5, fs=fs)
    assert run_ecg(narrow, fs).spikes_s == []
    for trait in ({"mains_uv": 1000}, {"muscle_uv": 200}):
        assert run_ecg(patient(20, fs=fs, **trait).samples, fs).spikes_s == []


@pytest.mark.parametrize("fs", [125, 256.41, 1000])
def test_native_samples_keep_their_numbers(fs):
    samples = patient(6, fs=fs).samples
    pieces = run_ecg(samples, fs).native
    ends = np.cumsum([len(piece.values) for piece in pieces])
    assert [piece.start for piece in pieces] == [0, *ends[:-1]]
    joined = np.concatenate([piece.values for piece in pieces])
    np.testing.assert_allclose(joined, samples[: len(joined)] - samples[0], atol=0.01)
