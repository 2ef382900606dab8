"""The shift score on f-waves of known frequency, with no heartbeats in the way."""

import numpy as np
import pytest
from pytest import approx

from dsp.breathing.cycle import Breaths
from dsp.fwaves.tracker import AtrialActivity
from dsp.modulation.demodulation import Demodulator
from dsp.modulation.frequency_shift import BATCH_S, Scores, ShiftScorer

SECONDS, SETTLING_S = 300, 40
TIME_S = np.arange(50 * SECONDS) / 50


def fwaves(frequency_hz, size=1.0, noise=0.0):
    phase = 2 * np.pi * np.cumsum(frequency_hz * np.ones(len(TIME_S))) / 50
    hiss = np.random.default_rng(0).normal(0, noise, (len(TIME_S), 2)) @ [1, 1j]
    return 50 * (size * (np.exp(1j * phase) + 0.3 * np.exp(2j * phase)) + hiss)


def scored(signal, motion=1.0):
    """The scores of each second but the last. `motion` is the size of a wave at 2.5 Hz."""
    slope = (motion * np.cos(2 * np.pi * 2.5 * TIME_S)).reshape(SECONDS, 50, 1)
    usable, no_trend = np.ones((50, 1), bool), np.zeros(50)
    seconds = [
        AtrialActivity(
            50 * n, second, slope[n], usable, (0,), 6.0, None, None, None, no_trend, 0, 0
        )
        for n, second in enumerate(signal.reshape(SECONDS, 50, 1))
    ]
    scorer = ShiftScorer(1)
    batches = (scorer.push(seconds[n : n + BATCH_S]) for n in range(0, SECONDS, BATCH_S))
    return Scores.join([each for batch in batches for each in batch][1:])


def measured(signal, rate_hz):
    scores, second = scored(signal), np.arange(SECONDS - 1)
    phase = 2 * np.pi * rate_hz * (second[:, None] + (np.arange(5) + 0.5) / 5)
    ones, demodulator = np.ones(len(second)), Demodulator(SECONDS)
    demodulator.push(
        scores, Breaths("sensor", second >= SETTLING_S, phase, phase, rate_hz * ones, ones)
    )
    return demodulator.estimate(whole=True)


def modulated(size_hz, rate_hz, lag_deg=0):
    return 6 + size_hz * np.cos(2 * np.pi * rate_hz * TIME_S - np.radians(lag_deg))


@pytest.mark.parametrize("rate_hz", [0.07, 0.1, 0.125, 0.25, 0.33, 0.45])
def test_the_windows_gain_is_undone_at_any_breathing_rate(rate_hz):
    found = measured(fwaves(modulated(0.1, rate_hz, 70)), rate_hz)
    assert found.size_hz == approx(0.1, rel=0.03)
    assert found.lag_deg == approx(70, abs=3)


@pytest.mark.parametrize("size_hz", [0.3, 0.6])
def test_a_deep_modulation_reads_true(size_hz):
    assert measured(fwaves(modulated(size_hz, 0.1)), 0.1).size_hz == approx(size_hz, rel=0.04)


def test_noise_does_not_shrink_the_estimate():
    assert measured(fwaves(modulated(0.2, 0.1), noise=1.2), 0.1).size_hz == approx(0.2, rel=0.08)


def test_a_change_of_size_alone_scores_nothing():
    wandering = 6 + 0.4 * np.sin(2 * np.pi * 0.37 * TIME_S)
    swelling = fwaves(wandering, size=1 + 0.5 * np.cos(2 * np.pi * 0.1 * TIME_S))
    assert measured(swelling, 0.1).power_hz2 < 0.002**2


def test_a_window_with_four_times_the_usual_motion_has_half_the_weight():
    burst = np.where(abs(TIME_S - 202.5) < 2, 2.0, 1.0)
    scores = scored(fwaves(6), motion=100 * burst)
    still, moving = (Scores(*(each[second, 2] for each in scores)) for second in (190, 202))
    assert still.weight / still.noise_weight == approx(16 / 17, abs=0.001)
    assert still.motion == approx(0, abs=0.001)
    # The burst itself raises the usual level a little.
    assert moving.weight / moving.noise_weight == approx(0.5, abs=0.05)
    assert moving.motion / moving.weight == approx(4 / 5 - 1 / 2, abs=0.02)


def test_a_steady_spectrum_scores_nothing_even_if_its_peak_is_lopsided():
    scores = scored(fwaves(6) + fwaves(4.2, size=0.8))
    settled = slice(SETTLING_S, None)
    assert scores.score[settled].sum() / scores.sensitivity[settled].sum() == approx(0, abs=0.02)


def test_a_window_whose_fwaves_have_faded_counts_for_little():
    scores = scored(fwaves(6, size=np.where(abs(TIME_S - 202.5) < 2, 0.1, 1)))
    assert scores.sensitivity[202, 2] < 0.1 * scores.sensitivity[190, 2]
