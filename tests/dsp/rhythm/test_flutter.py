"""Flutter is named with its rate, and its look-alikes are not."""

from dataclasses import replace

import numpy as np
import pytest

from tests.dsp.ecg_runs import noise, waves
from tests.dsp.runs import analyse, patient


def flutter(duration_s=36, conduction=(2, 3, 4), hz=4.4):
    return patient(
        duration_s, rhythm="flutter", flutter_hz=hz, flutter_conduction=conduction, fwave_uv=110
    )


@pytest.mark.parametrize(
    ("conduction", "hz"), [((2,), 4.6), ((3,), 5.0), ((4,), 4.4), ((4,), 3.0), ((2, 3, 4), 4.4)]
)
def test_flutter_is_named_with_its_rate_whatever_the_conduction(conduction, hz):
    run = analyse(flutter(conduction=conduction, hz=hz))
    for measures in (run.metrics[-1], run.summary):
        assert measures.rhythm == "not_af"
        assert measures.flutter_hz == pytest.approx(hz, abs=0.05)
        assert "flutter" in measures.withheld["afr_hz"]
        assert "flutter" in measures.withheld["modulation_hz"]
    assert sum(event.text.startswith("flutter at") for event in run.events) == 1


@pytest.mark.parametrize(
    "traits",
    [
        {"afr_hz": 4.8, "afr_wander_hz": 0.25, "fwave_uv": 200},
        {"rhythm": "paced", "afr_hz": 5.0},
        *({"rhythm": "sinus", "heart_rate_bpm": bpm} for bpm in (70, 100, 120, 150)),
        {"rhythm": "sinus", "atrial_ectopy": 0.4},
    ],
    ids=str,
)
def test_look_alikes_are_not_called_flutter(traits):
    run = analyse(patient(36, **traits))
    assert not any(each.flutter_hz for each in run.metrics)
    assert run.summary.flutter_hz is None
    assert "flutter_hz" in run.summary.withheld


def test_a_steady_tremor_in_sinus_rhythm_is_not_called_flutter():
    sinus = patient(36, rhythm="sinus", ventricular_ectopy=0)
    angle = 2 * np.pi * 4.6 * sinus.time_s[:, None]
    tremor_uv = 120 * np.sin(angle) + 40 * np.sin(2 * angle)
    run = analyse(replace(sinus, samples=sinus.samples + tremor_uv))
    assert not any(each.flutter_hz for each in run.metrics)


def test_a_short_spell_of_flutter_ends_and_does_not_name_the_phase():
    first = flutter(24)
    run = analyse(replace(first, samples=np.vstack([first.samples, patient(70).samples])))
    assert run.metrics[22].flutter_hz
    assert not any(each.flutter_hz for each in run.metrics[44:])
    assert run.summary.rhythm == "af"
    assert run.summary.withheld["flutter_hz"].startswith("in flutter for only")


def test_with_known_af_flutter_is_named_but_withholds_nothing():
    run = analyse(flutter(), known_af=True)
    for measures in (run.metrics[-1], run.summary):
        assert (measures.rhythm, bool(measures.flutter_hz)) == ("not_af", True)
        assert not any("flutter" in reason for reason in measures.withheld.values())


def test_with_known_af_a_harmonic_of_flutter_is_not_given_as_the_rate():
    run = analyse(flutter(60, hz=3.0), known_af=True)
    for measures in (run.metrics[-1], run.summary):
        assert measures.flutter_hz == pytest.approx(3.0, abs=0.05)
        assert measures.withheld_cause["afr_hz"] == "unclear_flutter"
        assert measures.withheld_cause["modulation_hz"] == "unclear_flutter"


def test_t_and_p_waves_half_a_beat_apart_are_not_flutter():
    beats_s = np.arange(0.5, 36, 60 / 110)
    t_and_p_s = np.concatenate([beats_s + 0.16, beats_s + 0.16 + 30 / 110])
    ecg = waves(beats_s, 0.01, 1000, 36) + waves(t_and_p_s, 0.05, 200, 36) + noise(5, 36)
    run = analyse(replace(patient(36, leads=("II",)), samples=ecg))
    assert not any(each.flutter_hz for each in run.metrics)
