"""Combine patients. `results.compare` makes the estimates, and `files.write` saves them."""

import logging
from collections.abc import Sequence
from pathlib import Path

from dsp import InputError
from fwave.config.plan import Options
from fwave.runtime import BAD_INPUT, DONE
from fwave.studies.patients import Patient, read_patients
from sinks.formatting import printable

log = logging.getLogger(__name__)

_TERMINAL_LINES = 10
_MAX_ERROR_LINES = 5


def cohort(folders: Sequence[Path], out: Path) -> int:
    """`fwave cohort`: report on the patients in or under these folders."""
    return report(*read_patients(folders), out)


def study(
    sheet: Path,
    out: Path,
    options: Options | None = None,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> int:
    """`fwave study`: analyse what the sheet lists and has no results yet, and report on it all."""
    from fwave.studies.sheet import SheetError
    from fwave.studies.sheet_results import read_study

    try:
        patients, problems = read_study(sheet, out, options, jobs=jobs, scheduler=scheduler)
    except SheetError as error:
        for line in str(error).split("\n"):
            log.error("%s", printable(line))
        return BAD_INPUT
    return report(patients, problems, out)


def report(patients: Sequence[Patient], problems: Sequence[str], out: Path) -> int:
    """Write cohort.html and the other files into `out`, and print the answer.

    Returns the exit status, which is 2 if a folder had to be left out. Raises InputError if all
    were, or if `out` cannot be written.
    """
    errors = problems[:_MAX_ERROR_LINES] if patients else problems  # the page names them all
    for problem in errors:
        log.error("%s", printable(problem))
    if not patients:
        raise InputError("no complete results to compare; give folders that `fwave analyze` wrote")

    # Their libraries are slow to import.
    from fwave.studies import files, findings, results

    review = files.write(results.compare(patients, problems), out)
    print(*findings.terminal_lines(review, out, _TERMINAL_LINES - len(errors)), sep="\n")
    return BAD_INPUT if problems else DONE
