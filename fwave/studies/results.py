"""Every estimate that a study's design gives, as rows. Nothing here is worded or written.

A row starts from a `Cell`, and takes up to two `Step`s from it: none for a pooled value, one for a
difference, and two for a difference of differences. A step between phases or visits compares each
person with themselves, so it leaves out whoever lacks a side. Visits are never pooled, and so
nobody counts twice in one estimate.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import NamedTuple

from dsp import PhaseSummary
from fwave.studies import contrasts, pooling
from fwave.studies.contrasts import Sample
from fwave.studies.patients import Cohort, Patient
from fwave.studies.pooling import Pooled

MEASURED_COVARIATES = ("heart_rate_bpm", "afr_hz")
MANY_PHASES = 24
_MAX_LEVELS_IN_ALL_PAIRS = 3


class Cell(NamedTuple):
    """Where a row holds. None is a factor that the study lacks or the row steps along.

    Otherwise a `group` of None means everyone.
    """

    phase: str | None = None
    visit: str | None = None
    group: str | None = None


class Step(NamedTuple):
    """The later level minus the earlier one. `by` is "phase", "visit" or "group"."""

    by: str
    earlier: str
    later: str


class Side(NamedTuple):
    """One phase of one recording."""

    patient: Patient
    phase: PhaseSummary


@dataclass(frozen=True, slots=True)
class Row:
    """One question, answered for the modulation and the rate. None means too few people.

    Attributes:
        people: The sides of each person who has them all.
        covariate: If there is one, the results are slopes along it.
        covariate_changes: Whether they are along its change over the step, and not its value.
        modulation_holm_p: Corrected for the modulation's tests in this row's list.
        rate_holm_p: Corrected for the rate's tests in this row's list.
    """

    cell: Cell
    steps: tuple[Step, ...]
    people: Sequence[tuple[Side, ...]]
    modulation: Pooled | None
    rate: Pooled | None
    covariate: str | None = None
    covariate_changes: bool = False
    modulation_holm_p: float | None = None
    rate_holm_p: float | None = None

    @property
    def phases(self) -> list[PhaseSummary]:
        """Every phase behind it."""
        return [side.phase for person in self.people for side in person]


@dataclass(frozen=True, slots=True)
class Results:
    """A study's estimates. In each list, the tests of one measure are a family for Holm's p.

    Attributes:
        problems: Why any folder was left out.
        pooled: Each phase of each visit, in everyone and in each group.
        differences: Between phases.
        contrasts: Between visits, and between groups.
        interactions: How the difference over the first step differs over the second.
        covariates: Slopes along the sheet's covariates, in each phase of each visit.
        measured_covariates: The same along the heart rate and the fibrillatory rate.
        change_covariates: Slopes of the differences between phases and between visits.
    """

    cohort: Cohort
    problems: Sequence[str]
    pooled: list[Row]
    differences: list[Row]
    contrasts: list[Row]
    interactions: list[Row]
    covariates: list[Row]
    measured_covariates: list[Row]
    change_covariates: list[Row]

    @property
    def lists(self) -> dict[str, list[Row]]:
        """Each list by its name."""
        return {each.name: getattr(self, each.name) for each in fields(self)[2:]}


def compare(patients: Sequence[Patient], problems: Sequence[str] = ()) -> Results:
    """Answer every question that these patients' phases, visits, groups and covariates pose."""
    return results_of(Cohort(patients), problems)


def results_of(cohort: Cohort, problems: Sequence[str] = ()) -> Results:
    """The same for a cohort. Its levels alone decide which rows there are."""
    phase = steps("phase", cohort.phases)
    visit, group = steps("visit", cohort.visits), steps("group", cohort.groups)
    two_steps = itertools.starmap(
        itertools.product, ((visit, group), (phase, group), (phase, visit))
    )
    changes = [(each,) for each in visit + phase]
    return Results(
        cohort,
        problems,
        _estimates(cohort, [()]),
        _estimates(cohort, [(each,) for each in phase_steps(cohort.phases)]),
        _estimates(cohort, [(each,) for each in visit + group]),
        _estimates(cohort, list(itertools.chain(*two_steps))),
        _slopes(cohort, cohort.covariates, [()], measured=False),
        _slopes(cohort, [], [()], measured=True),
        _slopes(cohort, cohort.covariates, changes, measured=True),
    )


def steps(by: str, levels: Sequence[str], most: int = _MAX_LEVELS_IN_ALL_PAIRS) -> list[Step]:
    """Every pair of up to `most` levels. Of more levels, each is compared with the first."""
    if len(levels) > most:
        return [Step(by, levels[0], later) for later in levels[1:]]
    return [Step(by, *pair) for pair in itertools.combinations(levels, 2)]


