"""False alarms and coverage of a study's comparisons, in simulated groups of 6 to 40 people.

python -m benchmarks.contrasts [STUDIES]

The floors are as unequal as those of real patients: their median is 0.11 Hz in five minutes, and
nineteen in twenty lie from 0.03 to 0.43 Hz. People differ in their true modulation by 40%, and each
person's varies by a further 20% from one side to the next.
"""

import sys
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from benchmarks.harness import on_all_cores, percent, print_table
from benchmarks.pooling import draw_phases
from dsp import Array, PhaseSummary
from fwave.studies import contrasts, pooling
from fwave.studies.contrasts import Sample, Sides
from fwave.studies.pooling import Pooled

PEOPLE = (6, 16, 40)
Rng = np.random.Generator
Trial = Callable[[Rng, int], tuple[Pooled | None, float]]


def _varying(rng: Rng, share: float, count: int) -> Array:
    """Factors whose root mean square is 1."""
    return rng.lognormal(-(share**2), share, count)


def modulations(rng: Rng, count: int, sizes_hz: Sequence[float | Array]) -> list[Sides]:
    """People with a side for each of these true modulations."""
    spreads_hz, own = 0.11 / 2.5 * rng.lognormal(0, 0.7, count), _varying(rng, 0.4, count)
    sides = [
        draw_phases(
            rng, hz * own * _varying(rng, 0.2, count), spreads_hz * _varying(rng, 0.15, count), 300
        )
        for hz in sizes_hz
    ]
    return list(zip(*sides, strict=True))


def rates(rng: Rng, count: int, means_hz: Sequence[float | Array], varies_hz: float) -> list[Sides]:
    """People whose rates differ by 0.8 Hz, and have errors from 0.01 to 0.25 Hz."""
    errors_hz, own = 0.05 * rng.lognormal(0, 0.8, count), rng.normal(0, 0.8, count)

    def phase(hz: float, error_hz: float) -> PhaseSummary:
        found, half = rng.normal(hz, error_hz), 1.96 * error_hz * np.sqrt(rng.chisquare(8) / 8)
        ends = {"afr_hz": found, "afr_low_hz": found - half, "afr_high_hz": found + half}
        return PhaseSummary(name="phase", start_s=0, end_s=300, **ends)

    sides = [map(phase, own + rng.normal(hz, varies_hz, count), errors_hz) for hz in means_hz]
    return list(zip(*sides, strict=True))


def _samples(draw: Callable[..., list[Sides]], design: str, count: int, hz: Array) -> list[Sample]:
    if design == "visits":
        return contrasts.paired(draw(count, hz))
    if design == "effect by visit":
        return [Sample(draw(count, hz), (1, -1, -1, 1))]
    signs = (1,) if design == "groups" else (-1, 1)
    return contrasts.between(*(Sample(draw(count // 2, each), signs) for each in np.split(hz, 2)))


def _truth(hz: Array) -> float:
    return float(hz @ ((-1, 1) if len(hz) == 2 else (1, -1, -1, 1)))


def modulation_contrast(
    design: str, hz: Array, rng: Rng, count: int
) -> tuple[Pooled | None, float]:
    """One study's result, and its truth."""
    samples = _samples(partial(modulations, rng), design, count, hz)
    return contrasts.modulation_contrast(samples), _truth(hz)


def rate_contrast(
    design: str, varies_hz: float, rng: Rng, count: int
) -> tuple[Pooled | None, float]:
    """The same for rates that do not differ."""
    hz = np.full(4 if design.startswith("effect") else 2, 6.0)
    samples = _samples(partial(rates, rng, varies_hz=varies_hz), design, count, hz)
    return contrasts.rate_contrast(samples), 0.0


def modulation_slope(hz: float, slope: float, rng: Rng, count: int) -> tuple[Pooled | None, float]:
    """The same for a power that rises along a covariate."""
    along = rng.uniform(-1, 1, count)
    people = modulations(rng, count, [np.sqrt(hz**2 + slope * along)])
    return contrasts.modulation_slope(Sample(people, (1,)), along.tolist()), slope


def rate_slope(rng: Rng, count: int) -> tuple[Pooled | None, float]:
    """The same for a rate."""
    along = rng.normal(size=count)
    people = rates(rng, count, [6 + 0.3 * along], 0.1)
    return contrasts.rate_slope(Sample(people, (1,)), along.tolist()), 0.3


def mean_rate(rng: Rng, count: int) -> tuple[Pooled | None, float]:
    """The same for a group's rate."""
    return pooling.pooled_rate([each for (each,) in rates(rng, count, [6.0], 0.1)]), 6.0


_MODULATIONS_HZ: dict[str, list[tuple[float, ...]]] = {
    "visits": [(0, 0), (0.05, 0.05), (0.15, 0.15), (0.05, 0.1), (0.15, 0)],
    "groups": [(0, 0), (0.05, 0.05), (0.15, 0.15), (0.05, 0.1), (0.15, 0)],
    "effect by group": [
        (0, 0, 0, 0),
        (0.05, 0.1, 0.05, 0.1),
        (0.05, 0.1, 0.15, 0.2),
        (0.05, 0.15, 0.05, 0.05),
    ],
    "effect by visit": [(0, 0, 0, 0), (0.05, 0.1, 0.05, 0.1), (0.05, 0.15, 0.05, 0.05)],
}
TRIALS: dict[str, Trial] = {
    **{
        f"Modulation, {design}: {', '.join(map(str, hz))} Hz": partial(
            modulation_contrast, design, np.array(hz)
        )
        for design, cases in _MODULATIONS_HZ.items()
        for hz in cases
    },
    "Modulation, no slope: 0 Hz": partial(modulation_slope, 0, 0),
    "Modulation, no slope: 0.1 Hz": partial(modulation_slope, 0.1, 0),
    "Modulation, a slope: 0.04 to 0.13 Hz": partial(modulation_slope, 0.1, 0.008),
    "Rate, mean": mean_rate,
    "Rate, visits that are alike": partial(rate_contrast, "visits", 0),
    "Rate, visits that vary by 0.03 Hz": partial(rate_contrast, "visits", 0.03),
    "Rate, visits that vary by 0.2 Hz": partial(rate_contrast, "visits", 0.2),
    "Rate, groups": partial(rate_contrast, "groups", 0.1),
    "Rate, effect by group": partial(rate_contrast, "effect by group", 0.1),
    "Rate, a slope": rate_slope,
}


def coverage(name: str, count: int, studies: int) -> float:
    """The share of intervals that hold the truth. If that is 0, the rest are the false alarms."""
    rng = np.random.default_rng(count)
    found = (TRIALS[name](rng, count) for _ in range(studies))
    return float(np.mean([bool(each and each.low <= true <= each.high) for each, true in found]))


def _row(studies: int, name: str) -> list[str]:
    return [name, *(percent(coverage(name, count, studies)) for count in PEOPLE)]


if __name__ == "__main__":
    rows = on_all_cores(partial(_row, int(sys.argv[1]) if len(sys.argv) > 1 else 1000), TRIALS)
    print_table(["Comparison and true values", *(f"{count} people" for count in PEOPLE)], rows)
