"""Harmonics of the mains that fold into the band are subtracted, and the heart's waves are not."""

from dataclasses import replace

import numpy as np
import pytest

from dsp.core.signals import ECG_FS
from dsp.core.withheld import Cause
from tests.dsp.ecg_runs import run_ecg
from tests.dsp.runs import analyse, patient


def hum(simulation, mains_hz, amplitudes_uv):
    """The grid wanders by 0.03 Hz, and the sampling clock is off by 0.05%."""
    t = simulation.time_s[:, None]
    turn = 2 * np.pi * mains_hz * 1.0005 * t + 1.5 * np.sin(2 * np.pi * t / 50)
    return sum(uv * np.sin(order * turn + order) for order, uv in amplitudes_uv.items())


def with_hum(simulation, *how):
    return replace(simulation, samples=simulation.samples + hum(simulation, *how))


def rms_between(run, clean, start_s, stop_s):
    rows = slice(start_s * ECG_FS, stop_s * ECG_FS)
    return np.sqrt(np.mean((run.values - clean.values)[rows] ** 2))


@pytest.mark.parametrize(
    ("fs", "mains_hz", "amplitudes_uv", "folding"),
    [
        (125, 60, {1: 200, 2: 60}, {2}),
        (128, 60, {1: 200, 2: 60}, {2}),
        (250, 60, {1: 200, 4: 60}, {4}),
        (256, 50, {1: 200, 5: 60}, {5}),
        (256.41, 60, {1: 200, 4: 60}, {4}),
        (200, 60, {1: 200, 3: 60}, {3}),
        (360, 50, {1: 200, 7: 60}, {7}),
        (125, 50, {1: 200, 2: 40, 3: 40}, {2, 3}),  # both fold to 25 Hz
        (125, 60, {2: 60, 3: 60}, {2}),  # the fundamental is notched out
        (256, 50, {3: 60, 5: 60}, {5}),
    ],
)
def test_folded_harmonics_are_subtracted(fs, mains_hz, amplitudes_uv, folding):
    simulation = patient(50, fs=fs)
    clean = run_ecg(simulation.samples, fs)
    run = run_ecg(with_hum(simulation, mains_hz, amplitudes_uv).samples, fs)
    assert not any(clean.subtracted)
    assert {each.order for each in run.subtracted[-1]} >= folding
    assert rms_between(run, clean, 30, 49) < 7  # of 40


def test_subtraction_follows_hum_that_starts_and_stops_and_a_gap_of_the_wrong_length():
    simulation = patient(110, fs=125)
    t, samples = simulation.time_s[:, None], simulation.samples.copy()
    samples[(t[:, 0] > 45) & (t[:, 0] < 48)] = np.nan
    noise = hum(simulation, 60, {1: 200, 2: 60})
    noise = np.where(t < 46, noise, np.roll(noise, 7, axis=0)) * (t > 10) * (t < 80)
    clean, run = run_ecg(samples, 125), run_ecg(samples + noise, 125)
    for start_s, stop_s in [(30, 44), (52, 79), (82, 109)]:
        assert rms_between(run, clean, start_s, stop_s) < 8
    assert not run.subtracted[-1]


def test_a_harmonic_that_stops_alone_is_no_longer_subtracted():
    simulation = patient(80, fs=128)
    second = hum(simulation, 60, {2: 60}) * (simulation.time_s[:, None] < 40)
    clean = with_hum(simulation, 60, {1: 200}).samples
    assert rms_between(run_ecg(clean + second, 128), run_ecg(clean, 128), 60, 79) < 5


@pytest.mark.parametrize(
    ("fs", "traits"),
    [
        (125, {"afr_hz": 5.0}),
        (128, {"afr_hz": 8.0}),
        (125, {"rhythm": "flutter", "flutter_hz": 5.0, "fwave_uv": 110}),
        (125, {"rhythm": "paced", "heart_rate_bpm": 60}),
    ],
    ids=str,
)
def test_the_heart_at_a_folded_frequency_is_not_taken_for_hum(fs, traits):
    run = analyse(patient(60, fs=fs, **traits))
    assert not any("hum" in event.text for event in run.events)
    assert not any(Cause.MAINS_HUM in each.withheld_cause.values() for each in run.metrics)


@pytest.mark.parametrize("afr_hz", [5.0, 6.5])
def test_the_rate_and_modulation_read_true_through_folded_hum(afr_hz):
    simulation = patient(180, fs=125, afr_hz=afr_hz, modulation_hz=0.2, resp_channel=True)
    noise = hum(simulation, 60, {1: 200, 2: 60}) * [1, 1, 0]
    clean, run = (
        analyse(simulation),
        analyse(replace(simulation, samples=simulation.samples + noise)),
    )
    assert run.summary.afr_hz == pytest.approx(clean.summary.afr_hz, abs=0.05)
    assert run.summary.modulation_hz == pytest.approx(clean.summary.modulation_hz, abs=0.02)
    assert [event.text for event in run.events if "hum" in event.text] == [
        "60 Hz mains hum found, and filtered out above 40 Hz",
        "subtracting 120 Hz mains hum, which this sampling rate folds to 5 Hz",
    ]


@pytest.mark.parametrize("fs", [125, 128])
def test_a_folded_harmonic_with_nothing_to_time_it_by_withholds_the_measures(fs):
    run = analyse(with_hum(patient(70, fs=fs), 60, {2: 40}))
    for measures in (run.metrics[-1], run.summary):
        assert measures.withheld_cause["afr_hz"] is Cause.MAINS_HUM
        assert measures.withheld_cause["modulation_hz"] is Cause.MAINS_HUM
    assert not any("hum" in event.text for event in run.events)
