"""The rate's interval holds the truth about as often as it says, though the trend wanders."""

import pickle

import numpy as np
import pytest
from scipy.signal import lfilter

from benchmarks.harness import Signals, analyse
from dsp.fwaves.rate import MedianInterval
from replay_tools.simulator import Patient, simulate

BINS, BIN_HZ, ROWS_PER_S = 750, 0.02, 10


def wandering(rng, duration_s, memory_s):
    keep = np.exp(-1 / (ROWS_PER_S * memory_s))
    kicks = rng.normal(0, 0.45, duration_s * ROWS_PER_S)
    kicks[1:] *= np.sqrt(1 - keep**2)
    return 6.5 + lfilter([1], [1, -keep], kicks)


def fed(trend):
    interval = MedianInterval(BINS, BIN_HZ)
    for stretch in trend.reshape(-1, 5 * ROWS_PER_S):
        interval.add(np.bincount((stretch / BIN_HZ).astype(int), minlength=BINS))
    return interval


@pytest.mark.parametrize(("duration_s", "memory_s"), [(60, 0.3), (300, 0.3), (300, 5), (900, 15)])
def test_the_interval_holds_the_truth_with_quick_and_slow_wander(duration_s, memory_s):
    rng = np.random.default_rng(0)
    trends = (wandering(rng, duration_s, memory_s) for _ in range(400))
    low, high = np.transpose([fed(trend).around(np.median(trend)) for trend in trends])
    assert 0.9 <= np.mean((low <= 6.5) & (high >= 6.5)) <= 0.98


def test_memory_does_not_grow_with_the_phase():
    rng = np.random.default_rng(0)
    short, long = (len(pickle.dumps(fed(wandering(rng, each, 1)))) for each in (60, 7200))
    assert long < short + 10


def test_one_stretch_gives_no_interval_and_a_steady_trend_a_bin():
    assert fed(np.full(50, 6.51)).around(6.51) is None
    assert fed(np.full(500, 6.51)).around(6.51) == pytest.approx((6.5, 6.52))


def summary_of(duration_s, **fields):
    truth = simulate(Patient(fs=250, leads=("II", "V1"), **fields), duration_s)
    return analyse(Signals("", truth.fs, truth.channels, truth.samples)).summary


def test_a_phase_has_an_interval_around_its_rate():
    found = summary_of(60)
    assert found.afr_hz - 0.3 < found.afr_low_hz < found.afr_hz < found.afr_high_hz
    assert found.afr_high_hz < found.afr_hz + 0.3


def test_the_interval_is_withheld_with_the_rate_and_for_its_reason():
    withheld = summary_of(60, fwave_uv=0).withheld
    assert withheld["afr_low_hz"] == withheld["afr_high_hz"] == withheld["afr_hz"]
