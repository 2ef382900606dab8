"""`fwave.study` and `fwave.cohort`: the commands of those names, with their results in memory."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

import pandas as pd

from dsp import InputError
from fwave.api.analyzer import ProtocolLike, as_protocol
from fwave.api.options import StrPath, reading_options
from fwave.studies import methods_text, tables
from fwave.studies.findings import Review
from fwave.studies.patients import Patient, read_patients
from fwave.studies.results import Results, compare
from fwave.studies.sheet_results import read_study
from sinks.formatting import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

log = logging.getLogger(__name__)

_NUMBERS = ("_hz", "_hz2", "_p", "_per_minute", "_deg", "_bpm", "_uv", "_s", "_ratio", "quality")


class Study:
    """The results of a group of patients. Each table has the columns of its CSV file.

    An estimate that too few patients have is NaN. A question that the study does not pose leaves
    its table empty.

    Attributes:
        table: A row for each phase of each recording.
        pooled: Each phase of each visit. A row without a `group` is of everyone.
        differences: Between phases.
        contrasts: Between visits, and between groups.
        interactions: The differences of differences.
        covariates: Slopes along the sheet's covariates.
        measured_covariates: Slopes along the heart rate and the fibrillatory rate.
        change_covariates: Slopes of the differences between phases and between visits.
        problems: Why any folder or row was left out.
    """

    def __init__(self, results: Results) -> None:
        self._results = results
        self.problems = list(results.problems)
        self.table = _frame(tables.recordings(results.cohort))
        frames = {name: _frame(map(tables.fields, rows)) for name, rows in results.lists.items()}
        self.pooled = frames["pooled"]
        self.differences = frames["differences"]
        self.contrasts = frames["contrasts"]
        self.interactions = frames["interactions"]
        self.covariates = frames["covariates"]
        self.measured_covariates = frames["measured_covariates"]
        self.change_covariates = frames["change_covariates"]

    @cached_property
    def _review(self) -> Review:
        return Review(self._results)

    @property
    def flags(self) -> dict[str, list[str]]:
        """Why a recording that counts might mislead, for each one that is flagged."""
        return self._review.flags

    @property
    def methods(self) -> str:
        """The text of `methods.txt`."""
        return methods_text.text(self._review)

    def plot(self, kind: str = "course") -> "Figure":
        """The patients across phases and visits, or with "forest" the forest plot."""
        from fwave.studies.paper import FIGURES  # tables need not wait for Matplotlib

        if kind not in FIGURES:
            raise InputError(f"there is no figure {kind!r}; choose {' or '.join(FIGURES)}")
        return FIGURES[kind](self._review)

    def __repr__(self) -> str:
        review = self._review
        answer = review.answer
        main = map(review.line, answer.main[:6])
        lines = (answer.question, *main, answer.headline, review.counts, review.warning)
        return "\n".join(map(printable, filter(None, lines)))


def study(
    sheet: StrPath,
    *,
    out: StrPath | None = None,
    protocol: ProtocolLike | None = None,
    lead: str | None = None,
    known_af: bool = False,
    config: StrPath | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Study:
    """Analyse what a sheet lists and compare it, as `fwave study` does.

    Args:
        sheet: A CSV or .xlsx file, with a row for each recording.
        out: Where to write the command's files and keep the analyses for the next call. Without
            it nothing is kept, and each call analyses every recording again.
        protocol: For the rows that name none. The same goes for `lead`.
        jobs: How many recordings to analyse at a time.
        scheduler: The address of a Dask cluster to analyse on.

    Raises:
        InputError: A cell or an option cannot be used, or no row has a result.
    """
    options = replace(
        reading_options(config, lead), protocol=as_protocol(protocol), known_af=bool(known_af)
    )
    with TemporaryDirectory(prefix="fwave-") as scratch:
        work = Path(scratch if out is None else out)
        return _compared(
            *read_study(Path(sheet), work, options, jobs=jobs, scheduler=scheduler), out
        )


def cohort(folders: StrPath | Iterable[StrPath], *, out: StrPath | None = None) -> Study:
    """Combine the results in or under one folder or several, as `fwave cohort` does.

    Args:
        out: Where to write the command's files. Without it, nothing is written.

    Raises:
        InputError: There is no complete result.
    """
    given = [folders] if isinstance(folders, str | PathLike) else folders
    return _compared(*read_patients([Path(each) for each in given]), out)


def _compared(patients: Sequence[Patient], problems: Sequence[str], out: StrPath | None) -> Study:
    if not patients:
        raise InputError(printable("; ".join(["no complete results to compare", *problems])))
    for problem in problems:
        log.warning("%s", printable(problem))
    results = compare(patients, problems)
    if out is not None:
        from fwave.studies import files

        files.write(results, Path(out))
    return Study(results)


def _frame(rows: Iterable[tables.Fields]) -> pd.DataFrame:
    """A measure that nobody has is still a column of numbers."""
    frame = pd.DataFrame(list(rows))
    absent = [
        name for name in frame.columns if name.endswith(_NUMBERS) and frame[name].isna().all()
    ]
    return frame.astype(dict.fromkeys(absent, float))
