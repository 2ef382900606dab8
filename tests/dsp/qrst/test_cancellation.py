from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from dsp.qrst.templates import LENGTH, MAX_CLASSES, MAX_LAG, QRS, BeatClasses, Template, shifted
from replay_tools.simulator import LEADS
from tests.dsp.runs import analyse, fwave_error, patient, rows


@cache
def breathing_patient(leads=("II", "V1")):
    return patient(120, leads, resp_scaling=0.12, resp_rotation_deg=8, fwave_uv=40)


@pytest.mark.parametrize("leads", [("V1",), ("II", "V1"), LEADS])
def test_each_method_improves_on_the_one_before(leads):
    simulation = breathing_patient(leads)
    average, spatiotemporal, adaptive = (
        fwave_error(simulation, analyse(simulation, cancellation=method))
        for method in ("average", "spatiotemporal", "adaptive")
    )
    assert adaptive < spatiotemporal < average
    assert adaptive < 0.6 * average


@pytest.mark.parametrize(
    "traits",
    [
        {"heart_rate_bpm": 135},
        {"ventricular_ectopy": 0.3},
        {"baseline_uv": 600},
        {"mains_uv": 500, "mains_hz": 60},
        {"fwave_uv": 200, "afr_hz": 4.6},
    ],
    ids=["beats on T waves", "ectopy", "baseline wander", "hum", "coarse f-waves"],
)
def test_the_fwaves_survive(traits):
    simulation = patient(90, **traits)
    run = analyse(simulation)
    assert fwave_error(simulation, run, start_s=30) < 0.4
    assert run.summary.afr_hz == pytest.approx(np.median(simulation.frequency_hz), abs=0.1)


def test_corrections_of_the_t_wave_do_not_feed_on_themselves_at_a_fast_rate():
    simulations = (patient(240, heart_rate_bpm=150, seed=seed) for seed in range(3))
    assert np.mean([fwave_error(each, analyse(each), start_s=150) for each in simulations]) < 0.27


@pytest.mark.parametrize("mixing", [[[1.2, 0.15], [-0.15, 0.85]], [[0.3, -1], [1, 0.4]]])
def test_templates_relearn_after_a_change_of_posture_or_electrode(mixing):
    simulation = patient(240)
    later = rows(simulation, 150, 240)
    simulation.samples[later] = simulation.samples[later] @ mixing
    simulation.fwaves_uv[later] = simulation.fwaves_uv[later] @ mixing
    run = analyse(simulation, lead="V1")
    assert fwave_error(simulation, run, start_s=195) < 0.4
    assert np.mean([beat.kind == "dominant" for beat in run.beats if beat.time_s > 195]) > 0.9


def test_ectopic_beats_get_their_own_class_even_when_they_are_many():
    simulation = patient(60, ventricular_ectopy=0.5)
    true_s = np.array([beat.time_s for beat in simulation.beats])
    agree = [
        (beat.kind == "dominant")
        == (simulation.beats[np.abs(true_s - beat.time_s).argmin()].kind == "normal")
        for beat in analyse(simulation).beats
        if beat.time_s > 10
    ]
    assert np.mean(agree) > 0.97


def test_a_burst_of_noise_does_not_stay_in_the_template():
    clean = patient(80)
    noisy = replace(clean, samples=clean.samples.copy())
    burst = rows(clean, 40, 55)
    noisy.samples[burst] += np.random.default_rng(0).normal(0, 300, (15 * 250, 2))
    after = [fwave_error(each, analyse(each, lead="V1"), start_s=60) for each in (clean, noisy)]
    assert after[1] < 1.3 * after[0]


def test_the_number_of_classes_is_bounded():
    classes, rng = BeatClasses(), np.random.default_rng(0)
    for _ in range(50):
        shape = rng.normal(0, 500, (QRS.stop - QRS.start + 2 * MAX_LAG, 2))
        classes.assign(shape, np.ones(2), np.zeros(2), 0.8)
    assert len(classes.templates) == MAX_CLASSES


def pulse(centre):
    return np.exp(-0.5 * ((np.arange(LENGTH)[:, None] - centre) / 2.5) ** 2)


def test_a_shift_by_a_fraction_of_a_sample_is_true():
    np.testing.assert_allclose(shifted(pulse(30), 0.4), pulse(30.4), atol=2e-3)


def test_a_beat_is_placed_to_a_fraction_of_a_sample():
    classes, around = BeatClasses(), slice(QRS.start - 8, QRS.stop + 2 * MAX_LAG - 8)
    for late in (0, 0.3, -2.4):
        match = classes.assign(pulse(30 + late)[around], np.ones(1), np.zeros(1), 0.8)
        assert match.lag == pytest.approx(late, abs=0.05)


def learnt(template, beat, count):
    for fwaves in np.random.default_rng(count).normal(0, 0.02, (count, LENGTH, 1)):
        template.learn(1000 * (beat + fwaves), np.ones(1, bool))
    return template.shape / 1000


def test_a_beat_that_fits_badly_hardly_enters_the_template():
    template = Template(1, pulse(30)[QRS])
    before = learnt(template, pulse(30), 20)
    assert np.abs(learnt(template, pulse(30) + 2 * pulse(70), 1) - before).max() < 0.01


def test_a_template_soon_follows_a_change_that_lasts():
    template = Template(1, pulse(30)[QRS])
    learnt(template, pulse(30), 300)
    assert learnt(template, 1.3 * pulse(30), 60).max() == pytest.approx(1.3, abs=0.06)