def phase_steps(phases: Sequence[str]) -> list[Step]:
    """The plain differences between phases, which cover every pair unless there are very many."""
    return steps("phase", phases, MANY_PHASES - 1)


def _cells(cohort: Cohort, taken: Sequence[Step]) -> Iterator[Cell]:
    """Every combination of the factors that the steps leave free."""
    levels: dict[str, Sequence[str | None]] = {
        "group": [None, *cohort.groups],
        "visit": cohort.visits or [None],
        "phase": cohort.phases,
    }
    levels |= {step.by: [None] for step in taken}
    return (Cell(*reversed(each)) for each in itertools.product(*levels.values()))


def corners(cell: Cell, taken: Sequence[Step]) -> list[tuple[Cell, int]]:
    """The cells that these steps compare, each with its sign."""
    found = [(cell, 1)]
    for by, earlier, later in taken:
        found = [
            (corner._replace(**{by: level}), sign * way)
            for corner, sign in found
            for level, way in ((earlier, -1), (later, 1))
        ]
    return found


def _people(
    cohort: Cohort, cell: Cell, taken: Sequence[Step]
) -> tuple[list[tuple[Side, ...]], tuple[int, ...]]:
    """Those in the cell's group who have every side of these steps, and the sides' signs."""
    cells, signs = zip(*corners(cell, taken), strict=True)
    people = []
    for visits in cohort.people.values():
        sides = tuple(
            Side(patient, phase)
            for corner in cells
            if (patient := visits.get(corner.visit))
            and corner.group in (None, patient.group)
            and (phase := patient.phase(corner.phase or ""))
        )
        if len(sides) == len(cells):
            people.append(sides)
    return people, signs


def _sample(people: Sequence[tuple[Side, ...]], signs: tuple[int, ...]) -> Sample:
    return Sample([tuple(side.phase for side in person) for person in people], signs)


def _estimates(cohort: Cohort, questions: Sequence[tuple[Step, ...]]) -> list[Row]:
    return _corrected(
        [_estimate(cohort, cell, taken) for taken in questions for cell in _cells(cohort, taken)]
    )


def _estimate(cohort: Cohort, cell: Cell, taken: tuple[Step, ...]) -> Row:
    if taken and taken[-1].by == "group":
        first, second = (
            _people(cohort, cell._replace(group=group), taken[:-1]) for group in taken[-1][1:]
        )
        people, samples = first[0] + second[0], contrasts.between(_sample(*first), _sample(*second))
    else:
        people, signs = _people(cohort, cell, taken)
        samples = [_sample(people, signs)]
    if taken:
        found = contrasts.modulation_contrast(samples), contrasts.rate_contrast(samples)
    else:
        phases = [side.phase for (side,) in people]
        found = pooling.pooled_modulation(phases), pooling.pooled_rate(phases)
    return Row(cell, taken, people, *found)


def _slopes(
    cohort: Cohort, names: Sequence[str], questions: Sequence[tuple[Step, ...]], *, measured: bool
) -> list[Row]:
    """In everyone, along the sheet's covariates of these names, and the measured ones if asked."""
    along = [(name, False) for name in names]
    along += [(name, True) for name in MEASURED_COVARIATES if measured]
    return _corrected(
        [
            _slope(cohort, cell, taken, *covariate)
            for covariate in along
            for taken in questions
            for cell in _cells(cohort, taken)
            if cell.group is None
        ]
    )


def _slope(cohort: Cohort, cell: Cell, taken: tuple[Step, ...], name: str, measured: bool) -> Row:
    people, signs = _people(cohort, cell, taken)

    def value(side: Side) -> float:
        found = getattr(side.phase, name) if measured else cohort.covariate(side.patient, name)
        return math.nan if found is None else found

    varies = measured or (name in cohort.varying and any(step.by == "visit" for step in taken))
    changes = bool(taken) and varies
    along = [value(each[-1]) - (value(each[0]) if changes else 0) for each in people]
    people = list(itertools.compress(people, map(math.isfinite, along)))
    sample, along = _sample(people, signs), list(filter(math.isfinite, along))
    rate = None if measured and name == "afr_hz" else contrasts.rate_slope(sample, along)
    label = name if measured or name not in MEASURED_COVARIATES else f"{name} (sheet)"
    return Row(cell, taken, people, contrasts.modulation_slope(sample, along), rate, label, changes)


def _corrected(rows: Sequence[Row]) -> list[Row]:
    modulations = contrasts.holm([row.modulation.p if row.modulation else None for row in rows])
    rates = contrasts.holm([row.rate.p if row.rate else None for row in rows])
    return [
        replace(row, modulation_holm_p=modulation, rate_holm_p=rate)
        for row, modulation, rate in zip(rows, modulations, rates, strict=True)
    ]
