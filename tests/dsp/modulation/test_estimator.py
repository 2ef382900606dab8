"""The estimator alone, on made-up scores, where thousands of trials pin what one patient cannot.

Each test names the step of dsp/modulation/demodulation.py that it holds.
"""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from dsp.breathing.cycle import Breaths
from dsp.core.withheld import Cause, Withheld
from dsp.modulation.demodulation import Demodulator
from dsp.modulation.estimate import ModulationEstimate
from dsp.modulation.frequency_shift import Scores, window_gain
from dsp.modulation.inference import Modulation


def trial(
    rng,
    true_hz=0.0,
    *,
    seconds=120,
    rate_hz=0.1,
    noise_hz=0.5,
    lag_deg=40,
    offset_hz=0.0,
    weight=lambda phase: 1.0,
    motion=lambda phase: 0.0,
    motion_effect_hz=0.0,
    phase_error_rad=0.0,
    known=lambda second: second >= 0,
    window_s=300,
):
    """A demodulator that has been fed scores which follow its model."""
    phase = 2 * np.pi * (rate_hz * (np.arange(5 * seconds).reshape(-1, 5) + 0.5) / 5 + rng.random())
    rates_hz, w = np.full(seconds, rate_hz), weight(phase) * np.ones(phase.shape)
    read = window_gain(rates_hz)[:, None] * np.exp(1j * (phase - np.radians(lag_deg)))
    u = w * motion(phase)
    score = w * (true_hz * read.real + offset_hz) + motion_effect_hz * u
    score += np.sqrt(w) * rng.normal(0, noise_hz, phase.shape)
    seen = phase + rng.normal(0, phase_error_rad, (seconds, 1))
    coherence = np.full(seconds, np.exp(-(phase_error_rad**2) / 2))
    scores, is_known = Scores(score, w, w, u, w, *[0 * w] * 4), known(np.arange(seconds))
    demodulator, step = Demodulator(window_s), 100 if window_s < seconds else seconds
    for rows in (slice(first, first + step) for first in range(0, seconds, step)):
        parts = (each[rows] for each in (is_known, np.cos(phase), seen, rates_hz, coherence))
        demodulator.push(Scores(*(each[rows] for each in scores)), Breaths("sensor", *parts))
    return demodulator


def estimates(count, true_hz=0.0, *, whole=True, **conditions):
    rng = np.random.default_rng(0)
    return [trial(rng, true_hz, **conditions).estimate(whole=whole) for _ in range(count)]


def false_alarms(found):
    return np.mean([isinstance(each, Modulation) and each.p < 0.05 for each in found])


def coverage(found, true_hz):
    return np.mean([low <= true_hz <= high for low, high in (each.interval_hz for each in found)])


def mean_hz(found):
    return np.mean([each.size_hz for each in found])


def half_the_breath(phase):
    return np.where(np.cos(phase) > 0, 0.05, 1.0)


@pytest.mark.parametrize(
    "conditions",
    [
        {"seconds": 30},
        {"seconds": 35},
        {"seconds": 40},
        {"seconds": 35, "rate_hz": 0.075},
        {"seconds": 120, "rate_hz": 0.25},
        {"seconds": 120, "known": lambda second: (second < 20) | (second >= 100)},
        {"seconds": 120, "weight": half_the_breath, "offset_hz": 1},
        {"seconds": 250, "window_s": 100},
    ],
    ids=lambda conditions: ",".join(
        f"{k}={v if np.isscalar(v) else ''}" for k, v in conditions.items()
    ),
)
def test_noise_alone_is_detected_5_times_in_100(conditions):
    assert false_alarms(estimates(2500, **conditions)) == approx(0.05, abs=0.013)


@pytest.mark.parametrize("true_hz", [0.03, 0.1, 0.4])
def test_the_interval_holds_the_truth_95_times_in_100(true_hz):
    assert coverage(estimates(1500, true_hz), true_hz) == approx(0.95, abs=0.017)


def test_the_power_due_to_chance_is_taken_off():
    found = estimates(1500, 0.1, noise_hz=0.8)
    powers = [each.power_hz2 - 2 * each.noise_hz2 for each in found]
    assert np.mean([each.power_hz2 for each in found]) > 1.4 * 0.1**2
    assert np.mean(powers) == approx(0.1**2, rel=0.06)
    assert [each.size_hz for each in found] == approx(np.sqrt(np.maximum(0, powers)))


@pytest.mark.parametrize("lag_deg", [0, 45, 90, 250])
def test_least_squares_undoes_weights_that_follow_the_breath(lag_deg):
    found = estimates(60, 0.2, noise_hz=0.05, weight=half_the_breath, offset_hz=1, lag_deg=lag_deg)
    assert mean_hz(found) == approx(0.2, rel=0.015)
    assert all(abs((each.lag_deg - lag_deg + 180) % 360 - 180) < 8 for each in found)


def test_a_doubtful_phase_of_breathing_does_not_shrink_the_estimate():
    assert mean_hz(estimates(200, 0.2, noise_hz=0.1, phase_error_rad=0.7)) == approx(0.2, rel=0.02)


def bursts(rng):
    """Motion that is stronger while breathing in."""
    return lambda phase: 0.3 * rng.normal(size=phase.shape) + 0.15 * np.cos(phase)


