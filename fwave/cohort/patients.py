"""Find and read result folders. Each is one patient."""

import os
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import msgspec
import numpy as np

from dsp import Array, InputError, PhaseSummary, Protocol, Settings
from dsp.results import SCHEMA
from fwave.wiring.result_folders import read_fingerprint
from sinks.files.folders import SUMMARY_FILE
from sinks.phase_status import phases_not_run

MEASURES = {
    "modulation_hz": "Modulation (Hz)",
    "afr_hz": "Fibrillatory rate (Hz)",
    "heart_rate_bpm": "Heart rate (per minute)",
    "bandpass_hz": "Band-pass, 2021 (Hz)",
    "osp_hz": "Projection, 2022 (Hz)",
    "spectral_ratio": "Spectral ratio, 2005",
    "spectral_total_hz2": "Total power, 2005 (Hz²)",
    "spectral_low_hz2": "Low band, 2005 (Hz²)",
    "spectral_high_hz2": "High band, 2005 (Hz²)",
}
_MAX_DEPTH = 3


class _Versioned(msgspec.Struct):
    schema: int


class _Summary(msgspec.Struct):
    complete: bool
    settings: Settings
    phases: tuple[PhaseSummary, ...]
    protocol: Protocol | None = None
    patient: str | None = None
    software: str | None = None


@dataclass(frozen=True, slots=True)
class Patient:
    """One result folder.

    Attributes:
        name: The `id`, with the folder if another has the same; or just the folder's name.
    """

    name: str
    folder: Path
    settings: Settings
    phases: tuple[PhaseSummary, ...]
    phases_not_run: tuple[str, ...] = ()
    id: str | None = None

    def phase(self, name: str) -> PhaseSummary | None:
        """The first compared phase of this name, in any case."""
        named = (each for each in self.phases if each.name.casefold() == name.casefold())
        return next((each for each in named if each.compared), None)


class Cohort:
    """Patients, and the names of their compared phases in the order of the fullest session."""

    def __init__(self, patients: Sequence[Patient]) -> None:
        self.patients = patients
        names: dict[str, str] = {}
        for patient in sorted(patients, key=lambda each: -len(each.phases)):
            for phase in patient.phases:
                if phase.compared:
                    names.setdefault(phase.name.casefold(), phase.name)
        self.phases = list(names.values())

    def values(self, measure: str) -> Array:
        """Shaped (patients, phases), with NaN for a missing phase or a withheld value."""
        rows = [
            [getattr(patient.phase(name), measure, None) for name in self.phases]
            for patient in self.patients
        ]
        return np.array(rows, dtype=np.float64)


def read_patients(folders: Sequence[Path]) -> tuple[list[Patient], list[str]]:
    """The patients in or under these folders, and why any folder was left out."""
    found: dict[Path, None] = {}
    problems = []
    for folder in folders:
        try:
            inside = list(_result_folders(folder, _MAX_DEPTH))
        except OSError as error:
            problems.append(f"{folder} cannot be read ({error.strerror}); check the path")
            continue
        if not inside:
            problems.append(f"{folder} holds no {SUMMARY_FILE}; give a result folder or its parent")
        found |= dict.fromkeys(each.resolve() for each in inside)
    patients = []
    names = dict(zip(found, _names(list(found)), strict=True))
    for folder, name in names.items():
        try:
            summary = _read(folder / SUMMARY_FILE)
        except InputError as error:
            problems.append(str(error))
        else:
            phases = summary.phases if summary.software else _with_cut_short(summary)
            not_run = tuple(phases_not_run(summary.protocol, phases))
            patients.append(
                Patient(
                    summary.patient or name,
                    folder,
                    summary.settings,
                    phases,
                    not_run,
                    summary.patient,
                )
            )
    counts = Counter(each.name for each in patients)
    return [
        replace(each, name=f"{each.name} ({names[each.folder]})") if counts[each.name] > 1 else each
        for each in patients
    ], problems


def repeats(patients: Sequence[Patient]) -> Iterator[str]:
    """A warning for each group of folders that may be one patient."""
    groups: dict[tuple[str, object], list[Path]] = {}
    for each in patients:
        name = each.id or each.folder.name
        if any(other.id == name for other in patients):
            groups.setdefault((f"have the same patient id, {name}", None), []).append(each.folder)
        if known := read_fingerprint(each.folder):
            groups.setdefault(("come from the same recording", known), []).append(each.folder)
    for (what, _), folders in groups.items():
        if len(folders) > 1:
            yield (
                f"{' and '.join(map(str, folders))} {what}, and each counts as a patient; "
                "if they are one patient, give only one of them"
            )


def _with_cut_short(summary: _Summary) -> tuple[PhaseSummary, ...]:
    """The first release did not say which phases were cut short, but its protocol shows it."""
    planned = list(summary.protocol.phases if summary.protocol else ())
    phases = []
    for phase in summary.phases:
        named = [each for each in planned if each.name.casefold() == phase.name.casefold()]
        if len(named) > 1:
            planned.remove(named[0])
        short = bool(named) and phase.end_s - phase.start_s < (named[0].duration_s or 0)
        phases.append(msgspec.structs.replace(phase, cut_short=short))
    return tuple(phases)


def _result_folders(folder: Path, depth: int) -> Iterator[Path]:
    """Later runs inside a result folder are not taken: they may be the same patient again."""
    if (folder / SUMMARY_FILE).exists():
        yield folder
    elif depth:
        for inner in sorted(folder.iterdir()):
            if inner.is_dir():
                yield from _result_folders(inner, depth - 1)


def _names(folders: Sequence[Path]) -> list[str]:
    """Folder names, with as much of the path as tells them apart."""
    counts = Counter(folder.name for folder in folders)
    if len(counts) == len(folders):
        return list(counts)
    shared = os.path.commonpath([folder.parent for folder in folders])
    return [folder.relative_to(shared).as_posix() for folder in folders]


def _read(path: Path) -> _Summary:
    try:
        data = path.read_bytes()
        if (schema := msgspec.json.decode(data, type=_Versioned).schema) > SCHEMA:
            raise InputError(f"{path} has schema {schema}, newer than {SCHEMA}; upgrade fwave")
        summary = msgspec.json.decode(data, type=_Summary)
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}); check the file") from error
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path} is no summary of fwave's ({error}); analyse again") from error
    if not summary.complete:
        raise InputError(f"{path.parent} is incomplete; let it finish, or analyse its recording")
    return summary
