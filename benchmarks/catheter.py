"""Compare the atrial rate from the surface ECG with that of electrograms from inside the atrium.

python -m benchmarks.catheter iafdb
"""

import argparse
from pathlib import Path

import numpy as np
import wfdb
from scipy import signal

from benchmarks.harness import Signals, analyse, print_table
from benchmarks.records import headers
from dsp import Array

_CATHETER_PREFIX = "CS"
_DEFLECTION_BAND_HZ = (40, 250)
_RATE_BAND_HZ = (3, 10)
_PIECE_S = 4
_RESOLUTION_HZ = 0.02


def dominant_frequency(electrogram: Array, fs: float) -> float:
    """The rate of the activations, from the spectrum of the envelope of their sharp deflections."""
    band_pass = signal.butter(4, _DEFLECTION_BAND_HZ, "bandpass", fs=fs, output="sos")
    envelope = np.abs(signal.sosfiltfilt(band_pass, np.nan_to_num(electrogram)))
    frequency_hz, power = signal.welch(
        envelope, fs, nperseg=round(_PIECE_S * fs), nfft=round(fs / _RESOLUTION_HZ)
    )
    low, high = frequency_hz.searchsorted(_RATE_BAND_HZ)
    return float(frequency_hz[low + power[low:high].argmax()])


def _compare(header: Path) -> tuple[str, float, float | None, float | None]:
    """The diagnosis, the median rate of the electrograms, `afr_hz` and `flutter_hz`."""
    record = wfdb.rdrecord(str(header.with_suffix("")))
    inside = np.char.startswith(record.sig_name, _CATHETER_PREFIX)
    if not inside.any():
        raise SystemExit(f"{header} has no electrogram named {_CATHETER_PREFIX}...; give iafdb")
    rates_hz = [dominant_frequency(each, record.fs) for each in record.p_signal.T[inside]]
    leads = tuple(np.array(record.sig_name)[~inside].tolist())
    phase = analyse(
        Signals(header.stem, record.fs, leads, 1000 * record.p_signal[:, ~inside])
    ).summary
    diagnosis = " ".join(record.comments[:1]).partition("<diagnosis>:")[2].strip()
    return diagnosis, float(np.median(rates_hz)), phase.afr_hz, phase.flutter_hz


def main() -> None:
    """Print each record's rates, and how far each of fwave's lies from the catheter's."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="the Intracardiac Atrial Fibrillation Database")
    if not (records := headers([parser.parse_args().folder])):
        parser.error("the folder holds no WFDB records")
    found = [_compare(header) for header in records]
    print_table(
        ["Record", "Diagnosis", "Catheter, Hz", "`afr_hz`", "`flutter_hz`"],
        [
            [header.stem, diagnosis, *(f"{hz:.2f}" if hz else "withheld" for hz in rates)]
            for header, (diagnosis, *rates) in zip(records, found, strict=True)
        ],
    )
    catheter_hz, *surface_hz = np.array([each[1:] for each in found], dtype=np.float64).T
    rows = []
    for field, rates_hz in zip(("`afr_hz`", "`flutter_hz`"), surface_hz, strict=True):
        if len(errors_hz := abs(rates_hz - catheter_hz)[np.isfinite(rates_hz)]):
            rows.append(
                [field, len(errors_hz), f"{np.median(errors_hz):.2f}", f"{errors_hz.max():.2f}"]
            )
    print_table(["Rate", "Records", "Median error, Hz", "Largest error, Hz"], rows)


if __name__ == "__main__":
    main()
