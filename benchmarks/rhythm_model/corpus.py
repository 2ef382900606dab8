"""Labelled recordings from the folders that the user names, and noisy copies of some."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import IntEnum
from pathlib import Path

import numpy as np
import scipy.io
import wfdb
from numpy.typing import NDArray
from scipy import signal

from benchmarks.harness import Signals
from benchmarks.records import headers, read_ecg, read_labels
from dsp import Array

_SETTLING_S = 20
_NOISE_FS = 360
_COPY_S = 60
NOISY_COPIES = "with noise added"


class Label(IntEnum):
    """What a second is. The first three are the model's classes, in its order."""

    OTHER = 0
    AF = 1
    NOISE = 2
    UNSCORED = 3


@dataclass(frozen=True)
class Case:
    """One recording, with a label for each second.

    Attributes:
        patient: The same for all recordings of one person, as far as their names tell.
        group: The row of the validation's table in which it counts.
    """

    database: str
    patient: str
    group: str
    signals: Signals
    labels: NDArray[np.int_]


def cases(folder: Path, label: Label | None, longest_s: int) -> Iterator[Case]:
    """Labelled as given, or else by the folder's REFERENCE.csv or each record's .atr file."""
    verdicts = _reference(folder)
    for header in headers([folder]):
        signals = _read(header)
        seconds = int(len(signals.samples) / signals.fs) + 1
        group = folder.name
        if verdict := verdicts.get(header.stem):
            labels = np.full(seconds, {"A": Label.AF, "~": Label.NOISE}.get(verdict, Label.OTHER))
            group += f" {verdict}"
        elif label is not None:
            labels = np.full(seconds, label)
        elif annotated := read_labels(header, seconds - 1):
            labels = _by_rhythm(annotated.rhythms)
        else:
            raise SystemExit(f"{header} has no labels; give its folder with --af or --not-af")
        if re.search(r"Atrial .*Flutter", header.read_text(errors="replace")):
            continue
        kept_s = seconds if len(set(labels) - {Label.UNSCORED}) > 1 else longest_s
        signals = replace(signals, samples=signals.samples[: round(kept_s * signals.fs)])
        # A suffix numbers one patient's recordings, and aftdb's t01 follows on from its s01.
        patient = re.sub(r"(?<=\d)_\w+$|^[st](?=\d\d$)", "", header.stem)
        yield Case(folder.name, f"{folder.name}/{patient}", group, signals, labels)


def noisy_copy(case: Case, noises: list[Array], rng: np.random.Generator) -> Case:
    """A minute of it under real noise of 60 to 400 µV, so that noise alone never means AF."""
    fs, samples = case.signals.fs, case.signals.samples[: round(_COPY_S * case.signals.fs)]
    noise = noises[rng.integers(len(noises))]
    first = rng.integers(len(noise) - (_COPY_S + 1) * _NOISE_FS)
    piece = noise[first : first + (_COPY_S + 1) * _NOISE_FS]
    piece = signal.resample_poly(piece - piece.mean(axis=0), round(fs), _NOISE_FS, axis=0)
    piece = piece[: len(samples), np.arange(samples.shape[1]) % piece.shape[1]]
    size_uv = np.exp(rng.uniform(np.log(60), np.log(400)))
    noisy = replace(case.signals, samples=samples + size_uv * piece / piece.std(axis=0))
    return replace(case, group=NOISY_COPIES, signals=noisy)


def read_noises(folder: Path) -> list[Array]:
    """Electrode motion and muscle noise of the Noise Stress Test Database, as WFDB or MATLAB."""
    found = []
    for path in sorted(folder.iterdir()):
        if path.stem.lower() in ("em", "ma") and path.suffix == ".hea":
            found.append(wfdb.rdrecord(str(path.with_suffix(""))).p_signal)
        elif path.stem.lower() in ("em", "ma") and path.suffix == ".mat":
            arrays = [each for each in scipy.io.loadmat(path).values() if hasattr(each, "shape")]
            matrix = max(arrays, key=np.size).astype(float)
            found.append((matrix if len(matrix) > matrix.shape[1] else matrix.T)[:, -2:])
    if not found:
        raise SystemExit(f"{folder} holds neither em nor ma; give the folder of nstdb")
    return found


def _read(header: Path) -> Signals:
    if not (matrix := header.with_suffix(".mat")).exists():
        return read_ecg(header)
    samples = scipy.io.loadmat(matrix)["val"].T.astype(float)  # the challenges store microvolts
    names = tuple(f"ECG{n + 1}" for n in range(samples.shape[1]))
    return Signals(header.stem, float(header.read_text().split()[2]), names, samples)


def _reference(folder: Path) -> dict[str, str]:
    path = folder / "REFERENCE.csv"
    rows = (line.split(",") for line in path.read_text().split()) if path.exists() else ()
    return {Path(name).name: verdict for name, verdict in rows}


def _by_rhythm(rhythms: NDArray[np.str_]) -> NDArray[np.int_]:
    """Flutter, paced rhythm and the time just after a change are not scored."""
    is_af = rhythms == "(AFIB"
    unsettled = np.isin(rhythms, ["(AFL", "(P", "(VFL"]) | np.append(False, np.diff(is_af))
    scored = np.convolve(unsettled, np.ones(_SETTLING_S))[: len(rhythms)] == 0
    return np.where(scored, is_af, Label.UNSCORED)
