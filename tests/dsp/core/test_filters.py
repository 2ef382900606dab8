import numpy as np
import pytest
from scipy import signal

from dsp.core.filters import Fir, HighPass, Resampler, low_pass
from dsp.core.seconds import SecondSplitter
from dsp.ecg.dropouts import GapFiller

NOISE = np.random.default_rng(0).normal(size=(1000, 2))


def by_seconds(stage, values):
    return np.concatenate([stage.push(second) for second in np.split(values, 5)])


def test_the_fir_by_seconds_equals_one_convolution_to_32_bits():
    taps = low_pass(20, 130, 200) + np.linspace(0, 0.01, 261)
    expected = signal.lfilter(taps, 1, NOISE, axis=0)[::4]
    np.testing.assert_allclose(by_seconds(Fir(taps, 200, 2, step=4), NOISE), expected, atol=2e-6)


def test_the_high_pass_by_seconds_equals_its_recursion():
    pole = np.exp(-2 * np.pi * 0.5 / 200)
    expected = (1 + pole) / 2 * signal.lfilter([1, -1], [1, -pole], NOISE, axis=0)
    np.testing.assert_allclose(by_seconds(HighPass(0.5, 200, 2), NOISE), expected, atol=1e-12)


@pytest.mark.parametrize("fs", [125, 130.2, 200, 249.89, 360, 1000, 1999.7])
def test_resampling_keeps_time_and_size_at_any_rate(fs):
    tone = np.sin(2 * np.pi * 23 * np.arange(round(30 * fs))[:, None] / fs)
    resampler = Resampler(fs, 200, 1, delay=8)
    found = np.concatenate([resampler.push(hop) for hop in SecondSplitter(fs, 1).push(tone)])[:, 0]
    expected = np.sin(2 * np.pi * 23 * (np.arange(len(found)) - 8) / 200)
    np.testing.assert_allclose(found[50:], expected[50:], atol=2e-3)


def test_a_few_missing_samples_are_bridged_and_more_are_a_hole_with_no_step():
    ramp = np.arange(200.0)[:, None]
    ramp[50:53] = ramp[100:150] = np.nan
    ramp[150:] += 5000
    filled, holes = GapFiller(200, 1).push(ramp)
    assert filled[49:54, 0].tolist() == [49, 50, 51, 52, 53]
    assert np.flatnonzero(holes).tolist() == list(range(100, 150))
    assert np.abs(np.diff(filled[:, 0])).max() == 1
