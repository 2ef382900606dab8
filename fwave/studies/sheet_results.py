"""From a sheet's rows to patients: analyse what is new or changed, and read every result."""

import logging
import math
import os
from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from dsp import InputError
from dsp.ecg.channels import Montage
from fwave.batch.analyze import check_workers, run_batch
from fwave.batch.corrected import (
    CORRECTIONS_FILE,
    analyze_again,
    original,
    saved_corrections,
    session_of,
)
from fwave.batch.exclusion import Exclusion
from fwave.batch.job import Job
from fwave.batch.provenance import find_recording, provenance
from fwave.batch.result_folders import choose_folders, recording_behind
from fwave.config.corrections import NO_CORRECTIONS, Corrections
from fwave.config.plan import Options, make_plan
from fwave.runtime import DONE, without_warnings
from fwave.studies import tries
from fwave.studies.patients import Cohort, Patient, patient_from
from fwave.studies.sheet import BadCells, Row, read_sheet
from replay_tools.readers import open_recording
from replay_tools.readers.fingerprint import fingerprint
from sinks.files.folders import safe_name
from sinks.files.summary import Summary
from sinks.formatting import printable

log = logging.getLogger(__name__)

RESULTS_FOLDER = "results"
_MOST_NAMED = 12
_NAMED_PARTS = 3  # of a recording's path, in the name of its result folder


