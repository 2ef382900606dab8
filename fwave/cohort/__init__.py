"""`fwave cohort`: compare phases across result folders."""

import logging
from collections.abc import Sequence
from pathlib import Path

from dsp import InputError
from fwave.cohort.patients import Cohort, read_patients, repeats
from fwave.runtime import BAD_INPUT, DONE
from sinks.safe_text import printable

log = logging.getLogger(__name__)


def cohort(folders: Sequence[Path], out: Path) -> int:
    """Write cohort.csv, cohort.png and statistics.txt into `out`, and print the statistics.

    Returns the exit status, which is 2 if a folder had to be left out. Raises InputError if all
    were, or if `out` cannot be written.
    """
    patients, problems = read_patients(folders)
    for problem in problems:
        log.error("%s", problem)
    if not patients:
        raise InputError("no complete results to compare; give folders that `fwave analyze` wrote")
    for warning in repeats(patients):
        log.warning("%s", warning)

    from fwave.cohort import account, plot, table  # their libraries are slow to import

    group = Cohort(patients)
    text = "".join(f"{printable(line)}\n" for line in account.lines(group, problems))
    try:
        out.mkdir(parents=True, exist_ok=True)
        table.write(patients, out / "cohort.csv")
        (out / "statistics.txt").write_text(text, encoding="utf-8")
        plot.draw(group, out / "cohort.png")
    except OSError as error:
        raise InputError(
            f"cannot write to {out}: {error.strerror}; choose another folder"
        ) from error
    print(f"{text}\nSaved cohort.csv, cohort.png and statistics.txt in {printable(str(out))}")
    return BAD_INPUT if problems else DONE
