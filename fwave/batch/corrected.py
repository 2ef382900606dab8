"""A result folder's saved corrections, and the results that they give.

The folder's own results never change. The corrections lie beside them in `corrections.toml`, and
the corrected results in a result folder of their own, `corrected`, inside it.
"""

import logging
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from threadpoolctl import threadpool_limits

from dsp import InputError
from fwave.batch.job import Job, run_job
from fwave.batch.provenance import find_recording, provenance
from fwave.batch.result_folders import PROVENANCE_FILE
from fwave.config.corrections import NO_CORRECTIONS, Corrections
from fwave.runtime import DONE
from replay_tools.readers import open_recording
from replay_tools.recording import Recording
from sinks.files.folders import RECORDING_FILE, SUMMARY_FILE
from sinks.files.summary import Summary

log = logging.getLogger(__name__)

CORRECTIONS_FILE = "corrections.toml"
CORRECTED_FOLDER = "corrected"


def original(folder: Path) -> Path:
    """The folder whose corrected results these are, or else the folder itself."""
    inner = folder.resolve()
    is_corrected = inner.name == CORRECTED_FOLDER and (inner / PROVENANCE_FILE).exists()
    return inner.parent if is_corrected and (inner.parent / SUMMARY_FILE).exists() else folder


def session_of(recording: Path) -> Path | None:
    """The folder of the live session that made this recording, if it still lies there."""
    lies_there = recording.name == RECORDING_FILE and (recording.parent / SUMMARY_FILE).exists()
    return recording.parent if lies_there else None


def saved_corrections(folder: Path) -> Corrections:
    """Those in the folder's file. Until it has one, they are those that it was analysed with."""
    if (folder / CORRECTIONS_FILE).exists():
        return Corrections.read(folder / CORRECTIONS_FILE)
    return provenance(folder).corrections if (folder / PROVENANCE_FILE).exists() else NO_CORRECTIONS


def save_corrections(folder: Path, corrections: Corrections) -> None:
    """Keep them in place of those saved before. Nothing is analysed."""
    corrections.write(folder / CORRECTIONS_FILE)


def current_results(folder: Path) -> Path | None:
    """The folder whose results have the saved corrections, or None if they await analysis."""
    if not (folder / CORRECTIONS_FILE).exists():
        return folder
    wanted, made = saved_corrections(folder).changes, provenance(folder)
    if wanted == made.corrections:
        return folder
    with suppress(InputError):
        again = provenance(corrected := folder / CORRECTED_FOLDER)
        asked = made.fingerprint, made.options, wanted
        if (again.fingerprint, again.options, again.corrections) == asked:
            return corrected if Summary.read(corrected).complete else None
    return None


def superseded(folder: Path) -> str | None:
    """What to tell whoever reads the folder's own results, if they lack its saved corrections."""
    try:
        current = current_results(folder)
    except InputError as error:
        return f"the results in {folder} may lack its saved corrections: {error}"
    if current == folder:
        return None
    lack = f"the results in {folder} lack its saved corrections, which cohort and study use"
    where = f"{folder / CORRECTED_FOLDER}{os.sep}"
    if current:
        return f"{lack}; the corrected results are in {where}"
    return f"{lack}; analyse again in `fwave review` to get the corrected results in {where}"


def analyze_again(
    folder: Path,
    report: Callable[[float], None] = lambda share: None,
    stopped: Callable[[], bool] = lambda: False,
) -> Path:
    """The folder whose results have the saved corrections, which are analysed if they need to be.

    `report` takes the share done, and `stopped` can end it early. An InputError says why there are
    no such results.
    """
    if current := current_results(folder):
        return current
    options, corrections = provenance(folder).options, saved_corrections(folder)
    job = Job(find_recording(folder), folder / CORRECTED_FOLDER, options, corrections)
    log.info("analysing %s again with its saved corrections", folder)
    with threadpool_limits(1):
        ended = run_job(job, report, stopped)
    if ended.status != DONE:
        why = ended.problem or "it was stopped"
        raise InputError(f"the corrections saved in {folder} were not analysed: {why}")
    if ended.problem:
        log.warning("%s: %s", job.folder, ended.problem)
    return job.folder


def open_recording_of(folder: Path) -> Recording:
    """The folder's recording, read as it was for the folder's results."""
    path, made = find_recording(folder), provenance(folder)
    return open_recording(path, made.corrections.applied_to(made.options).device_for(path))
