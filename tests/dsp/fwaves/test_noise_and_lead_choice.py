import numpy as np
import pytest
from scipy import signal

from dsp import Analyzer
from tests.dsp.runs import analyse, patient, rows

BANDS_HZ = {"motion": (1, 7), "muscle": (12, 60)}


def add_noise(simulation, kind, column, start_s, stop_s, rms_uv=250):
    span = simulation.samples[rows(simulation, start_s, stop_s), column]
    band = signal.butter(2, BANDS_HZ[kind], "band", fs=simulation.fs, output="sos")
    noise = signal.sosfilt(band, np.random.default_rng(1).normal(size=len(span)))
    span += rms_uv * noise / noise.std()


def lead_changes(run):
    return [event.text for event in run.events if event.text.startswith("now analysing")]


@pytest.mark.parametrize("kind", BANDS_HZ)
def test_noise_is_named_left_out_and_recovered_from(kind):
    simulation = patient(110, fwave_uv=50)
    add_noise(simulation, kind, 1, 50, 70)
    run = analyse(simulation, lead="V1")
    assert {m.withheld.get("afr_hz") for m in run.metrics[56:70]} == {f"V1 is noisy ({kind})"}
    assert np.isnan(run.trace("fwave_uv")[52 * 50 : 68 * 50]).mean() > 0.85
    assert all(m.heart_rate_bpm for m in run.metrics[56:70])
    assert all(m.afr_hz == pytest.approx(6.5, abs=0.15) for m in run.metrics[85:])


def test_a_bad_v1_is_left_and_then_returned_to_without_flapping():
    simulation = patient(150)
    for start_s in (40, 52, 64):
        add_noise(simulation, "motion", 1, start_s, start_s + 8)
    run = analyse(simulation)
    assert lead_changes(run) == ["now analysing II", "now analysing V1"]
    assert run.metrics[70].lead == "II"
    assert run.metrics[70].afr_hz == pytest.approx(6.5, abs=0.15)


def test_without_v1_the_lead_with_the_clearest_fwaves_is_chosen():
    simulation = patient(70, ("II", "III"))
    simulation.samples[:, 0] -= 0.95 * simulation.fwaves_uv[:, 0]
    assert lead_changes(analyse(simulation)) == ["now analysing III"]


def test_a_spectrum_that_only_falls_gives_no_rate():
    simulation = patient(100, ("V1",), fwave_uv=0)
    wander = np.random.default_rng(0).normal(size=len(simulation.samples))
    wander = signal.sosfilt(signal.butter(2, 2, fs=250, output="sos"), wander)
    simulation.samples[:, 0] += 80 * wander / wander.std()
    assert [m.afr_hz for m in analyse(simulation).metrics if m.afr_hz] == []


def test_a_gap_is_an_event():
    analyzer = Analyzer(250, ["V1"])
    analyzer.push(patient(5, ("V1",)).samples)
    gaps = [event for step in analyzer.skip(500) for event in step.events if event.kind == "gap"]
    assert [(event.t, event.text) for event in gaps] == [(5, "500 samples (2 s) are missing")]
