import numpy as np
import pytest
from pytest import approx
from typer import BadParameter

from benchmarks.contrasts import modulation_contrast
from benchmarks.pooling import draw_phases
from dsp import InputError
from fwave.commands.plan import plan
from fwave.studies import planning, pooling
from fwave.studies.planning import Aim, Population
from tests.fwave.studies.test_cohort import patient


def test_the_planned_cohort_finds_the_modulation_in_about_four_studies_of_five():
    rng, floors = np.random.default_rng(2), planning.floors_around(0.1)
    count = planning.patients_needed(Aim(0.05), Population.of(floors, 5))
    found = [
        pooling.pooled_modulation(
            draw_phases(
                rng, 0.05 * rng.exponential(size=count) ** 0.5, rng.choice(floors, count) / 2.5, 300
            )
        ).p
        < 0.05
        for _ in range(150)
    ]
    assert np.mean(found) == approx(0.8, abs=0.1)


def test_a_pilots_floors_are_scaled_to_five_usable_minutes(tmp_path, capsys):
    patient(tmp_path / "a", modulation_p=0.01, modulation_floor_hz=0.05, seconds={"usable": 1200})
    assert planning.pilot_floors([tmp_path]) == approx(0.1, rel=0.03)
    plan([tmp_path], minutes=[20])
    assert "median floor of 0.1 Hz" in capsys.readouterr().out


def test_a_pilot_without_floors_is_refused(tmp_path):
    patient(tmp_path / "a")
    with pytest.raises(InputError, match="has a floor"):
        plan([tmp_path])


@pytest.mark.parametrize(("between", "power", "groups"), [("visits", 0.9, 1), ("groups", 0.8, 2)])
def test_a_planned_difference_needs_about_as_many_of_other_simulated_people(between, power, groups):
    population, rng = Population.of(planning.floors_around(0.11), 5), np.random.default_rng(1)
    count = groups * planning.patients_needed(Aim(0.1, power, between, 0.05), population)

    def share_found(people):
        hz = np.array([0.05, 0.1])
        return np.mean(
            [modulation_contrast(between, hz, rng, people)[0].p < 0.05 for _ in range(200)]
        )

    # These people differ less than the plan assumes, so it errs on the safe side for them.
    assert share_found(count * 3 // 5) < power <= share_found(count)


def test_a_phase_lasts_until_its_floor_within_its_least_and_its_longest_time():
    seconds = Population.of(np.array([0.02, 0.16, 0.6]), 30, until_floor_hz=0.08).seconds
    assert seconds == approx([210, 4 * 300, 1800], rel=0.04)


def test_a_plan_says_whom_it_counts_and_the_minutes_to_expect(capsys):
    plan(modulation=0.2, between="groups", until_floor=0.08, minutes=[10])
    assert "Mean minutes  Reach 0.08 Hz  Patients in each group" in capsys.readouterr().out


@pytest.mark.parametrize(
    "options",
    [
        {"modulation": 0},
        {"floor": float("nan")},
        {"minutes": [0]},
        {"power": 80},
        {"against": 0.1},
        {"against": 0.05, "between": "visits"},
    ],
)
def test_an_impossible_option_is_named(options):
    with pytest.raises(BadParameter, match=f"--{next(iter(options))}"):
        plan(**options)
