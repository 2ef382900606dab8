"""AF is told from the rhythms that resemble it, and nothing is said without grounds."""

from dataclasses import replace
from itertools import groupby

import numpy as np
import pytest
from scipy import signal, special

from dsp.rhythm.classifier import RhythmBelief, prevailing
from dsp.rhythm.evidence import RhythmFeatures, RhythmModel
from tests.dsp.runs import analyse, patient, rows

FS = 125


def one_lead(duration_s=50, **traits):
    return patient(duration_s, leads=("II",), fs=FS, **traits)


def rhythms(simulation, samples=None):
    """The rhythm at each second, so that the index is the time."""
    if samples is not None:
        simulation = replace(simulation, samples=samples)
    return ["unknown"] + [metrics.rhythm for metrics in analyse(simulation).metrics]


def stretches(said):
    return [rhythm for rhythm, _ in groupby(said)]


def waves(time_s, at_s, height_uv, width_s):
    return height_uv * np.exp(-0.5 * ((time_s[:, None] - at_s) / width_s) ** 2).sum(axis=1)


def drawn(intervals_s, p_waves_s=None, p_uv=120):
    """Narrow beats at these intervals, each after a P wave unless those have their own times."""
    blank = one_lead()
    time_s, beats_s = blank.time_s, 0.5 + np.cumsum(intervals_s)
    ecg = waves(time_s, beats_s, 1200, 0.012) + waves(time_s, beats_s + 0.26, 250, 0.045)
    ecg += waves(time_s, beats_s - 0.17 if p_waves_s is None else p_waves_s, p_uv, 0.022)
    ecg += np.random.default_rng(0).normal(0, 6, len(ecg))
    return replace(blank, samples=ecg[:, None])


def noise(count, band_hz, rms_uv):
    band = signal.butter(1, band_hz, "band", fs=FS, output="sos")
    values = signal.sosfilt(band, np.random.default_rng(1).normal(size=count))
    return rms_uv * values[:, None] / values.std()


@pytest.mark.parametrize(
    "traits",
    [
        {},
        {"heart_rate_bpm": 140},
        {"heart_rate_bpm": 45},
        {"fwave_uv": 0},
        {"ventricular_ectopy": 0.2},
        {"rhythm": "paced"},
        {"rhythm": "paced", "fwave_uv": 35, "afr_hz": 5.0, "heart_rate_bpm": 60},
    ],
    ids=str,
)
def test_af_is_called_within_20_s_and_kept(traits):
    assert set(rhythms(one_lead(**traits))[20:]) == {"af"}


@pytest.mark.parametrize(("rhythm", "expected"), [("paced", "af"), ("sinus", "not_af")])
def test_twelve_leads_are_judged_alike(rhythm, expected):
    leads = ("I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6")
    assert set(rhythms(patient(35, leads=leads, rhythm=rhythm))[20:]) == {expected}


@pytest.mark.parametrize(
    "traits",
    [
        {"rhythm": "sinus", "sinus_arrhythmia": 0.2},
        {"rhythm": "sinus", "heart_rate_bpm": 115},
        {"rhythm": "sinus", "atrial_ectopy": 0.3},
        {"rhythm": "sinus", "ventricular_ectopy": 0.4},
        {"rhythm": "paced", "fwave_uv": 0},
        {"rhythm": "paced", "fwave_uv": 0, "muscle_uv": 40, "mains_uv": 200},
    ],
    ids=str,
)
def test_other_rhythms_are_never_af(traits):
    assert stretches(rhythms(one_lead(**traits))) == ["unknown", "not_af"]


def test_random_pauses_with_p_waves_are_not_af():
    intervals_s = np.random.default_rng(2).uniform(0.6, 2.2, 60)
    assert stretches(rhythms(drawn(intervals_s))) == ["unknown", "not_af"]


@pytest.mark.parametrize("pattern_s", [[1.1], [0.55, 1.05], [0.8, 0.55, 1.05]], ids=str)
def test_a_pattern_is_not_af_even_without_p_waves(pattern_s):
    assert stretches(rhythms(drawn(pattern_s * 50, p_uv=0))) == ["unknown", "not_af"]


def test_dissociated_p_waves_are_not_fwaves():
    block = drawn([1.5] * 40, p_waves_s=np.arange(0, 50, 0.64))
    assert stretches(rhythms(block)) == ["unknown", "not_af"]