def read_study(
    sheet: Path,
    out: Path,
    options: Options | None = None,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> tuple[list[Patient], list[str]]:
    """A patient for each row, and why any row was left out. Analyses go under `out`.

    `options` are for the rows that name a recording. Raises an InputError before any analysis if
    a cell is bad, and KeyboardInterrupt if the analyses were stopped.
    """
    check_workers(jobs, scheduler)
    rows, bad = read_sheet(sheet), BadCells(sheet)
    rows = [replace(row, recording=original(row.recording)) for row in rows]
    _check_distinct(rows, bad)
    work = _jobs(rows, sheet.parent, out / RESULTS_FOLDER, options or Options(), bad)
    due = {n: job for n, job in work.items() if not job.is_done()}
    for row in rows:
        if row.number in due and row.options:
            _check_against_recording(row, due[row.number], bad)
    bad.refuse()
    _tell_of_columns(rows)
    log.info("rows to analyse: %d. Rows that have results: %d", len(due), len(rows) - len(due))
    exits, stopped = run_batch(
        list(due.values()),
        jobs=jobs,
        scheduler=scheduler,
        on_done=lambda job: log.info("analysed %s into %s", job.recording, job.folder),
    )
    if stopped:
        raise KeyboardInterrupt
    failed = {n: each.problem for n, each in zip(due, exits, strict=True) if each.status != DONE}
    patients, problems = [], []
    for row in rows:
        try:
            if row.number in failed:  # the folder may still hold what an earlier row asked for
                raise InputError(f"{row.recording} was not analysed: {failed[row.number]}")
            patients.append(_patient(row, work.get(row.number), rows))
        except InputError as error:
            problems.append(f"row {row.number} ({row.patient}): {error}")
    _tell_of_design(Cohort(patients))
    return patients, problems


def _check_distinct(rows: Sequence[Row], bad: BadCells) -> None:
    """A recording, its copy and its results are all one recording."""
    first: dict[Hashable, Row] = {}
    for row in rows:
        with bad.at(row.number, "recording"):
            path = row.recording
            content = recording_behind(path) if path.is_dir() else fingerprint(path)
            if (other := first.setdefault(content or path.resolve(), row)) is not row:
                raise InputError(
                    f"{path} is the same recording as {other.recording} in row {other.number}; "
                    "a recording may count only once"
                )


def _jobs(
    rows: Sequence[Row], home: Path, results: Path, options: Options, bad: BadCells
) -> dict[int, Job]:
    """By its number, the analysis of each row that is not a folder to use as it is."""
    jobs: dict[int, Job] = {}
    for row in rows:
        if not row.recording.is_dir():
            with bad.at(row.number, "recording"):
                session = session_of(row.recording)
                saved = saved_corrections(session) if session else NO_CORRECTIONS
                jobs[row.number] = _job(row, row.recording, options, saved)
        elif changed := _changed_columns(row):
            with bad.at(row.number, changed[0]):
                recording, made = find_recording(row.recording), provenance(row.recording)
                saved = saved_corrections(row.recording)
                jobs[row.number] = _job(row, recording, made.options, saved)
    names = [_folder_name(row.recording, home) for row in rows if row.number in jobs]
    folders = choose_folders([job.recording for job in jobs.values()], results, options, names)
    return {n: replace(jobs[n], folder=folder) for n, folder in zip(jobs, folders, strict=True)}


def _job(row: Row, recording: Path, usual: Options, saved: Corrections) -> Job:
    """The row's cells take the place of the usual options. Its folder is yet to be chosen."""
    if "phases" in row.options:
        usual = usual.with_phases(())
    return Job(recording, Path(), replace(usual, patient=row.patient, **row.options), saved)


def _changed_columns(row: Row) -> list[str]:
    """The columns in which the row asks for something else than its folder holds."""
    try:
        summary = Summary.read(row.recording)
    except InputError:
        return list(row.options)
    held = {
        "phases": [(each.name, each.start_s, each.end_s) for each in summary.phases],
        "exclude": [(each.start_s, each.end_s) for each in summary.excluded],
        "lead": summary.settings.lead,
        "protocol": summary.protocol,
    }
    asked = row.options | {
        "phases": [(n, math.ceil(a), math.ceil(b)) for n, a, b in row.options.get("phases", ())],
        "exclude": sorted(row.options.get("exclude", ())),
    }
    return [name for name in row.options if asked[name] != held[name] or not summary.complete]


def _folder_name(recording: Path, home: Path) -> str:
    """After its path, which stays the same when rows are sorted or levels are renamed."""
    path, home = (Path(os.path.normpath(each.absolute())) for each in (recording, home))
    inside = path.relative_to(home if home in path.parents else path.anchor)
    parts = (*inside.parent.parts, inside.name if path.is_dir() else inside.stem)
    return safe_name("-".join(parts[-_NAMED_PARTS:]))


def _check_against_recording(row: Row, job: Job, bad: BadCells) -> None:
    """Find the times past its end, and a lead that it lacks. Its job reports all else."""
    with without_warnings(), suppress(InputError):
        device = Options(device=job.options.device, corrections=job.options.corrections)
        recording = open_recording(job.recording, device.device_for(job.recording))
        with bad.at(row.number, "phases" if "phases" in row.options else "protocol"):
            make_plan(job.options, job.recording.stem, recording)
        with bad.at(row.number, "exclude"):
            Exclusion(job.options.exclude, recording)
        if lead := row.options.get("lead"):
            with bad.at(row.number, "lead"):
                Montage.of(recording.info.channels, lead, recording.info.types).find(lead)


def _tell_of_columns(rows: Sequence[Row]) -> None:
    covariates = [name for name in rows[0].columns if any(name in r.covariates for r in rows)]
    if covariates:
        log.info("covariates: %s", ", ".join(covariates))
    if copied := [name for name in rows[0].columns if name not in covariates]:
        log.info("only copied to cohort.csv: %s", ", ".join(copied))


def _tell_of_design(cohort: Cohort) -> None:
    """A name that few have stands out beside its count."""
    every = cohort.patients
    found = {
        "patients in each group": [
            (name, len({p.name for p in every if p.group == name})) for name in cohort.groups
        ],
        "recordings at each visit": [
            (name, sum(p.visit == name for p in every)) for name in cohort.visits
        ],
        "recordings with each phase": [
            (name, sum(p.phase(name) is not None for p in every)) for name in cohort.phases
        ],
    }
    told = [
        f"{what}: {', '.join(f'{name} ({n})' for name, n in counts[:_MOST_NAMED])}"
        + f" and {len(counts) - _MOST_NAMED} more" * (len(counts) > _MOST_NAMED)
        for what, counts in found.items()
        if counts
    ]
    if told:
        log.info("%s", printable("; ".join(told)))


def _correction(row: Row, job: Job | None, folder: Path) -> tries.Choice | None:
    """Say which saved corrections were used, and where the row asks for something else."""
    saved = saved_corrections(folder).changes
    has_own = (folder / CORRECTIONS_FILE).exists()
    text = f"the corrections saved in {folder if has_own else row.recording}"
    overruled = job and job.corrections.changes not in (saved, NO_CORRECTIONS)
    if overruled:
        text += f", in place of those saved with {row.recording}"
    elif saved == NO_CORRECTIONS:
        return None
    for column in (differing := saved.disagreements(Options(**row.options))):
        outcome = "both are left out" if column == "exclude" else "the corrections count"
        text += f". They disagree with the sheet's column {column}, and {outcome}"
    level = logging.WARNING if differing or overruled else logging.INFO
    log.log(level, "row %d (%s) uses %s", row.number, row.patient, text)
    return tries.Choice(f"results with {text}", doubtful=False)


def _patient(row: Row, job: Job | None, rows: Sequence[Row]) -> Patient:
    analysed = job.folder if job else row.recording
    folder = analyze_again(analysed)
    summary = Summary.read(folder)
    if not summary.complete:
        raise InputError(f"{folder} is incomplete; let it finish, or name its recording")
    if summary.patient != row.patient and any(summary.patient == each.patient for each in rows):
        log.warning(
            "row %d gives %s to %s, but it was recorded for %s; check the row",
            *(row.number, folder, row.patient, summary.patient),
        )
    listed = {path for each in rows for path in (each.recording, each.recording.parent)}
    if unlisted := [run.name for run in tries.later_runs(row.recording) if run not in listed]:
        log.warning(
            "row %d uses the first run in %s; to use %s, name that folder",
            *(row.number, row.recording, " or ".join(unlisted)),
        )
    return replace(
        patient_from(summary, row.patient, folder),
        id=row.patient,
        choice=_correction(row, job, analysed),
        visit=row.visit,
        group=row.group,
        covariates=row.covariates,
        columns=row.columns,
        phases_by_hand="phases" in row.options,
    )
