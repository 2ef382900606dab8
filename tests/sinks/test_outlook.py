"""What both displays say of the signal before a protocol, and of a phase that awaits its floor."""

from dataclasses import replace

import pytest

from dsp import Phase, PhaseSummary, Position, Protocol
from dsp.core.withheld import Cause
from dsp.protocol import PatientWords
from dsp.results import Forecast
from sinks.bed_state import cautions
from sinks.bed_state.outlook import outlook
from sinks.bed_state.pacer import schedule
from sinks.bed_state.state import BedState
from sinks.formatting import phase_length
from sinks.web.patient_view import _stretch
from tests.sinks.items import block, started, step

REST = Phase(name="rest", duration_s=300)
PACED = Phase(name="paced", duration_s=900, inhale_s=4, exhale_s=4, until_floor_hz=0.08)
PROTOCOL = Protocol(name="p", phases=(REST, PACED))
WAITING = Position(None, 0, REST)


def bed(position, *forecasts, leads=("V1",), t=1, **measures):
    state = BedState("bed1", "lsl:bed1", lambda: 0.0)
    state.handle(replace(started(), protocol=PROTOCOL))
    state.handle(block(t))
    plain = step(t, rhythm="af", **measures)
    state.handle(replace(plain, position=position, forecasts=forecasts, leads_with_fwaves=leads))
    return state


def test_a_good_signal_is_told_with_its_leads_and_what_each_phase_will_give():
    state = bed(WAITING, Forecast(REST, 0.094), Forecast(PACED, 0.08, 430), leads=("II", "V1"))
    assert outlook(state) == (
        True,
        "The signal is good enough: f-waves in II, V1",
        "rest: floor about 0.09 Hz in 5:00. paced: floor 0.08 Hz in about 7 min.",
    )
    assert "the signal is not good enough" not in cautions.before_starting(state)


@pytest.mark.parametrize("forecast", [Forecast(REST, 0.3), Forecast(PACED, 0.12, 2000)])
def test_a_high_floor_comes_with_advice_and_is_asked_about(forecast):
    state = bed(WAITING, forecast)
    assert outlook(state).is_good is False
    assert "try another lead" in outlook(state).detail
    assert "the signal is not good enough" in cautions.before_starting(state)


def test_a_near_miss_is_good_enough_but_a_caution_or_an_endless_wait_is_not():
    assert outlook(bed(WAITING, Forecast(PACED, 0.09, 1100))).is_good
    assert not outlook(bed(WAITING, Forecast(REST, 0.09), modulation_caution="motion")).is_good
    endless = Phase(name="endless", until_floor_hz=0.008)
    assert not outlook(bed(WAITING, Forecast(endless, 0.008, 30000))).is_good


@pytest.mark.parametrize(
    ("cause", "is_good"), [(Cause.COUNTDOWN, None), (Cause.UNCLEAR_FWAVES, False)]
)
def test_without_a_floor_the_reason_is_given(cause, is_good):
    why = {"withheld": {"modulation_floor_hz": "why"}}
    found = outlook(bed(WAITING, leads=(), **why, withheld_cause={"modulation_floor_hz": cause}))
    assert (found.is_good, found.detail) == (is_good, "No forecast of the floor: why.")
    assert "f-waves in no lead" in found.headline


def test_a_phase_that_awaits_its_floor_counts_up_and_says_what_it_still_needs():
    state = bed(Position(PACED, 10, None), Forecast(PACED, 0.08, 430), t=200)
    assert state.phase_time == "3:10 so far"
    assert outlook(state).headline == "Time to a floor of 0.08 Hz: about 4 min more (at most 11:50)"
    assert outlook(bed(Position(REST, 0, PACED))) is None


def test_the_patient_is_told_to_get_ready_only_once_the_floor_has_fixed_the_end():
    free = Phase(name="free", until_floor_hz=0.1)
    protocol, state = Protocol(name="p", phases=(free, PACED)), bed(WAITING)
    assert not _stretch(Position(free, 0, PACED), state, PatientWords())["pacer_is_next"]
    ahead = schedule(Position(free, 0, PACED, floor_reached_s=250), protocol)
    now, then, _ = (_stretch(each, state, PatientWords()) for each in ahead)
    assert (now["pacer_is_next"], now["end_s"], then["start_s"]) == (True, 260, 260)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"floor_reached": True}, "4 min 0 s, ended on reaching the floor of 0.08 Hz"),
        ({}, "4 min 0 s, ended when the time ran out, short of the floor of 0.08 Hz"),
        ({"cut_short": True}, "cut short after 4 min 0 s"),
    ],
)
def test_a_result_says_what_ended_the_phase(fields, words):
    fields = {"until_floor_hz": 0.08, "floor_reached": False} | fields
    assert phase_length(PhaseSummary(name="a", start_s=0, end_s=240, **fields)) == words


@pytest.mark.parametrize(
    ("cause", "is_good"), [(Cause.UNCLEAR_BREATHING, True), (Cause.LEAD_FAULT, False)]
)
def test_a_forecast_outlasts_a_lapse_of_the_breathing_but_not_a_fault(cause, is_good):
    state = bed(WAITING, Forecast(REST, 0.09), withheld_cause={"modulation_floor_hz": cause})
    assert outlook(state).is_good is is_good
