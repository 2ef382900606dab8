import pytest
from scipy import signal

from dsp import Analyzer
from tests.dsp.runs import patient


@pytest.mark.parametrize(("up", "down"), [(1, 10), (5, 1), (20, 1)])
def test_100_hz_to_20_khz_give_the_results_of_1_khz(up, down):
    ecg = patient(30, fs=1000)
    usual = Analyzer(ecg.fs, ecg.channels).push(ecg.samples)[-1]
    resampled = signal.resample_poly(ecg.samples, up, down, axis=0)
    found = Analyzer(ecg.fs * up / down, ecg.channels).push(resampled)[-1]
    assert found.afr_hz == pytest.approx(usual.afr_hz, abs=0.05)
    assert found.heart_rate_bpm == pytest.approx(usual.heart_rate_bpm, abs=0.2)
    assert found.fwave_amplitude_uv == pytest.approx(usual.fwave_amplitude_uv, rel=0.05)
