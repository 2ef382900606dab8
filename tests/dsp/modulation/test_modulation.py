import numpy as np
import pytest
from scipy import signal

from benchmarks.false_alarms import p_values
from benchmarks.sawtooth import Sawtooth, known_breathing, measure, track
from dsp import Analyzer, Settings
from dsp.core.withheld import Withheld
from dsp.modulation.published.abdollahpur_2021 import coefficients
from dsp.modulation.published.holmqvist_2005 import ModulationSpectrum
from replay_tools.simulator import Patient, Simulator
from tests.dsp.runs import analyse, patient, rows


def assert_finds(summary, modulation_hz, within_hz=0.05):
    assert summary.modulation_hz == pytest.approx(modulation_hz, abs=within_hz)
    assert summary.modulation_low_hz <= modulation_hz <= summary.modulation_high_hz
    assert (summary.modulation_p < 0.05) == (modulation_hz > 0)


@pytest.mark.parametrize("sensor", [True, False])
@pytest.mark.parametrize(("modulation_hz", "lag_deg"), [(0, 0), (0.2, 10), (0.3, 200)])
def test_it_reads_the_true_modulation_at_any_lag(sensor, modulation_hz, lag_deg):
    simulation = patient(
        240, resp_channel=sensor, modulation_hz=modulation_hz, modulation_lag_deg=lag_deg
    )
    summary = analyse(simulation).summary
    assert_finds(summary, modulation_hz)
    assert summary.modulation_reference == ("sensor" if sensor else "ecg")


def with_slowing_breath(**traits):
    simulator = Simulator(Patient(fs=250, leads=("II", "V1"), **traits))
    for at_s, rate_hz in [(0, 0.3), (60, 0.24), (120, 0.18), (180, 0.125), (240, 0.1)]:
        simulator.pace_breathing(rate_hz, at_s=at_s)
    return analyse(simulator.read_with_truth(250 * 300)).summary


def test_it_follows_a_changing_breathing_rate_with_a_sensor():
    assert_finds(with_slowing_breath(resp_channel=True), 0.25)


def test_it_follows_a_changing_breathing_rate_from_the_ecg():
    # One patient's estimate scatters by more than the tolerance.
    found = [with_slowing_breath(seed=seed) for seed in range(8)]
    assert np.median([each.modulation_hz for each in found]) == pytest.approx(0.25, abs=0.05)
    assert sum(each.modulation_low_hz <= 0.25 <= each.modulation_high_hz for each in found) >= 7
    assert all(each.modulation_p < 0.05 for each in found)


def test_gaps_and_noise_are_skipped():
    simulation = patient(300, resp_channel=True)
    simulation.samples[rows(simulation, 60, 83.3)] = np.nan
    simulation.samples[rows(simulation, 150, 180), :2] += np.random.default_rng(0).normal(
        0, 400, (7500, 2)
    )
    assert_finds(analyse(simulation).summary, 0.25)


def test_the_live_value_forgets_and_the_summary_does_not():
    simulator = Simulator(
        Patient(fs=125, leads=("V1",), resp_channel=True, modulation_hz=0.4, afr_wander_hz=0.2)
    )
    simulator.set_modulation(0, at_s=200)
    run = analyse(simulator.read_with_truth(125 * 400), modulation_window_s=150)
    assert_finds(run.metrics[199], 0.4, within_hz=0.08)
    assert run.metrics[-1].modulation_hz < 0.08
    assert run.metrics[-1].modulation_hz < run.summary.modulation_low_hz
    assert run.summary.modulation_high_hz < run.metrics[199].modulation_hz


def test_poor_fwaves_widen_the_interval_and_do_not_shrink_the_estimate():
    widening = []
    for seed in range(3):  # one floor is itself uncertain by more than a tenth
        traits = {"seed": seed, "resp_channel": True, "fwave_uv": 35}
        good, poor = (analyse(patient(300, ("V1",), noise_uv=n, **traits)).summary for n in (5, 90))
        assert poor.quality < 0.45 < good.quality
        assert isinstance(poor.withheld["bandpass_hz"], str)
        assert_finds(poor, 0.25, within_hz=0.08)
        widening.append(poor.modulation_floor_hz / good.modulation_floor_hz)
    assert sum(widening) / len(widening) > 1


def test_breathing_that_only_moves_the_qrs_raises_few_alarms():
    p = np.array([p_values(seed, 100) for seed in range(16)])
    assert np.isfinite(p).mean() > 0.85
    assert np.count_nonzero(p < 0.05) <= 4
    assert 0.3 < np.nanmean(p) < 0.7


def test_every_measure_reads_the_papers_simulated_signal():
    fwaves = Sawtooth((0, 0), 300, 6, (0.125, 0.125), 0.2, 0.25, 0.1)
    seconds, index = track(fwaves, Settings())
    found = measure(seconds, known_breathing(fwaves), Settings())
    assert index > 0.5
    for field in ("modulation_hz", "bandpass_hz", "osp_hz"):
        assert found[field] == pytest.approx(0.2, abs=0.01)
    assert found["spectral_ratio"] > 100
    assert found["spectral_low_hz2"] == pytest.approx(0.2**2 / 2, rel=0.25)


def test_the_band_pass_is_a_fourth_order_butterworth_of_that_width():
    hz, response = signal.freqz(*coefficients(0.2, 0.06), worN=20000, fs=5)
    passed = hz[np.abs(response) > np.sqrt(0.5)]
    assert np.ptp(passed) == pytest.approx(0.06, abs=0.001)
    assert passed.mean() == pytest.approx(0.2, abs=0.001)
    assert np.abs(response).max() == pytest.approx(1)


def test_a_flat_modulation_spectrum_has_ratio_one_and_its_share_of_the_variance():
    spectrum = ModulationSpectrum(300)
    assert spectrum.measures(0.125, whole=True)["spectral_ratio"] == Withheld.for_now(80)
    for value in np.random.default_rng(0).normal(6, 0.3, 8000):
        spectrum.push(value)
    found = spectrum.measures(0.125, whole=True)
    assert found["spectral_ratio"] == pytest.approx(1, abs=0.2)
    assert found["spectral_total_hz2"] == pytest.approx(0.3**2 * 0.36 / 0.5, rel=0.06)


def test_the_countdown_to_the_modulation_never_starts_again():
    ecg = patient(90)
    metrics = Analyzer(ecg.fs, ecg.channels).push(ecg.samples)
    reasons = [each.withheld.get("modulation_hz", "") for each in metrics[15:]]
    waits_s = [int(reason.split()[0]) for reason in reasons if reason.endswith("more needed")]
    assert waits_s
    assert waits_s == sorted(waits_s, reverse=True)
    assert metrics[-1].modulation_hz is not None
