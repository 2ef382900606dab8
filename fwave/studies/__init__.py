"""`fwave cohort`: compare phases across result folders."""

import logging
from collections.abc import Sequence
from pathlib import Path

from dsp import InputError
from fwave.runtime import BAD_INPUT, DONE
from fwave.studies.patients import Cohort, read_patients
from sinks.formatting import printable

log = logging.getLogger(__name__)

_TERMINAL_LINES = 10
_MAX_ERROR_LINES = 5


def cohort(folders: Sequence[Path], out: Path) -> int:
    """Write cohort.html and the other files into `out`, and print the answer.

    Returns the exit status, which is 2 if a folder had to be left out. Raises InputError if all
    were, or if `out` cannot be written.
    """
    patients, problems = read_patients(folders)
    errors = problems[:_MAX_ERROR_LINES] if patients else problems  # the page names them all
    for problem in errors:
        log.error("%s", printable(problem))
    if not patients:
        raise InputError("no complete results to compare; give folders that `fwave analyze` wrote")

    # Their libraries are slow to import.
    from fwave.studies import findings, page, plot, statistics_text, tables

    group = Cohort(patients)
    review = findings.Review(group, problems)
    text = "".join(f"{printable(line)}\n" for line in statistics_text.lines(group, problems))
    try:
        out.mkdir(parents=True, exist_ok=True)
        tables.write_csv(patients, out / "cohort.csv")
        (out / "statistics.txt").write_text(text, encoding="utf-8")
        tables.write_json(group, out / "cohort.json")
        page.write(review, text, out / "cohort.html")
        plot.draw(group, out / "cohort.png")
    except OSError as error:
        raise InputError(
            f"cannot write to {out}: {error.strerror}; choose another folder"
        ) from error
    print(*findings.terminal_lines(review, out, _TERMINAL_LINES - len(errors)), sep="\n")
    return BAD_INPUT if problems else DONE
