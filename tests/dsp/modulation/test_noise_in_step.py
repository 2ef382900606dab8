"""Noise that follows breathing must not read as a modulation, and must be named."""

import numpy as np
import pytest
from scipy import signal

from dsp import Analyzer, Cue
from dsp.modulation.artefact import NoiseInStep
from dsp.modulation.inference import Modulation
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


def test_muscle_noise_in_step_is_named_if_it_reaches_the_fwaves():
    tense = breathing(0, modulation_hz=0, fwave_uv=15, muscle_uv=30, resp_muscle_uv=80)
    assert "muscle" in analyse(tense, known_af=True).summary.modulation_caution
    above_them = with_noise(breathing(0, modulation_hz=0), (15, 60), 50)
    assert analyse(above_them).summary.modulation_caution is None


def test_the_same_motion_matters_beside_small_fwaves_and_not_beside_large_ones():
    small, large = (
        analyse(breathing(0, modulation_hz=0, resp_motion_uv=8, fwave_uv=size_uv)).summary
        for size_uv in (40, 160)
    )
    assert f"could explain about {small.modulation_artefact_hz:.2f} Hz" in small.modulation_caution
    assert large.modulation_caution is None
    assert 0 < large.modulation_artefact_hz < small.modulation_artefact_hz / 5


def test_the_artefact_is_of_the_size_that_a_tone_in_step_really_adds():
    """Motion with a peak just under the f-waves, and too steady for its effect to be learnt."""
    clean, moved = (
        breathing(0, modulation_hz=0, afr_hz=6, afr_wander_hz=0.2, fwave_uv=30) for _ in range(2)
    )
    tones = np.cos(2 * np.pi * np.outer(moved.time_s, [2.4, 5.1])) @ [15, 20]
    moved.samples[:, :2] += (tones * (1 + 0.3 * np.cos(moved.resp_phase_rad)))[:, None]
    before, after = analyse(clean).summary, analyse(moved).summary
    assert before.modulation_artefact_hz < 0.01
    assert before.modulation_p > 0.05 > after.modulation_p
    assert 0.5 < after.modulation_artefact_hz / after.modulation_hz < 2
    assert after.modulation_caution


@pytest.mark.parametrize(
    ("depth", "depth_error", "exposure_hz", "modulation_hz", "matters"),
    [
        pytest.param(0.5, 0.05, 0.1, 0.1, True, id="half of the reading"),
        pytest.param(0.5, 0.05, 0.1, 0.5, False, id="a tenth of the reading"),
        pytest.param(0.5, 0.05, 0.02, 0.0, False, id="less than any natural modulation"),
        pytest.param(0.5, 0.14, 0.1, 0.1, False, id="what chance gives in a clean minute"),
        pytest.param(0.2, 0.02, 0.25, 0.1, False, id="paced beats that swell by a tenth"),
    ],
)
def test_what_calls_for_a_caution(depth, depth_error, exposure_hz, modulation_hz, matters):
    noise = NoiseInStep(Modulation(depth**2, depth_error**2, 30), exposure_hz)
    assert noise.matters(modulation_hz) == matters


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
