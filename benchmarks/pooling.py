"""False alarms and coverage of the pooled modulation and its difference, in simulated cohorts.

The cohorts are drawn at the level of phase results: python -m benchmarks.pooling [COHORTS]
"""

import sys
from dataclasses import dataclass

import numpy as np

from benchmarks.harness import percent, print_table
from dsp import Array, PhaseSummary
from dsp.results import ALPHA
from fwave.studies.contrasts import modulation_contrast, paired
from fwave.studies.pooling import Pooled, pooled_modulation


@dataclass(frozen=True)
class Study:
    """A population, whose modulations in the two phases have these root mean squares."""

    patients: int
    earlier_hz: float
    later_hz: float
    seconds: int = 300
    later_floor: float = 1.0


STUDIES = (
    Study(16, 0, 0),
    Study(6, 0, 0),
    Study(16, 0, 0, seconds=120, later_floor=0.7),
    Study(16, 0.05, 0.05),
    Study(6, 0.05, 0.05),
    Study(40, 0.05, 0.05, later_floor=0.7),
    Study(16, 0.15, 0.15),
    Study(16, 0, 0.05),
    Study(16, 0.05, 0.1),
    Study(6, 0.15, 0.05),
)


def draw_phases(
    rng: np.random.Generator, modulations_hz: Array, spreads_hz: Array, seconds: int
) -> list[PhaseSummary]:
    """What a phase would store for these true modulations, with a noise that it has to estimate."""
    phases, degrees = [], 0.2 * seconds
    for modulation, spread in zip(modulations_hz, spreads_hz, strict=True):
        raw_power = abs(modulation + spread * complex(*rng.normal(size=2))) ** 2
        noise = spread**2 * rng.chisquare(degrees) / degrees
        phases.append(
            PhaseSummary(
                name="phase",
                start_s=0,
                end_s=seconds,
                modulation_hz=max(raw_power - 2 * noise, 0) ** 0.5,
                modulation_raw_power_hz2=raw_power,
                modulation_noise_hz2=noise,
                modulation_degrees=degrees,
            )
        )
    return phases


def run(study: Study, cohorts: int, seed: int = 0) -> tuple[Array, Array]:
    """For the later phase and for the difference: the share with p < ALPHA, and the share held."""
    rng, count = np.random.default_rng(seed), study.patients
    modulations, differences = [], []
    for _ in range(cohorts):
        # Floors lie around 0.1 Hz in five minutes, and from half to twice that.
        spreads = 0.04 * np.sqrt(300 / study.seconds) * rng.lognormal(0, 0.35, count)
        own = rng.gamma(1.5, 1 / 1.5, count)  # A patient's power, which also varies by phase.
        earlier, later = (
            draw_phases(
                rng,
                size * np.sqrt(own * rng.gamma(8, 1 / 8, count)),
                floor * spreads * rng.lognormal(0, 0.15, count),
                study.seconds,
            )
            for size, floor in ((study.earlier_hz, 1), (study.later_hz, study.later_floor))
        )
        modulations.append(_judged(pooled_modulation(later), study.later_hz))
        change = modulation_contrast(paired(list(zip(earlier, later, strict=True))))
        differences.append(_judged(change, study.later_hz - study.earlier_hz))
    return np.mean(modulations, axis=0), np.mean(differences, axis=0)


def _judged(found: Pooled | None, truth: float) -> tuple[bool, bool]:
    assert found is not None
    assert found.p is not None
    return found.p < ALPHA, found.low <= truth <= found.high


def main(cohorts: int) -> None:
    """Print the table."""
    header = ["Patients", "Minutes", "True modulations (Hz)", "Later floor"]
    header += ["Later modulation: p < 0.05", "Held", "Difference: p < 0.05", "Held"]
    print_table(
        header,
        (
            [
                study.patients,
                study.seconds // 60,
                f"{study.earlier_hz:g}, {study.later_hz:g}",
                f"×{study.later_floor:g}",
                *map(percent, np.concatenate(run(study, cohorts, seed))),
            ]
            for seed, study in enumerate(STUDIES)
        ),
    )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1000)
