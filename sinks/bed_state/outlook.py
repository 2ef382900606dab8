"""Whether the signal is good enough for the protocol, and how long a phase still needs."""

import math
from typing import NamedTuple

from dsp.core.withheld import Cause
from dsp.results import Forecast
from sinks.bed_state.state import BedState
from sinks.formatting import clock, number

# About the modulation that the published studies report. A higher floor would hide even that.
USEFUL_FLOOR_HZ = 0.15
_NEAR_MISS = 1.2  # A forecast is too rough to condemn the signal for less.
_LONGEST_WAIT_S = 3600
_MOST_LEADS_NAMED = 4
_PASSING = (
    Cause.COUNTDOWN,
    Cause.WAITING_FOR_BEATS,
    Cause.WAITING_FOR_FWAVES,
    Cause.WAITING_FOR_BREATHING,
    Cause.RHYTHM_UNKNOWN,
)
_OF_BREATHING = (Cause.WAITING_FOR_BREATHING, Cause.UNCLEAR_BREATHING)
_TO_LOWER_THE_FLOOR = "Check the electrodes, try another lead, or plan longer phases."


class Outlook(NamedTuple):
    """`is_good` is None while it is too early to tell."""

    is_good: bool | None
    headline: str
    detail: str = ""


def outlook(state: BedState) -> Outlook | None:
    """Before a phase, or in one that has a floor to reach. Otherwise there is nothing to say."""
    phase = state.position.phase
    if state.ended or state.metrics is None:
        return None
    if phase is None:
        return _of_the_signal(state) if state.position.upcoming else None
    return _of_the_phase(state, phase.until_floor_hz) if phase.until_floor_hz else None


def _of_the_signal(state: BedState) -> Outlook:
    leads = _leads(state)
    if cause := _obstacle(state):
        reason = f"No forecast of the floor: {state.reason('modulation_floor_hz')}."
        if cause in _PASSING:
            return Outlook(None, f"Checking the signal: {leads} so far", reason)
        if cause is Cause.UNCLEAR_BREATHING:
            reason += " Ask for calm, even breaths, or use a belt."
        return Outlook(False, f"The signal is NOT good enough: {leads}", reason)
    if state.metrics and state.metrics.modulation_caution:
        return Outlook(False, f"The signal is NOT good enough: a caution, with {leads}")
    forecasts = [each for each in state.forecasts if each.phase.compared]
    expected = " ".join(map(_expected, forecasts))
    if _is_promising(forecasts):
        return Outlook(True, f"The signal is good enough: {leads}", expected)
    headline = f"The signal is NOT good enough: a high floor, with {leads}"
    return Outlook(False, headline, f"{expected} {_TO_LOWER_THE_FLOOR}")


def _obstacle(state: BedState) -> Cause | None:
    """Why there is no forecast. Breathing comes and goes, and the forecast allows for that."""
    cause = state.metrics.withheld_cause.get("modulation_floor_hz") if state.metrics else None
    return None if state.forecasts and cause in _OF_BREATHING else cause


def _is_promising(forecasts: list[Forecast]) -> bool:
    """Each floor that is asked for is within reach. Where none is, some phase's is useful."""
    if asked := [each for each in forecasts if each.phase.until_floor_hz]:
        return all(map(_is_within_reach, asked))
    return min((each.floor_hz for each in forecasts), default=0) <= USEFUL_FLOOR_HZ


def _is_within_reach(forecast: Forecast) -> bool:
    if forecast.runs_out:
        return forecast.floor_hz <= _NEAR_MISS * (forecast.phase.until_floor_hz or 0)
    return (forecast.needed_s or 0) <= (forecast.phase.duration_s or _LONGEST_WAIT_S)


def _leads(state: BedState) -> str:
    names = sorted(state.leads_with_fwaves, key=lambda name: name != state.lead)
    if len(names) > _MOST_LEADS_NAMED:
        return f"f-waves in {names[0]} and {len(names) - 1} more leads"
    return f"f-waves in {', '.join(names) or 'no lead'}"


def _expected(forecast: Forecast) -> str:
    phase = forecast.phase
    limit = clock(phase.duration_s or 0)
    if forecast.needed_s is None:
        return f"{phase.name}: floor {_about(forecast.floor_hz)} in {limit}."
    if forecast.runs_out:
        floor = _about(forecast.floor_hz)
        return f"{phase.name}: floor {floor} in {limit}, not {phase.until_floor_hz:g} Hz."
    length = _minutes(min(forecast.needed_s, phase.duration_s or math.inf))
    return f"{phase.name}: floor {phase.until_floor_hz:g} Hz in {length}."


def _of_the_phase(state: BedState, wanted_hz: float) -> Outlook:
    position, now_s = state.position, int(state.time_s)
    if not position.awaits_floor:
        return Outlook(True, f"The floor of {wanted_hz:g} Hz is reached, so this phase is ending")
    left_s = (position.end_s or math.inf) - now_s
    at_most = f" (at most {clock(left_s)})" if position.end_s else ""
    if _obstacle(state) or not state.forecasts:
        return Outlook(None, f"Time to a floor of {wanted_hz:g} Hz: not yet known{at_most}")
    [forecast] = state.forecasts
    if forecast.runs_out:
        floor = _about(forecast.floor_hz)
        return Outlook(
            False, f"Time runs out in {clock(left_s)}, at a floor of {floor}, not {wanted_hz:g} Hz"
        )
    more = _minutes(min(position.start_s + (forecast.needed_s or 0) - now_s, left_s))
    return Outlook(None, f"Time to a floor of {wanted_hz:g} Hz: {more} more{at_most}")


def _about(floor_hz: float) -> str:
    return f"about {number(floor_hz)} Hz"


def _minutes(seconds: float) -> str:
    """A forecast is too rough for seconds."""
    return f"about {max(round(seconds / 60), 1)} min"
