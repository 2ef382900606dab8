"""False alarms, coverage and pooling when each phase ends at its floor, on made-up shift scores.

python -m benchmarks.stopping [PHASES]
"""

import sys
from dataclasses import dataclass

import numpy as np

from benchmarks.harness import print_table
from dsp.breathing.cycle import Breaths
from dsp.modulation.demodulation import Demodulator
from dsp.modulation.frequency_shift import Scores, window_gain
from dsp.modulation.inference import Modulation
from dsp.protocol import NOTICE_S
from dsp.results import ALPHA
from dsp.session.forecast import UNPAIRED_S
from fwave.studies.pooling import Evidence, difference_of, modulation_of

FLOOR_HZ, LONGEST_S = 0.08, 900
_BATCH_S = 10  # as often as the Analyzer looks
_RATE_HZ = 0.125
_MEDIAN_NOISE_HZ, _NOISE_SCATTER = 0.85, 0.3  # a median floor of about 0.08 Hz in five minutes
_PATIENTS, _COHORTS = 16, 1000


@dataclass(frozen=True)
class Stopped:
    """A phase's length, the truth, and its result."""

    seconds: int
    true_hz: float
    found: Modulation


def stopped_phase(rng: np.random.Generator, true_hz: float, noise_hz: float) -> Stopped:
    """Feed the estimator until the rule stops it, and then the seconds that are still to come."""
    phase = 2 * np.pi * _RATE_HZ * np.arange(5 * LONGEST_S).reshape(-1, 5) / 5
    rates_hz, each, w = np.full(LONGEST_S, _RATE_HZ), np.ones(LONGEST_S), np.ones(phase.shape)
    read = window_gain(rates_hz)[:, None] * np.exp(1j * (phase + rng.uniform(0, 2 * np.pi)))
    score = true_hz * read.real + rng.normal(0, noise_hz, phase.shape)
    scores = Scores(*[0 * w] * len(Scores._fields))._replace(score=score, sensitivity=w, weight=w)
    demodulator = Demodulator(300)

    def feed(start_s: int, end_s: int) -> int:
        rows = slice(start_s, end_s)
        breaths = (part[rows] for part in (each > 0, np.cos(phase), phase, rates_hz, each))
        demodulator.push(Scores(*(part[rows] for part in scores)), Breaths("sensor", *breaths))
        return end_s

    still_to_come_s = UNPAIRED_S + NOTICE_S
    fed_s = feed(0, 150)  # too few degrees of freedom to stop
    while fed_s + still_to_come_s < LONGEST_S:
        precision = demodulator.precision(whole=True)
        if precision and precision.suffices_for(FLOOR_HZ):
            break
        fed_s = feed(fed_s, fed_s + _BATCH_S)
    fed_s = feed(fed_s, fed_s + still_to_come_s)
    found = demodulator.estimate(whole=True)
    assert isinstance(found, Modulation)
    return Stopped(fed_s, true_hz, found)


def population(rng: np.random.Generator, count: int, modulation_hz: float) -> list[Stopped]:
    """Patients who differ in their noise, and whose modulations have this root mean square."""
    powers = rng.exponential(size=count)
    modulations = modulation_hz * np.sqrt(powers / powers.mean())
    noises = _MEDIAN_NOISE_HZ * np.exp(_NOISE_SCATTER * rng.normal(size=count))
    return [stopped_phase(rng, *each) for each in zip(modulations, noises, strict=True)]


def cohorts(rng: np.random.Generator, phases: list[Stopped], count: int) -> list[Evidence]:
    """Cohorts drawn from those phases."""
    stored = np.array([(p.found.power_hz2, p.found.noise_hz2, p.found.degrees) for p in phases])
    return [Evidence(*rng.choice(stored, _PATIENTS).T) for _ in range(count)]


def _row(modulation_hz: float, count: int) -> list[str]:
    rng = np.random.default_rng(0)
    phases = population(rng, count, modulation_hz)
    drawn = cohorts(rng, phases, _COHORTS)
    pooled = [modulation_of(each) for each in drawn]
    changes = [difference_of(*pair) for pair in zip(drawn, np.roll(drawn, 1), strict=True)]
    shares = (
        [each.found.p < ALPHA for each in phases],
        [p.found.interval_hz[0] <= p.true_hz <= p.found.interval_hz[1] for p in phases],
        [each.low > 0 for each in pooled],
        [each.low <= modulation_hz <= each.high for each in pooled],
        [not each.low <= 0 <= each.high for each in changes],
    )
    low_s, high_s = np.percentile([each.seconds for each in phases], [5, 95])
    floor_hz = np.median([each.found.floor_hz for each in phases])
    lengths = f"{low_s:.0f} to {high_s:.0f}"
    return [
        f"{modulation_hz:g}",
        lengths,
        f"{floor_hz:.3f}",
        *(f"{np.mean(x):.1%}" for x in shares),
    ]


def main(count: int) -> None:
    """Print a row for no modulation, and one for a small one."""
    heading = ["True, Hz", "Length, s", "Floor, Hz", "Detected", "Covered"]
    heading += ["Group detected", "Group covered", "False change"]
    print_table(heading, [_row(modulation_hz, count) for modulation_hz in (0, 0.05)])


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 3000)
