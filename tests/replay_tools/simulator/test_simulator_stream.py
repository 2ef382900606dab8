"""The simulator as a source of samples: repeatable, endless and steerable."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dsp import InputError
from replay_tools.simulator import LEADS, Patient, Simulator, simulate


@settings(max_examples=20, deadline=None)
@given(
    cuts=st.lists(st.integers(0, 700), min_size=1, max_size=8),
    fs=st.sampled_from([125, 130.02, 500, 1999.5]),
    rhythm=st.sampled_from(["af", "paced", "sinus"]),
)
def test_samples_and_truth_do_not_depend_on_how_reads_are_cut(cuts, fs, rhythm):
    patient = Patient(fs=fs, rhythm=rhythm, resp_channel=True, mains_uv=20)
    whole = Simulator(patient).read_with_truth(sum(cuts))
    simulator = Simulator(patient)
    parts = [simulator.read_with_truth(rows) for rows in cuts]

    for name in ("samples", "fwaves_uv", "frequency_hz", "resp_phase_rad"):
        joined = np.concatenate([getattr(part, name) for part in parts])
        np.testing.assert_array_equal(joined, getattr(whole, name))
    assert sum((part.beats for part in parts), ()) == whole.beats
    np.testing.assert_array_equal(whole.time_s, np.arange(sum(cuts)) / fs)


def test_another_seed_is_another_patient():
    assert simulate(Patient(seed=1), 5).beats != simulate(Patient(seed=2), 5).beats


def test_a_lead_is_the_same_in_any_company():
    some = simulate(Patient(leads=("V1", "II"), resp_channel=True), 3)
    assert some.channels == ("V1", "II", "Resp")
    every = simulate(Patient(), 3).samples
    np.testing.assert_array_equal(some.samples[:, :2], every[:, [LEADS.index("V1"), 1]])


def test_the_patient_is_the_same_at_any_rate():
    slow, fast = (simulate(Patient(fs=fs, noise_uv=0, muscle_uv=0), 8) for fs in (125, 2000))
    assert slow.beats == fast.beats
    np.testing.assert_allclose(slow.samples, fast.samples[::16], atol=1e-6)


def test_memory_does_not_grow():
    simulator = Simulator(Patient(fs=125))
    held = []
    tracemalloc.start()
    try:
        for _ in range(3):
            simulator.read(125 * 100)
            held.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert held[-1] - held[-2] < 30_000


def test_breathing_follows_a_pacer_without_a_jump_and_is_set_free_again():
    simulator = Simulator(Patient(fs=125))
    assert simulator.pace_breathing(None, at_s=30) == 30
    assert simulator.pace_breathing(0.125, at_s=10.5) == 10.5
    run = simulator.read_with_truth(40 * 125)

    rate_hz = np.diff(np.unwrap(run.resp_phase_rad)) * run.fs / (2 * np.pi)
    time_s = run.time_s[1:]
    np.testing.assert_allclose(rate_hz[(time_s > 10.6) & (time_s < 29.9)], 0.125)
    np.testing.assert_allclose(rate_hz[(time_s < 10.4) | (time_s > 30.1)], 0.2, rtol=0.25)
    assert 0.12 < rate_hz.min() < rate_hz.max() < 0.25


def test_a_change_in_the_past_takes_effect_with_the_next_second():
    simulator = Simulator(Patient(afr_wander_hz=0, modulation_hz=0))
    simulator.read(1250)
    assert simulator.set_modulation(0.4) == 3
    run = simulator.read_with_truth(5000)
    assert np.ptp(run.frequency_hz[run.time_s < 3]) == 0
    assert np.ptp(run.frequency_hz) / 2 == pytest.approx(0.4, abs=0.001)


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("fs", 100),
        ("fs", "500"),
        ("afr_hz", float("nan")),
        ("seed", -1),
        ("rhythm", "junctional"),
        ("flutter_conduction", (1,)),
        ("leads", ()),
        ("leads", ("V7",)),
        ("leads", ("V1", "V1")),
    ],
)
def test_a_bad_field_is_named(field, value):
    with pytest.raises(InputError, match=field):
        Patient(**{field: value})


@pytest.mark.parametrize(
    "misuse",
    [
        lambda: Simulator(Patient()).read(-1),
        lambda: Simulator(Patient()).pace_breathing(12),
        lambda: Simulator(Patient()).set_modulation(0.1, at_s=float("nan")),
        lambda: Simulator(Patient(rhythm="sinus")).set_modulation(0.1),
        lambda: simulate(Patient(), float("inf")),
    ],
)
def test_misuse_is_refused(misuse):
    with pytest.raises(InputError):
        misuse()
