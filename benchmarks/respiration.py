"""The breathing rate from the ECG alone, against measured breathing where that is steady.

    python -m benchmarks.respiration bidmc mimic_af

A folder holds BIDMC's CSV files with their breath marks, or WFDB records with a Resp channel.
"""

import argparse
from pathlib import Path
from typing import get_args

import numpy as np
import wfdb
from scipy import signal

from benchmarks.harness import Signals, analyse, on_all_cores, percent, print_table
from benchmarks.records import headers, read_ecg
from dsp import Array, Settings
from dsp.ecg.channels import is_ecg, is_respiration
from dsp.settings import RespirationMethod

_METHODS: tuple[RespirationMethod, ...] = get_args(RespirationMethod)
_WINDOW_S, _FIRST_S = 80, 90
_TOLERANCE_HZ = 0.03
_BIDMC_FS = 125


def _bidmc(path: Path) -> tuple[Signals, Array]:
    """The true rate is that of the first annotator's marks, where they are evenly spaced."""
    table = np.genfromtxt(path, delimiter=",", names=True)
    leads = tuple(filter(is_ecg, table.dtype.names or ()))
    ecg = Signals(path.stem, _BIDMC_FS, leads, 1000 * np.column_stack([table[n] for n in leads]))
    marks = path.with_name(path.name.replace("Signals", "Breaths"))
    breaths_s = np.genfromtxt(marks, delimiter=",", skip_header=1)[:, 0] / _BIDMC_FS
    rates_hz = np.full(int(ecg.duration_s), np.nan)
    for t in range(_FIRST_S, len(rates_hz) + 1):
        intervals_s = np.diff(breaths_s[(breaths_s > t - _WINDOW_S) & (breaths_s <= t)])
        if len(intervals_s) > 5 and intervals_s.std() < 0.15 * intervals_s.mean():
            rates_hz[t - 1] = 1 / intervals_s.mean()
    return ecg, rates_hz


def _with_belt(header: Path) -> tuple[Signals, Array]:
    """The true rate is the belt's spectral peak, where that is sharp."""
    ecg, record = read_ecg(header), wfdb.rdrecord(str(header.with_suffix("")))
    rates_hz = np.full(int(ecg.duration_s), np.nan)
    for name, belt in zip(record.sig_name, record.p_signal.T, strict=True):
        if is_respiration(name):
            slow = signal.resample_poly(np.nan_to_num(belt - np.nanmean(belt)), 5, round(ecg.fs))
            for t in range(_FIRST_S, len(rates_hz) + 1):
                hz, power = signal.welch(
                    slow[5 * (t - _WINDOW_S) : 5 * t], 5, nperseg=160, nfft=1024
                )
                peak_hz = hz[power.argmax()]
                if peak_hz > 0.13 and power[abs(hz - peak_hz) < 0.04].sum() > 0.6 * power.sum():
                    rates_hz[t - 1] = peak_hz
    return ecg, rates_hz


def _errors(path: Path) -> Array:
    ecg, true_hz = _bidmc(path) if path.suffix == ".csv" else _with_belt(path)
    scored = (true_hz > 0.08) & (true_hz < 0.5)
    if not scored.any():
        return np.empty((len(_METHODS), 0))
    found_hz = [
        analyse(ecg, Settings(respiration=each)).series("resp_rate_hz") for each in _METHODS
    ]
    errors_hz: Array = np.abs(found_hz - true_hz)[:, scored]
    return errors_hz


def main() -> None:
    """Print, per folder and method, the share of time that is right and wrong."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path)
    rows = []
    for folder in parser.parse_args().folders:
        paths = sorted(folder.glob("*_Signals.csv")) or headers([folder])
        errors_hz = np.hstack([np.empty((len(_METHODS), 0)), *on_all_cores(_errors, paths)])
        if not errors_hz.size:
            parser.error(f"{folder} holds no ECG with steady measured breathing")
        cells = (
            f"{percent(np.mean(each < _TOLERANCE_HZ))} / {percent(np.mean(each >= _TOLERANCE_HZ))}"
            for each in errors_hz
        )
        rows.append([f"{folder.name}, {errors_hz.shape[1]} s", *cells])
    print_table(["Right / wrong", *(f"`{method}`" for method in _METHODS)], rows)


if __name__ == "__main__":
    main()
