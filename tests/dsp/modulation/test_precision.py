"""Stopping at a floor, on made-up scores. docs/figures.md has the same with more phases."""

from functools import cache

import numpy as np
import pytest
from pytest import approx

from benchmarks.stopping import cohorts, population
from dsp.modulation.precision import LEAST_DEGREES, Precision
from fwave.studies.pooling import modulation_of
from tests.dsp.modulation.test_estimator import bursts, false_alarms, half_the_breath, trial

pytestmark = pytest.mark.xdist_group("stopping")


@cache
def without_modulation():
    return population(np.random.default_rng(1), 1000)


def test_stopping_at_the_floor_keeps_false_alarms_at_5_in_100():
    found = [each.found for each in without_modulation()]
    assert false_alarms(found) == approx(0.05, abs=0.018)
    assert min(each.degrees for each in found) >= LEAST_DEGREES


def test_pooling_stays_calibrated_when_phases_differ_in_length():
    low_s, high_s = np.percentile([each.seconds for each in without_modulation()], [5, 95])
    assert high_s > 3 * low_s
    drawn = cohorts(np.random.default_rng(1), without_modulation(), np.zeros((4000, 16)))
    assert np.mean([modulation_of(each).p < 0.05 for each in drawn]) == approx(0.05, abs=0.02)


@pytest.mark.parametrize("lag_deg", [0, 90])
def test_the_rule_does_not_see_the_modulation_although_the_reported_floor_does(lag_deg):
    def fed(true_hz):
        moving = {"motion": bursts(np.random.default_rng(1)), "motion_effect_hz": -0.2}
        uneven = {"weight": half_the_breath, "lag_deg": lag_deg, "seconds": 300}
        return trial(np.random.default_rng(0), true_hz, **moving, **uneven)

    none, large = fed(0), fed(0.3)
    blind = none.precision(whole=True).noise_hz2
    assert large.precision(whole=True).noise_hz2 == approx(blind, rel=0.002)
    reported = [each.estimate(whole=True).noise_hz2 for each in (none, large)]
    assert reported[0] != approx(reported[1], rel=0.02)
    assert max(reported) <= 1.002 * blind


def test_the_forecast_is_the_floor_that_more_of_the_same_signal_gives():
    rng = np.random.default_rng(0)
    foretold = [trial(rng, seconds=100).precision(whole=True).floor_hz(600) for _ in range(150)]
    reached = [trial(rng, seconds=600).estimate(whole=True).floor_hz for _ in range(50)]
    assert np.mean(foretold) == approx(np.mean(reached), rel=0.05)


def test_a_low_floor_does_not_suffice_until_its_noise_is_well_known():
    early = Precision(noise_hz2=1e-4, degrees=20, span_s=100)
    assert early.floor_hz(100) < 0.08
    assert not early.suffices_for(0.08)
    assert early.span_for(0.08) == 200
    assert early.floor_hz(early.span_for(0.01)) == approx(0.01, rel=0.002)
