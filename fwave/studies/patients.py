"""Find and read result folders. Of several tries of one patient, one is used."""

import logging
import os
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC
from pathlib import Path

import numpy as np

from dsp import Array, InputError, PhaseSummary, Settings
from fwave.batch.corrected import analyze_again, original
from fwave.batch.result_folders import read_fingerprint, recording_behind
from fwave.config.corrections import Corrections
from fwave.config.times import Span
from fwave.studies import tries
from sinks.files.folders import FINGERPRINT_FILE, SUMMARY_FILE
from sinks.files.summary import Stretch, Summary
from sinks.run_results import phases_not_run

log = logging.getLogger(__name__)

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
USE_A_SHEET = (
    "`fwave cohort` takes visits for different people or for tries. "
    "To compare visits, use `fwave study`, starting with `fwave study --template FOLDER`"
)
_MAX_DEPTH = 3


@dataclass(frozen=True, slots=True)
class Patient:
    """One recording's result folder. Those with the same name are one person's visits.

    Attributes:
        name: The `id`, with the folder if another has the same name; or just the folder's name.
        software: The version of fwave that made the results.
        choice: Which of the patient's tries this is and why, if there were several.
        other_visit: The name of a folder that looks like another visit of the same person.
        excluded: The stretches that the user left out.
        phases_by_hand: Whether the sheet gives the times of the phases.
        corrections: A sentence for each excluded stretch, and for each correction from a review.
        covariates: The numbers in the sheet's other columns, without the empty cells.
        columns: The text of all the sheet's other columns, covariates too, for cohort.csv.
    """

    name: str
    folder: Path
    settings: Settings
    phases: tuple[PhaseSummary, ...]
    phases_not_run: tuple[str, ...] = ()
    id: str | None = None
    software: str | None = None
    choice: tries.Choice | None = None
    protocol: str | None = None
    visit: str | None = None
    group: str | None = None
    covariates: dict[str, float] = field(default_factory=dict)
    columns: dict[str, str] = field(default_factory=dict)
    other_visit: str | None = None
    excluded: tuple[Stretch, ...] = ()
    phases_by_hand: bool = False
    corrections: tuple[str, ...] = ()

    @property
    def label(self) -> str:
        """Tells this recording from the person's others."""
        return f"{self.name} ({self.visit})" if self.visit else self.name

    def phase(self, name: str) -> PhaseSummary | None:
        """The first compared phase of this name, in any case; a whole one, if there is one."""
        named = (each for each in self.phases if each.name.casefold() == name.casefold())
        compared = (each for each in named if each.compared)
        return min(compared, key=lambda each: each.cut_short, default=None)


class Cohort:
    """The recordings of a study, and its design.

    Attributes:
        people: Each person's recordings, by name and then by visit.
        phases: The names of the compared phases, in the order of the fullest session.
        visits: In the order in which they first appear, as are `groups` and `covariates`.
        varying: The covariates that differ between someone's visits.
    """

    def __init__(self, patients: Sequence[Patient]) -> None:
        self.patients = patients
        names: dict[str, str] = {}
        for patient in sorted(patients, key=lambda each: -len(each.phases)):
            for phase in patient.phases:
                if phase.compared:
                    names.setdefault(phase.name.casefold(), phase.name)
        self.phases = list(names.values())
        self.visits = list(dict.fromkeys(each.visit for each in patients if each.visit))
        self.groups = list(dict.fromkeys(each.group for each in patients if each.group))
        self.covariates = list(dict.fromkeys(name for each in patients for name in each.covariates))
        self.people: dict[str, dict[str | None, Patient]] = {}
        for each in patients:
            if self.visits and not each.visit:
                raise InputError(f"{each.name} has a recording without a visit; name its visit")
            if self.people.setdefault(each.name, {}).setdefault(each.visit, each) is not each:
                raise InputError(f"{each.label} has two recordings; give each its own visit")
        self.varying = {
            name
            for name in self.covariates
            if any(len(self._given(person, name)) > 1 for person in self.people)
        }

    def only(self, patients: Sequence[Patient]) -> "Cohort":
        """Some of the recordings, in the same design."""
        part = Cohort(patients)
        part.phases, part.visits, part.groups = self.phases, self.visits, self.groups
        part.covariates, part.varying = self.covariates, self.varying
        return part

    def covariate(self, patient: Patient, name: str) -> float | None:
        """Its value at this recording. One that changes in nobody may be given at any one visit."""
        if name in self.varying:
            return patient.covariates.get(name)
        return next(iter(self._given(patient.name, name)), None)

    def _given(self, person: str, name: str) -> set[float]:
        recordings = self.people[person].values()
        return {each.covariates[name] for each in recordings if name in each.covariates}

    def values(self, measure: str) -> Array:
        """Shaped (patients, phases), with NaN for a missing phase or a withheld value."""
        rows = [
            [getattr(patient.phase(name), measure, None) for name in self.phases]
            for patient in self.patients
        ]
        return np.array(rows, dtype=np.float64)


def patient_from(summary: Summary, name: str, folder: Path) -> Patient:
    """The patient whose results these are."""
    left_out = Corrections(exclude=tuple(Span(e.start_s, e.end_s) for e in summary.excluded))
    return Patient(
        name,
        folder,
        summary.settings,
        summary.phases,
        tuple(phases_not_run(summary.protocol, summary.phases)),
        software=summary.software,
        protocol=summary.protocol.name if summary.protocol else None,
        excluded=summary.excluded,
        corrections=tuple(dict.fromkeys((*left_out.sentences(), *summary.corrections))),
    )


