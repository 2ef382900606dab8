"""Noise that follows breathing must not read as a modulation, and must be named."""

import numpy as np
import pytest
from scipy import signal

from dsp import Analyzer, Cue
from tests.dsp.runs import analyse, patient

SECONDS = 240


def breathing(seed, **traits):
    return patient(SECONDS, fs=200, seed=seed, resp_channel=True, resp_rate_hz=0.1, **traits)


def with_noise(simulation, band_hz, size_uv, until_s=SECONDS):
    """Bursts of noise on every lead, while the patient breathes in."""
    rng, rows = np.random.default_rng(0), len(simulation.samples)
    band = signal.butter(2, band_hz, "band", fs=simulation.fs, output="sos")
    noise = signal.sosfilt(band, rng.normal(size=(rows, 2)), axis=0)
    bursts = np.exp(0.5 * rng.normal(size=SECONDS)).repeat(round(simulation.fs))
    inhaling = np.maximum(0, np.cos(simulation.resp_phase_rad)) * (simulation.time_s < until_s)
    simulation.samples[:, :2] += size_uv * noise / noise.std() * (bursts * inhaling)[:, None]
    return simulation


def test_motion_in_step_is_named_and_is_not_taken_for_a_modulation():
    cases = (with_noise(breathing(seed, modulation_hz=0), (1, 5), 70) for seed in range(6))
    phases = [analyse(case).summary for case in cases]
    assert sum(phase.modulation_p < 0.05 for phase in phases) <= 1
    assert all("tape the cables" in phase.modulation_caution for phase in phases)


def test_the_live_caution_leaves_once_the_cable_is_taped_down():
    metrics = analyse(with_noise(breathing(0), (1, 5), 70, until_s=120)).metrics
    assert "tape the cables" in metrics[120].modulation_caution
    assert metrics[-1].modulation_caution is None
    assert "modulation_caution" not in metrics[-1].withheld


def test_muscle_noise_in_step_is_named():
    phase = analyse(with_noise(breathing(0), (15, 60), 50)).summary
    assert "muscle" in phase.modulation_caution


@pytest.mark.parametrize("lag_deg", [0, 100, 250])
def test_the_lag_and_the_picture_of_one_breath_show_where_the_frequency_peaks(lag_deg):
    phase = analyse(breathing(1, modulation_hz=0.4, modulation_lag_deg=lag_deg)).summary
    assert phase.modulation_caution is None
    assert abs((phase.modulation_lag_deg - lag_deg + 180) % 360 - 180) < 15
    truth_hz = 0.4 * np.cos(np.radians(np.arange(0, 360, 30) - lag_deg))
    assert np.mean(abs(phase.breath_cycle_hz - truth_hz) < phase.breath_cycle_margin_hz) > 0.8
    assert max(phase.breath_cycle_margin_hz) < 0.35


def test_there_is_no_lag_without_a_modulation_or_from_the_ecg_alone():
    still = analyse(breathing(1, modulation_hz=0)).summary
    assert (still.modulation_lag_deg, still.withheld["modulation_lag_deg"]) == (
        None,
        "no modulation was detected",
    )
    unbelted = analyse(breathing(1, modulation_hz=0.4), use_resp_sensor=False).summary
    assert (unbelted.modulation_p < 0.05, unbelted.modulation_lag_deg) == (True, None)


def test_a_change_of_phase_does_not_pass_for_a_cure():
    noisy = with_noise(breathing(0), (1, 5), 70)
    analyzer = Analyzer(noisy.fs, noisy.channels)
    analyzer.cue(Cue(120, "phase", "paced"))
    assert all(each.modulation_caution for each in analyzer.push(noisy.samples)[115:200])
