"""How many patients a study needs, found by putting simulated cohorts through the pooled test."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from scipy import special

from dsp import Array, InputError
from dsp.results import ALPHA
from fwave.studies import pooling
from fwave.studies.patients import read_patients

POWER = 0.8
MAX_PATIENTS = 500
_COHORTS = 1000
_FLOOR_SECONDS = 300.0
_FLOOR_RATIO = pooling.ratio_at(ALPHA, pooling.usual_degrees(_FLOOR_SECONDS))
_FLOOR_SCATTER = 0.3  # of its logarithm, between patients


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


def chance_of_finding(
    modulation_hz: float, floors_hz: Array, patients: int, minutes: float
) -> float:
    """The share of simulated cohorts with p < ALPHA, if modulations vary by about half."""
    rng, shape = np.random.default_rng(0), (_COHORTS, patients)
    degrees = np.full(shape, pooling.usual_degrees(60 * minutes))
    noise = rng.choice(floors_hz, shape) ** 2 / _FLOOR_RATIO * _FLOOR_SECONDS / (60 * minutes)
    modulations = modulation_hz * np.sqrt(rng.exponential(size=shape))
    along, across = np.sqrt(noise) * rng.normal(size=(2, *shape))
    estimated = noise * rng.chisquare(degrees) / degrees
    drawn = pooling.Evidence((modulations + along) ** 2 + across**2, estimated, degrees)
    return float(np.mean(pooling.p_of_no_modulation(drawn) < ALPHA))


def patients_needed(modulation_hz: float, floors_hz: Array, minutes: float) -> int | None:
    """The fewest who find the modulation in four studies of five; None if over `MAX_PATIENTS`."""
    too_few, enough = pooling.MIN_PATIENTS - 1, pooling.MIN_PATIENTS
    while chance_of_finding(modulation_hz, floors_hz, enough, minutes) < POWER:
        if enough == MAX_PATIENTS:
            return None
        too_few, enough = enough, min(2 * enough, MAX_PATIENTS)
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        if chance_of_finding(modulation_hz, floors_hz, middle, minutes) < POWER:
            too_few = middle
        else:
            enough = middle
    return enough


def lines(modulation_hz: float, floors_hz: Array, minutes: Sequence[float]) -> Iterator[str]:
    """The table of patients against minutes, with what it assumes."""
    aim = f"p < {ALPHA} in {POWER:.0%} of studies"
    yield f"To find a modulation of {modulation_hz:g} Hz in one phase ({aim}),"
    yield f"with a median floor of {np.median(floors_hz):.2g} Hz in five minutes:"
    yield ""
    yield "Usable minutes  Patients"
    for each in minutes:
        needed = patients_needed(modulation_hz, floors_hz, each) or f"over {MAX_PATIENTS}"
        yield f"{each:14g}  {needed:>8}"
    yield ""
    yield "This assumes that modulations vary by about half, and that each patient keeps their lag."
    yield "A difference of that size between two phases takes more patients."
