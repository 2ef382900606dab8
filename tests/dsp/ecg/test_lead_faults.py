"""A faulty lead is named and left out, and comes back by itself."""

import numpy as np
import pytest

from tests.dsp.ecg_runs import beat_times, noise, run_ecg
from tests.dsp.runs import patient, rows


@pytest.mark.parametrize("start_s", [10.3, 10.87, 10.97])
@pytest.mark.parametrize(
    ("value", "length_s", "fault"),
    [(5000, 4, "off"), (-5000, 0.4, "clipping"), (0, 4, "flat"), (np.nan, 4, "missing samples")],
)
def test_a_fault_is_named_and_passes_without_a_false_beat(value, length_s, fault, start_s):
    simulation, stop_s = patient(22, leads=("II",)), start_s + length_s
    simulation.samples[rows(simulation, start_s, stop_s)] = value
    run = run_ecg(simulation.samples)
    assert run.faults[int(stop_s - 0.1)] == [fault]
    assert not run.usable[round(200 * (stop_s - 0.2)) : round(200 * stop_s)].any()
    assert run.usable[round(200 * (stop_s + 0.2)) :].all()
    assert run.faults[int(stop_s) + 2] == [None]
    assert run.errors(beat_times(simulation))[1] == 0
    assert run.errors(beat_times(simulation), stop_s + 0.3) == (0, 0)


def test_the_other_lead_carries_the_beats_meanwhile():
    simulation = patient(30)
    simulation.samples[rows(simulation, 10.5, 20.5), 0] = 5000
    run = run_ecg(simulation.samples)
    assert run.faults[15] == ["off", None]
    assert run.errors(beat_times(simulation)) == (0, 0)


def test_clipped_tips_and_coarse_steps_stay_usable():
    simulation = patient(30, fs=125, rhythm="sinus", heart_rate_bpm=50, noise_uv=2)
    run = run_ecg(np.clip(np.round(simulation.samples / 20) * 20, -500, 500), 125)
    assert run.usable[200:].all()
    assert run.errors(beat_times(simulation)) == (0, 0)


def test_a_lead_thrown_from_rail_to_rail_is_clipping():
    run = run_ecg(np.clip(noise(20_000, 5), -3000, 3000))
    assert run.faults[-1] == ["clipping"]
    assert not run.usable.any()


@pytest.mark.parametrize(("hum_uv", "fault"), [(0, "flat"), (1000, "off")])
def test_a_lead_with_no_signal_in_the_band_is_dead(hum_uv, fault):
    hum = hum_uv * np.sin(2 * np.pi * 50 * np.arange(2500) / 250)[:, None]
    assert run_ecg(hum + noise(1, 10)).faults[-1] == [fault]


@pytest.mark.parametrize("hz", [50, 60])
@pytest.mark.parametrize("fs", [125, 128, 200, 250, 256.41, 360, 500, 1000, 2000])
def test_hum_is_found_and_removed(fs, hz):
    simulation = patient(24, leads=("II",), fs=fs)
    hum = 1000 * np.sin(2 * np.pi * (hz + 0.1) * simulation.time_s) * (simulation.time_s < 6)
    clean, run = run_ecg(simulation.samples, fs), run_ecg(simulation.samples + hum[:, None], fs)
    assert set(clean.mains_hz) == {None}
    assert (run.mains_hz[5], run.mains_hz[-1]) == (hz, None)
    assert np.abs(run.values - clean.values)[400:1100].max() < 3