def test_what_motion_adds_to_the_score_is_taken_out():
    moving = {"motion": bursts(np.random.default_rng(1)), "motion_effect_hz": -1, "noise_hz": 0.2}
    assert np.sqrt(np.mean([each.power_hz2 for each in estimates(200, **moving)])) < 0.025
    found = estimates(200, 0.3, **moving)
    assert np.sqrt(np.mean([each.power_hz2 for each in found])) == approx(0.3, rel=0.015)


def test_a_correction_for_motion_widens_the_interval_by_its_own_doubt():
    moving = {"motion": bursts(np.random.default_rng(1)), "motion_effect_hz": -1, "noise_hz": 0.1}
    taken_out_hz = 0.15 / abs(window_gain(np.array(0.1)))
    spread_hz = np.sqrt(np.mean([each.noise_hz2 for each in estimates(100, **moving)]))
    assert spread_hz == approx(0.65 * taken_out_hz, rel=0.05)


def test_a_long_phase_sharpens_and_the_live_window_does_not():
    long = {"seconds": 450, "window_s": 100}
    whole, live = (estimates(150, 0.2, whole=whole, **long) for whole in (True, False))
    noise = [np.mean([each.noise_hz2 for each in found]) for found in (whole, live)]
    assert noise[1] / noise[0] == approx(4.5, rel=0.08)
    assert mean_hz(whole) == approx(0.2, rel=0.02)
    assert whole[0].degrees / live[0].degrees == approx(4.5**2 / 4.25, rel=0.1)  # Satterthwaite


def test_it_waits_for_30_usable_seconds_and_a_floor_under_1_hz():
    [early] = estimates(1, seconds=60, known=lambda second: second < 29)
    assert early == Withheld.for_now(1)
    assert isinstance(estimates(1, seconds=60, known=lambda second: second < 30)[0], Modulation)
    assert estimates(1, noise_hz=15)[0].cause is Cause.UNCLEAR_FWAVES


def test_the_band_of_the_mean_breath_holds_the_truth_95_times_in_100():
    rng, inside = np.random.default_rng(0), []
    for _ in range(150):
        seconds, demodulator = np.arange(50).reshape(5, 10), Demodulator(300)
        for batch in seconds:
            phase, ones = 0.2 * np.pi * (batch[:, None] + np.arange(5) / 5), np.ones((10, 5))
            scores = Scores(rng.normal(size=(10, 5)), ones, ones, 0 * ones, *[ones] * 5)
            each = np.ones(10)
            demodulator.push(scores, Breaths("sensor", each > 0, phase, phase, 0.1 * each, each))
        found = demodulator.over_a_breath()
        inside += [*(np.abs(found["breath_cycle_hz"]) < found["breath_cycle_margin_hz"])]
    assert np.mean(inside) == approx(0.955, abs=0.015)


@pytest.mark.parametrize("true", [0, 0.5, 2, 8, 30])
def test_the_interval_the_p_value_and_the_floor_agree(true):
    rng = np.random.default_rng(0)
    powers = np.abs(true + rng.normal(size=(3000, 2)) @ [1, 1j]) ** 2
    noises = rng.chisquare(60, 3000) / 60
    found = [Modulation(power, noise, 60) for power, noise in zip(powers, noises, strict=True)]
    assert coverage(found, true) == approx(0.95, abs=0.015)
    assert [each.p for each in found] == approx(stats.f.sf(powers / noises / 2, 2, 60))
    for each in found:
        low_hz, high_hz = each.interval_hz
        assert (each.p < 0.05) == (low_hz > 0) == (each.power_hz2 > each.floor_hz**2)
        assert low_hz <= each.size_hz <= high_hz


@pytest.mark.parametrize(("rate_hz", "reach_hz"), [(0.07, 0.035), (0.25, 0.05)])
def test_the_noise_is_read_within_half_the_breathing_rate_and_no_further_than_50_mhz(
    rate_hz, reach_hz
):
    [found] = estimates(1, seconds=290, rate_hz=rate_hz)
    assert found.degrees == approx(4 * int(reach_hz * 290), abs=0.1)


@pytest.mark.parametrize(
    ("follows", "paced_s", "reference"),
    [(True, 100, "pacer"), (True, 70, "sensor"), (False, 100, "sensor")],
)
def test_the_pacer_counts_if_it_was_followed_and_a_sensor_gives_the_lag(
    follows, paced_s, reference
):
    second, each, w = np.arange(100), np.ones(100), np.ones((100, 5))
    phase = 0.2 * np.pi * (second[:, None] + np.arange(5) / 5)
    read = window_gain(0.1 * each)[:, None] * np.exp(1j * (phase - np.radians(50)))
    score = 0.3 * read.real + np.random.default_rng(0).normal(0, 0.01, w.shape)
    sensor = Breaths("sensor", each > 0, phase, phase, 0.1 * each, each)
    pacer = Breaths("pacer", second < paced_s, phase, phase + np.radians(40), 0.1 * each, each)
    estimate = ModulationEstimate(300)
    estimate.push(Scores(score, w, w, 0 * w, w, *[0 * w] * 4), sensor, pacer)
    found = estimate.values(whole=True, follows_pacer=follows)
    assert (found["modulation_reference"], found["modulation_lag_deg"]) == (reference, 50)
    unbiased_hz2 = found["modulation_raw_power_hz2"] - 2 * found["modulation_noise_hz2"]
    assert found["modulation_hz"] == approx(np.sqrt(unbiased_hz2), rel=1e-12)
