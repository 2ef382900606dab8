"""Find PhysioNet records in folders, with whatever truth comes with them."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import wfdb
from numpy.typing import NDArray

from benchmarks.harness import Signals
from dsp import Array
from dsp.ecg.channels import is_ecg

_BEAT_SYMBOLS = list("NLRBAaJSVrFejnE/fQ?")


@dataclass(frozen=True)
class Labels:
    """The database's own beat labels, and its rhythm label for each second."""

    beats_s: Array
    symbols: NDArray[np.str_]
    rhythms: NDArray[np.str_]


def headers(folders: Iterable[Path]) -> list[Path]:
    """Every WFDB record in the folders."""
    return [header for folder in folders for header in sorted(folder.glob("*.hea"))]


def read_ecg(header: Path) -> Signals:
    """The record's ECG leads, of which the first twelve are taken. They must be in millivolts."""
    record = wfdb.rdrecord(str(header.with_suffix("")))
    columns = [n for n, name in enumerate(record.sig_name) if is_ecg(name)][:12]
    names = tuple(record.sig_name[n] for n in columns)
    return Signals(header.stem, record.fs, names, 1000 * record.p_signal[:, columns])


def read_labels(header: Path, duration_s: float) -> Labels | None:
    """The record's .atr file, if it has one."""
    if not header.with_suffix(".atr").exists():
        return None
    notes = wfdb.rdann(str(header.with_suffix("")), "atr")
    times_s, symbols = notes.sample / notes.fs, np.array(notes.symbol)
    rhythms = np.full(int(duration_s) + 1, "(N", dtype="U8")
    for time_s, note in zip(times_s, notes.aux_note, strict=True):
        if note.startswith("("):
            rhythms[int(time_s) :] = note.rstrip("\0")
    is_beat = np.isin(symbols, _BEAT_SYMBOLS)
    return Labels(times_s[is_beat], symbols[is_beat], rhythms)
