import numpy as np
import pytest

from dsp import Settings
from dsp.breathing.published.abdollahpur_2021 import averaged_rate
from dsp.fwaves.harmonic import HarmonicFit
from dsp.modulation.published.abdollahpur_2022 import SubspaceProjection

SLOW_TIME_S = np.arange(450) / 5


@pytest.mark.parametrize("frequency_hz", [4.13, 6.5, 9.87])
def test_the_harmonic_fit_recovers_its_own_model(frequency_hz):
    turn = np.exp(2j * np.pi * frequency_hz * np.arange(74) / 50)
    fit = HarmonicFit(Settings()).fit(50 * turn + 20j * turn**2, centre_hz=frequency_hz + 1)
    np.testing.assert_allclose(fit.frequency_hz, frequency_hz, atol=0.002)
    assert np.abs(fit.error).max() < 1


def test_a_lead_whose_highest_peak_is_not_breathing_is_left_out():
    def tone(hz):
        return np.sin(2 * np.pi * hz * SLOW_TIME_S)

    leads = np.column_stack([tone(0.3), *[9 * tone(0.15) + 12 * tone(0.9)] * 3])
    rate_hz, _ = averaged_rate(leads, (0.1, 0.4), Settings())
    assert rate_hz == pytest.approx(0.3, abs=0.002)


def projected(trend_hz, respiration, error_energy=0.0):
    osp = SubspaceProjection(Settings())
    for trend, breath in zip(
        trend_hz.reshape(-1, 1, 5), respiration.reshape(-1, 1, 5), strict=True
    ):
        osp.push(trend, breath, np.array([[error_energy, 1.0]]))
    return osp.estimate(whole=False)


def test_the_sliding_projection_equals_least_squares_on_the_last_minute():
    trend_hz, respiration = np.random.default_rng(0).normal(size=(2, 450))
    basis = np.column_stack([respiration[150 - delay : 450 - delay] for delay in range(16)])
    basis, demeaned = basis - basis.mean(axis=0), trend_hz[150:] - trend_hz[150:].mean()
    expected = np.sqrt(2 * np.mean((basis @ np.linalg.lstsq(basis, demeaned)[0]) ** 2))
    assert projected(6 + trend_hz, respiration) == pytest.approx(expected)


def test_a_singular_basis_gives_the_modulation_at_any_lag():
    breath = 2 * np.pi * 0.2 * SLOW_TIME_S
    assert projected(6 + 0.15 * np.sin(breath - 1), np.sin(breath)) == pytest.approx(0.15)


def test_the_projection_is_withheld_when_s_is_low():
    breath = np.sin(2 * np.pi * 0.2 * SLOW_TIME_S)
    assert projected(6 + breath, breath, 0.6).reason == "f-waves unclear (S below 0.3)"
