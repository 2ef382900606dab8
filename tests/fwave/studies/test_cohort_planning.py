import numpy as np
import pytest
from pytest import approx
from typer import BadParameter

from benchmarks.pooling import draw_phases
from dsp import InputError
from fwave.commands.plan import plan
from fwave.studies import planning, pooling
from tests.fwave.studies.test_cohort import patient


def test_the_planned_cohort_finds_the_modulation_in_about_four_studies_of_five():
    rng, floors = np.random.default_rng(2), planning.floors_around(0.1)
    count = planning.patients_needed(0.05, floors, 5)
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


@pytest.mark.parametrize("options", [{"modulation": 0}, {"floor": float("nan")}, {"minutes": [0]}])
def test_an_impossible_option_is_named(options):
    with pytest.raises(BadParameter, match=f"--{next(iter(options))}"):
        plan(**options)
