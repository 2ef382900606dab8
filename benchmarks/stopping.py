"""False alarms, coverage and pooling when each phase ends at its floor, on made-up shift scores.

python -m benchmarks.stopping [PHASES]
"""

import sys
from dataclasses import astuple, dataclass

import numpy as np

from benchmarks.harness import percent, print_table
from dsp import Array
from dsp.breathing.cycle import Breaths
from dsp.modulation.demodulation import Demodulator
from dsp.modulation.frequency_shift import Scores, window_gain
from dsp.modulation.inference import Modulation
from dsp.protocol import NOTICE_S
from dsp.results import ALPHA
from dsp.session.forecast import UNPAIRED_S
from fwave.studies.contrasts import change_of_power
from fwave.studies.pooling import Evidence, Pooled, modulation_of

FLOOR_HZ, LONGEST_S = 0.08, 900
_BATCH_S = 10  # as often as the Analyzer looks
_RATE_HZ = 0.125
_MEDIAN_NOISE_HZ, _NOISE_SCATTER = 0.85, 0.3  # a median floor of about 0.08 Hz in five minutes
_PATIENTS, _COHORTS = 16, 3000


@dataclass(frozen=True)
class Stopped:
    """A phase's length, its true σ², and its result."""

    seconds: int
    true_noise_hz2: float
    found: Modulation


def stopped_phase(rng: np.random.Generator, noise_hz: float) -> Stopped:
    """Feed the estimator until the rule stops it, and then the seconds that are still to come."""
    phase = 2 * np.pi * _RATE_HZ * np.arange(5 * LONGEST_S).reshape(-1, 5) / 5
    rates_hz, each, w = np.full(LONGEST_S, _RATE_HZ), np.ones(LONGEST_S), np.ones(phase.shape)
    score = noise_hz * rng.standard_normal(w.size).reshape(w.shape)
    scores = Scores(*[0 * w] * len(Scores._fields))._replace(score=score, sensitivity=w, weight=w)
    demodulator = Demodulator(300)

    def feed(start_s: int, end_s: int) -> int:
        rows = slice(start_s, end_s)
        breaths = (part[rows] for part in (np.cos(phase), phase, rates_hz, each))
        paired = Breaths("sensor", each[rows] > 0, *breaths)
        demodulator.push(Scores(*(part[rows] for part in scores)), paired)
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
    true_noise_hz2 = 2 * noise_hz**2 / (5 * fed_s * abs(window_gain(rates_hz)[0]) ** 2)
    return Stopped(fed_s, true_noise_hz2, found)


def population(rng: np.random.Generator, count: int) -> list[Stopped]:
    """The phases of patients who differ in their noise, and have no modulation."""
    noises = _MEDIAN_NOISE_HZ * np.exp(_NOISE_SCATTER * rng.normal(size=count))
    return [stopped_phase(rng, noise_hz) for noise_hz in noises]


def cohorts(
    rng: np.random.Generator, phases: list[Stopped], true_hz: Array, *, planned: bool = False
) -> list[Evidence]:
    """Cohorts whose phases stopped as those did, with modulations shaped (cohorts, patients).

    The amplitudes, which the rule cannot see, are drawn afresh. Otherwise the chance mean of one
    set of phases would be in every cohort. If the lengths were `planned`, so is the estimate of
    the noise, which gives the control.
    """
    known = [(each.true_noise_hz2, each.found.noise_hz2, each.found.degrees) for each in phases]
    true_noise, noise, degrees = rng.choice(known, true_hz.shape).transpose(2, 0, 1)
    if planned:
        noise = true_noise * rng.chisquare(degrees) / degrees
    along, across = np.sqrt(true_noise) * rng.normal(size=(2, *noise.shape))
    powers = (true_hz + along) ** 2 + across**2
    return [Evidence(*each) for each in zip(powers, noise, degrees, strict=True)]


def _change(earlier: Evidence, later: Evidence) -> Pooled:
    return change_of_power([[earlier, later]], [(-1, 1)])


def _row(phases: list[Stopped], modulation_hz: float, *, planned: bool) -> list[object]:
    rng = np.random.default_rng(1)
    true_hz = modulation_hz * np.sqrt(rng.exponential(size=(_COHORTS, _PATIENTS)))
    first, second = (cohorts(rng, phases, true_hz, planned=planned) for _ in range(2))
    alone = [Modulation(*each) for each in np.hstack([astuple(each) for each in first]).T]
    pooled = [modulation_of(each) for each in first]
    shares = (
        [each.p < ALPHA for each in alone],
        [each.low > 0 for each in pooled],
        [each.low <= modulation_hz <= each.high for each in pooled],
        [not each.low <= 0 <= each.high for each in map(_change, first, second)],
    )
    ended = "At a planned time" if planned else "At the floor"
    return [modulation_hz, ended, *(percent(np.mean(each)) for each in shares)]


def main(count: int) -> None:
    """Print what the phases themselves gave, and then the cohorts."""
    phases = population(np.random.default_rng(0), count)
    low_s, high_s = np.percentile([each.seconds for each in phases], [5, 95])
    alarms = percent(np.mean([each.found.p < ALPHA for each in phases]))
    noise = np.mean([each.found.noise_hz2 / each.true_noise_hz2 for each in phases])
    print(f"{count} phases, nine in ten from {low_s:.0f} to {high_s:.0f} s")
    print(f"False alarms: {alarms}. Estimated noise over true noise: {noise:.3f}\n")
    heading = ["True modulation (Hz)", "Phases end", "One patient: p < 0.05", "Group: p < 0.05"]
    rows = [_row(phases, hz, planned=planned) for hz in (0, 0.05) for planned in (False, True)]
    print_table([*heading, "Held", "Difference: p < 0.05"], rows)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 3000)
