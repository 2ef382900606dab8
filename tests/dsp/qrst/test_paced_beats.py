"""Wide paced complexes leave nothing behind that is locked to the beats."""

from dataclasses import replace

import numpy as np
import pytest

from dsp.qrst.onset import LEAD_IN_AFTER, LEAD_IN_BEFORE, OnsetFinder
from tests.dsp.ecg_runs import noise, waves
from tests.dsp.runs import analyse, fwave_error, patient

# Each wave's time after the onset, width and height.
STEEPEST_LATE = [(0.03, 0.015, 500), (0.11, 0.035, -900), (0.17, 0.016, -1500), (0.38, 0.05, 500)]
LARGE_NET_AREA = [(0.03, 0.015, 2500), (0.1, 0.04, 3000), (0.33, 0.06, 1500)]


def paced(complex_, bpm, duration_s=60, fwave_uv=40):
    """The simulator's f-waves under these complexes."""
    simulation = patient(duration_s, leads=("V1",), fwave_uv=fwave_uv)
    onsets_s = np.arange(0.5, duration_s, 60 / bpm)
    beats = sum(waves(onsets_s + at_s, *wave, duration_s) for at_s, *wave in complex_)
    return replace(simulation, samples=simulation.fwaves_uv + beats + noise(5, duration_s))


@pytest.mark.parametrize("bpm", [60, 80])
@pytest.mark.parametrize("complex_", [STEEPEST_LATE, LARGE_NET_AREA], ids=["late", "large"])
def test_a_wide_complex_is_subtracted_whole(complex_, bpm):
    simulation = paced(complex_, bpm)
    run = analyse(simulation)
    assert fwave_error(simulation, run, start_s=30) < 0.3
    assert run.summary.rhythm == "af"
    assert run.summary.afr_hz == pytest.approx(np.median(simulation.frequency_hz), abs=0.1)


@pytest.mark.parametrize(("fwave_uv", "rhythm"), [(25, "af"), (0, "not_af")])
def test_blunt_paced_complexes_in_noise_are_af_only_with_fwaves(fwave_uv, rhythm):
    simulation = paced([(0, 0.002, 3000), (0.1, 0.03, -800), (0.35, 0.05, 300)], 70, 90, fwave_uv)
    noisy = replace(simulation, samples=simulation.samples + noise(60, 90)[::-1])
    assert {metrics.rhythm for metrics in analyse(noisy).metrics[45:]} == {rhythm}


def onset_s(*parts):
    beat = sum(waves([LEAD_IN_BEFORE / 200 + at_s], *wave, 1, fs=200) for at_s, *wave in parts)
    finder = OnsetFinder(1)
    rows = [finder.push(beat[: LEAD_IN_BEFORE + LEAD_IN_AFTER]) for _ in range(6)][-1]
    return rows and rows / 200


def test_a_p_wave_is_not_taken_for_the_onset():
    assert onset_s((-0.08, 0.025, 250), (0, 0.01, 600)) is None
    assert onset_s((-0.2, 0.02, 200), (0, 0.03, 1200)) == pytest.approx(0.09, abs=0.015)
