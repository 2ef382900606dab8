"""How many patients a study needs, found by putting simulated studies through its own test."""

import math
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy import special

from dsp import Array, InputError, Phase
from dsp.modulation.precision import Precision
from dsp.results import ALPHA
from dsp.session.forecast import forecast
from fwave.studies import contrasts, pooling
from fwave.studies.patients import read_patients
from fwave.studies.pooling import Evidence

MAX_PATIENTS = 500
_FEWEST_COMPARED = 6  # the comparisons' false alarms are known from this size on
_MOST_COMPARED = 100  # the test's cost grows with the cube of this
_COHORTS = 1000
_ROUNDS = (30, 60, 120, 600)  # studies at each better guess of the size
_FLOOR_SECONDS = 300
_FLOOR_DEGREES = pooling.usual_degrees(_FLOOR_SECONDS)
_FLOOR_RATIO = pooling.ratio_at(ALPHA, _FLOOR_DEGREES)
_FLOOR_SCATTER = 0.7  # of its logarithm, between real patients
_SIDE_SCATTER = 0.2  # of the logarithm of one person's modulation, between phases or visits
_Z = -special.ndtri(ALPHA / 2)

Numbers = NDArray[np.int64]


@dataclass(frozen=True, slots=True)
class Aim:
    """What a study is to find, and how surely.

    Attributes:
        between: "phases", "visits" or "groups" for a difference; None for one phase's modulation.
        against_hz: The modulation in the other phase, visit or group.
    """

    modulation_hz: float
    power: float = 0.8
    between: str | None = None
    against_hz: float = 0.0


@dataclass(frozen=True, slots=True)
class Population:
    """The patients to draw from: each one's five-minute floor, and their phase's usable length."""

    floors_hz: Array
    seconds: Array

    @classmethod
    def of(
        cls, floors_hz: Array, minutes: float, until_floor_hz: float | None = None
    ) -> "Population":
        """With a floor to reach, `minutes` is the longest that a phase may last."""
        needed_s = [_needed_s(each, until_floor_hz) for each in floors_hz]
        return cls(floors_hz, np.minimum(needed_s, 60 * minutes))

    def measure(self, rng: np.random.Generator, who: Numbers, modulations_hz: Array) -> Evidence:
        """What a phase would show of these true modulations. `who` numbers the patients."""
        degrees = np.array(list(map(pooling.usual_degrees, self.seconds)))[who]
        noise = (self.floors_hz**2 / _FLOOR_RATIO * _FLOOR_SECONDS / self.seconds)[who]
        along, across = np.sqrt(noise) * rng.normal(size=(2, *who.shape))
        estimated = noise * rng.chisquare(degrees) / degrees
        return Evidence((modulations_hz + along) ** 2 + across**2, estimated, degrees)

    def recruit(self, rng: np.random.Generator, shape: tuple[int, int]) -> tuple[Numbers, Array]:
        """Patients' numbers, and their modulations over the root mean square of everyone's."""
        return rng.integers(len(self.seconds), size=shape), np.sqrt(rng.exponential(size=shape))


def _needed_s(floor_hz: float, until_floor_hz: float | None) -> float:
    """By the forecast that a session shows."""
    precision = Precision(floor_hz**2 / _FLOOR_RATIO, _FLOOR_DEGREES, _FLOOR_SECONDS)
    found = forecast(Phase(name="planned", until_floor_hz=until_floor_hz), precision, unpaired_s=0)
    return (found.needed_s if found else None) or math.inf


def floors_around(floor_hz: float) -> Array:
    """The five-minute floors of a population with this median."""
    return np.asarray(floor_hz * np.exp(_FLOOR_SCATTER * special.ndtri(np.arange(0.5, 50) / 50)))


def pilot_floors(folders: Sequence[Path]) -> Array:
    """The floor that each compared phase of a pilot would have had in five usable minutes."""
    patients, problems = read_patients(folders)
    if problems:
        raise InputError(problems[0])
    compared = (phase for each in patients for phase in each.phases if phase.compared)
    phases = list(filter(pooling.has_modulation, compared))
    if not phases:
        raise InputError("no phase of the pilot has a floor; give results with AF, or use --floor")
    seconds = np.array([pooling.usable_seconds(each) for each in phases])
    noise = pooling.Evidence.of(phases).noise * seconds / _FLOOR_SECONDS
    return np.asarray(np.sqrt(noise * _FLOOR_RATIO))


def patients_needed(aim: Aim, population: Population) -> int | None:
    """In each group, if there are groups. None if over `MAX_PATIENTS`."""
    return (_needed_for_difference if aim.between else _needed_for_one_phase)(aim, population)


