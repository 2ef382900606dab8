"""The error of each way of cancelling, on real beats over known f-waves."""

from typing import get_args

import numpy as np
from scipy import signal

from benchmarks.assembled import Assembled
from benchmarks.harness import analyse, print_table
from dsp import Array, Settings
from dsp.settings import Cancellation

METHODS: tuple[Cancellation, ...] = get_args(Cancellation)


def _fwave_band(values: Array, fs: float) -> Array:
    """3.5 to 20 Hz at 50 Hz, without the first 30 s and the last 5 s."""
    band = signal.butter(4, [3.5, 20], "band", fs=50, output="sos")
    filtered: Array = signal.sosfiltfilt(band, signal.resample_poly(values, 50, round(fs)))
    return filtered[30 * 50 : -5 * 50]


def errors(case: Assembled) -> Array:
    """For each method: the RMS error in V1 in microvolts, and the error of the rate in hertz."""
    signals = case.signals
    true = _fwave_band(case.truth.fwaves_uv[:, signals.channels.index("V1")], signals.fs)
    rows = []
    for method in METHODS:
        analysis = analyse(signals, Settings(lead="V1", cancellation=method))
        error_uv = np.std(_fwave_band(np.nan_to_num(analysis.fwave_uv), 50) - true)
        afr_hz = analysis.summary.afr_hz or np.inf
        rows.append([error_uv, abs(afr_hz - np.median(case.truth.frequency_hz))])
    return np.array(rows)


def report(records: list[Array]) -> None:
    """Print the medians over the records."""
    error_uv, afr_error_hz = np.transpose(records)
    ratio = error_uv / error_uv[METHODS.index("average")]
    medians = np.median([error_uv, ratio, afr_error_hz], axis=2).T
    header = [f"Method, {len(records)} records", "f-wave error", "Over `average`", "Rate error"]
    print_table(
        header,
        (
            [f"`{method}`", f"{uv:.1f} µV", f"{share:.2f}", f"{hz:.3f} Hz"]
            for method, (uv, share, hz) in zip(METHODS, medians, strict=True)
        ),
    )