def read_tries(
    folders: Sequence[Path], results_of: Callable[[Path], Path] = lambda folder: folder
) -> tuple[list[tries.Try], dict[Path, Summary], list[str]]:
    """The results in or under these folders, their summaries, and why any could not be read.

    `results_of` gives the folder that holds a folder's corrected results.
    """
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
        found |= dict.fromkeys(original(each).resolve() for each in inside)
    names = dict(zip(found, _names(list(found)), strict=True))
    summaries, every = {}, []
    for folder, name in names.items():
        try:
            summaries[folder] = Summary.read(folder)
            results = results_of(folder)
            summaries[results] = Summary.read(results)
        except InputError as error:
            problems.append(str(error))
            continue
        every.append(own := _try(folder, name, summaries[folder]))
        if results != folder:
            again = _try(results, f"{name}/{results.name}", summaries[results])
            every[-1] = replace(
                again,
                origin=folder,
                corrects=(name,),
                live=own.live,
                reviewed=True,
                fingerprint=own.fingerprint or again.fingerprint,
            )
    return tries.corrected(every), summaries, problems


def read_patients(folders: Sequence[Path]) -> tuple[list[Patient], list[str]]:
    """The patients in or under these folders, and why any folder was left out.

    Saved corrections are analysed first, if that has not been done.
    """
    found, summaries, problems = read_tries(folders, analyze_again)
    names = {each.origin: (each.corrects or [each.name])[0] for each in found}
    visits = tries.other_visits(found)
    patients, chosen = [], []
    for group in tries.by_patient(found):
        if not any(each.complete for each in group):
            problems += [
                f"{each.folder} is incomplete; let it finish, or analyse its recording"
                for each in group
            ]
            continue
        used, choice = tries.choose(group)
        patient_id = used.id or next((each.id for each in group if each.id), None)
        name = patient_id or names.get(tries.session_folder(used.origin), names[used.origin])
        patient = patient_from(summaries[used.folder], name, used.folder)
        other_visit = visits[used.folder].name if used.folder in visits else None
        patients.append(replace(patient, id=patient_id, choice=choice, other_visit=other_visit))
        chosen.append(used)
    if corrections := [f"{each.name} for {each.corrects[0]}" for each in chosen if each.corrects]:
        log.info("using corrected results: %s", ", ".join(corrections))
    if first := next((each for each in found if each.folder in visits), None):
        log.warning(
            "%d folders look like visits, such as %s and %s. %s",
            *(len(visits), first.name, visits[first.folder].name, USE_A_SHEET),
        )
    counts = Counter(each.name for each in patients)
    return [
        replace(each, name=f"{each.name} ({used.name})") if counts[each.name] > 1 else each
        for each, used in zip(patients, chosen, strict=True)
    ], problems


def repeats(patients: Sequence[Patient]) -> Iterator[str]:
    """Which try was used of each patient who has several, and who may be counted twice."""
    for each in patients:
        if each.choice:
            yield f"{each.name} has {each.choice.text}"
        if each.other_visit:
            yield f"{each.name} may have another visit in {each.other_visit}; use `fwave study`"
        if other := namesake(each, patients):
            yield f"{each.name} may be the same patient as {other.name}, and both count"


def namesake(patient: Patient, patients: Sequence[Patient]) -> Patient | None:
    """For a patient without an id, another whose id is the name of this one's folder."""
    named = (each for each in patients if each.id == patient.folder.name)
    return None if patient.id else next(named, None)


def _try(folder: Path, name: str, summary: Summary) -> tries.Try:
    counted = [phase for phase in summary.phases if not phase.abandoned]
    start = summary.source.start_time
    return tries.Try(
        name=name,
        folder=folder,
        origin=folder,
        live=read_fingerprint(folder) is None,
        amended=bool(summary.excluded or summary.source.correction),
        reviewed=bool(summary.corrections),
        file=Path(summary.source.name).stem if summary.source.name else None,
        id=summary.patient,
        fingerprint=recording_behind(folder),
        started=start.replace(tzinfo=start.tzinfo or UTC).timestamp() if start else None,
        complete=summary.complete,
        went_through=bool(summary.protocol and counted)
        and not phases_not_run(summary.protocol, counted)
        and not any(phase.cut_short and phase.compared for phase in counted),
        compared_s=sum(phase.end_s - phase.start_s for phase in counted if phase.compared),
    )


def _result_folders(folder: Path, depth: int) -> Iterator[Path]:
    """Inside a result folder, only the monitor's later runs and their corrections are taken."""
    if (folder / SUMMARY_FILE).exists():
        runs = [folder, *tries.later_runs(folder)]
        yield from runs
        if inside := sorted(mark.parent for mark in folder.glob(f"*/**/{FINGERPRINT_FILE}")):
            own = set(filter(None, map(recording_behind, runs)))
            again = (each for each in inside if read_fingerprint(each) in own)
            yield from (each for each in again if (each / SUMMARY_FILE).exists())
    elif depth:
        for inner in sorted(folder.iterdir()):
            if inner.is_dir():
                yield from _result_folders(inner, depth - 1)


def _names(folders: Sequence[Path]) -> list[str]:
    """Folder names, with as much of the path as tells them apart."""
    names = [
        f"{folder.parent.name}/{folder.name}" if tries.run_number(folder) else folder.name
        for folder in folders
    ]
    if len(set(names)) == len(folders):
        return names
    shared = os.path.commonpath([folder.parent for folder in folders])
    return [folder.relative_to(shared).as_posix() for folder in folders]