def _needed_for_one_phase(aim: Aim, population: Population) -> int | None:
    def suffice(patients: int) -> bool:
        rng = np.random.default_rng(0)
        who, own = population.recruit(rng, (_COHORTS, patients))
        p = pooling.p_of_no_modulation(population.measure(rng, who, aim.modulation_hz * own))
        return bool(np.mean(p < ALPHA) >= aim.power)

    too_few, enough = pooling.MIN_PATIENTS - 1, pooling.MIN_PATIENTS
    while not suffice(enough):
        if enough == MAX_PATIENTS:
            return None
        too_few, enough = enough, min(2 * enough, MAX_PATIENTS)
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        too_few, enough = (too_few, middle) if suffice(middle) else (middle, enough)
    return enough


def _needed_for_difference(aim: Aim, population: Population) -> int | None:
    """This test is too slow to bisect with, so each round of studies predicts the size.

    The mean score grows with the root of the size. It must exceed the critical score by as much
    as the weakest study that is still to succeed falls short of the mean.
    """
    rng, needed = np.random.default_rng(0), 25.0
    for studies in _ROUNDS:
        patients = round(np.clip(needed, _FEWEST_COMPARED, _MOST_COMPARED))
        scores = _scores(aim, population, rng, (studies, patients))
        wanted = _Z + scores.mean() - np.quantile(scores, 1 - aim.power)
        needed = patients * (wanted / max(scores.mean(), 1e-3)) ** 2
    return max(math.ceil(needed), _FEWEST_COMPARED) if needed <= MAX_PATIENTS else None


def _scores(
    aim: Aim, population: Population, rng: np.random.Generator, shape: tuple[int, int]
) -> Array:
    """Each simulated study's p as a normal score, which is positive in the true direction."""
    in_groups, sides = aim.between == "groups", []
    who, own = population.recruit(rng, shape)
    for hz in sorted((aim.against_hz, aim.modulation_hz)):
        if in_groups:
            who, own = population.recruit(rng, shape)
        today = rng.lognormal(-(_SIDE_SCATTER**2), _SIDE_SCATTER, shape)
        drawn = population.measure(rng, who, hz * own * today)
        sides.append(map(Evidence, drawn.raw_power, drawn.noise, drawn.degrees))
    changes = [
        contrasts.change_of_power([[lower], [higher]], [(-1,), (1,)])
        if in_groups
        else contrasts.change_of_power([[lower, higher]], [(-1, 1)])
        for lower, higher in zip(*sides, strict=True)
    ]
    values, ps = np.array([(each.value, each.p) for each in changes]).T
    return np.asarray(-np.sign(values) * special.ndtri(np.maximum(ps, 1e-15) / 2))


def lines(
    aim: Aim, floors_hz: Array, minutes: Sequence[float], until_floor_hz: float | None = None
) -> Iterator[str]:
    """The table of patients against minutes, with what it assumes."""
    what = f"a modulation of {aim.modulation_hz:g} Hz in one phase"
    if aim.between:
        what = (
            f"a difference between two {aim.between} whose modulations are "
            f"{aim.against_hz:g} and {aim.modulation_hz:g} Hz"
        )
    yield f"To find {what} (p < {ALPHA} in {100 * aim.power:g}% of studies),"
    spread = f"from {floors_hz.min():.2g} to {floors_hz.max():.2g}"
    yield f"with a median floor of {np.median(floors_hz):.2g} Hz in five minutes ({spread}):"
    yield ""
    headings = ["Usable minutes"]
    if until_floor_hz:
        headings = ["Minutes at most", "Mean minutes", f"Reach {until_floor_hz:g} Hz"]
    headings.append("Patients in each group" if aim.between == "groups" else "Patients in all")
    yield "  ".join(headings)
    for each in minutes:
        population, cells = Population.of(floors_hz, each, until_floor_hz), [f"{each:g}"]
        if until_floor_hz:
            seconds = population.seconds
            cells += [f"{seconds.mean() / 60:.1f}", f"{np.mean(seconds < 60 * each):.0%}"]
        cells.append(str(patients_needed(aim, population) or f"over {MAX_PATIENTS}"))
        yield "  ".join(cell.rjust(len(above)) for cell, above in zip(cells, headings, strict=True))
    yield ""
    yield from textwrap.wrap(" ".join(_assumptions(aim)), 100)


def _assumptions(aim: Aim) -> Iterator[str]:
    yield "This assumes that modulations vary between patients by about half, that each patient"
    yield "keeps their lag, and that nobody drops out. The minutes are usable ones, in each phase."
    if not aim.between:
        yield "A difference takes more patients; plan one with --between."
        return
    if aim.between != "groups":
        yield f"Every patient is measured in both {aim.between}, with the same floor. Their own"
        yield f"modulation varies by a further {_SIDE_SCATTER:.0%} from one to the other."
    yield "The p is that of one comparison, without Holm's correction. The numbers are simulated,"
    yield f"so they are uncertain by about a tenth. They are never under {_FEWEST_COMPARED}."