def test_motion_is_not_fwaves():
    regular = drawn([1.0] * 50, p_uv=0)
    assert "af" not in rhythms(regular, regular.samples + noise(50 * FS, (1, 8), 60))


def test_sinus_rhythm_under_electrode_motion_is_not_af():
    sinus = one_lead(60, rhythm="sinus", sinus_arrhythmia=0.05)
    moved = replace(sinus, samples=sinus.samples + noise(60 * FS, (1, 10), 250))
    assert analyse(moved).summary.rhythm != "af"


@pytest.mark.parametrize(
    ("seconds", "rhythm"),
    [((4, 0, 24), "unknown"), ((10, 2, 16), "af"), ((60, 0, 240), "af"), ((9, 10, 0), "not_af")],
)
def test_a_short_spell_of_af_amid_doubt_is_no_verdict_on_a_phase(seconds, rhythm):
    assert prevailing(*seconds) == rhythm


def test_noise_alone_has_no_rhythm():
    assert set(rhythms(one_lead(), noise(50 * FS, (1, 30), 200))) == {"unknown"}


def test_changes_are_followed_within_25_s_without_flapping():
    af, sinus = one_lead(130), one_lead(130, rhythm="sinus")
    samples = sinus.samples.copy()
    samples[rows(af, 40, 85)] = af.samples[rows(af, 40, 85)]
    said = rhythms(af, samples)
    assert stretches(each for each in said if each != "unknown") == ["not_af", "af", "not_af"]
    assert said[15:].count("unknown") < 15  # doubt lies between the verdicts
    assert (said[65], said[110]) == ("af", "not_af")


def test_a_steady_spell_without_p_waves_does_not_end_af():
    irregular_s = np.random.default_rng(3).uniform(0.45, 1.1, 30)
    said = rhythms(drawn([*irregular_s, *[0.7] * 20, *irregular_s], p_uv=0))
    assert stretches(said) == ["unknown", "af"]


def test_the_verdict_is_held_through_brief_noise():
    af = one_lead(60)
    samples = af.samples.copy()
    samples[rows(af, 30, 35)] += noise(5 * FS, (1, 20), 600)
    assert set(rhythms(af, samples)[20:]) == {"af"}


@pytest.mark.parametrize("level", [np.nan, 0.0])
def test_a_long_loss_makes_the_rhythm_unknown_until_it_is_seen_again(level):
    af = one_lead(80)
    samples = af.samples.copy()
    samples[rows(af, 25, 50)] = level
    said = rhythms(af, samples)
    assert said[24] == "af"
    assert set(said[40:60]) == {"unknown"}
    assert set(said[70:]) == {"af"}


def test_a_lead_that_comes_off_is_no_p_wave():
    simulation = patient(130, ("II", "V1", "V2"))
    simulation.samples[rows(simulation, 90, 130), :2] = 0
    assert {m.rhythm for m in analyse(simulation).metrics[30:]} == {"af"}


def test_the_heart_rate_counts_no_interval_across_a_gap():
    steady = drawn([1.0] * 50)
    steady.samples[rows(steady, 20, 29.7)] = np.nan
    assert analyse(steady).summary.heart_rate_bpm == pytest.approx(60, abs=0.5)


def verdict_after(*windows):
    """Each window is irregular, and has a chance of AF and a likeness of P waves."""
    # This network passes its one feature on as the odds of AF.
    hidden, output = np.array([[1e-3], [0]]), np.array([[0, 1e3, 0], [0, 0, -99]])
    belief = RhythmBelief(RhythmModel(np.zeros(1), np.ones(1), hidden, output))
    for chance, likeness in windows:
        decision = belief.push(RhythmFeatures(special.logit([chance]), 0, likeness, 0))
    return decision.rhythm


def test_an_unmistakable_p_wave_outweighs_a_likely_af():
    assert verdict_after(*[(0.7, 0.4)] * 10) == "af"
    assert verdict_after(*[(0.7, 0.9)] * 10) == "not_af"


def test_af_takes_more_evidence_after_another_rhythm_than_at_first():
    sinus, likely, plain = ([(chance, 0)] * 10 for chance in (0.02, 0.65, 0.95))
    assert verdict_after(*likely) == "af"
    assert verdict_after(*sinus, *likely) == "unknown"
    assert verdict_after(*sinus, *plain) == "af"
