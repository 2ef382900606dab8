"""Pacing spikes are found and cut out, and nothing else is."""

import numpy as np
import pytest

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
