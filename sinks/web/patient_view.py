"""What the patient's page is told: a schedule and words, and no signal, result or name."""

import itertools
from typing import Any

from dsp import Position
from dsp.protocol import PatientWords
from sinks.bed_state.pacer import schedule
from sinks.bed_state.state import BedState
from sinks.web.bed import WebBed

_STRETCHES_AHEAD = 4


def patient_view(bed: WebBed | None, usual: PatientWords, now: float) -> dict[str, Any]:
    """With `time_s`, the pacer's time at `now`, the page can follow the schedule by itself."""
    state = bed.state if bed else None
    words = (state and state.protocol and state.protocol.words) or usual
    if bed is None or state is None:
        return {"words": words, "text": words.waiting}
    position = state.position
    if bed.closed or (state.protocol and not (position.phase or position.upcoming)):
        return {"words": words, "text": words.over, "over": True}
    if state.stopped:
        return {"words": words, "text": words.paused if state.has_begun else words.waiting}
    ahead = itertools.islice(schedule(position, state.protocol), _STRETCHES_AHEAD)
    stretches = [_stretch(each, state, words) for each in ahead]
    return {"words": words, "time_s": state.pacer_time_s(now), "schedule": stretches}


def _stretch(position: Position, state: BedState, words: PatientWords) -> dict[str, Any]:
    phase, upcoming = position.phase, position.upcoming
    if phase:
        text = phase.instruction or (words.paced if phase.pacer_hz else words.free)
    elif upcoming:
        text = words.free if state.has_begun else words.waiting
    else:
        text = words.over if state.protocol else words.free
    # Unlike the operator, a floor gives notice, so there is no need to stay ready for it.
    endless = position.awaits_floor and position.end_s is None
    return {
        "start_s": position.start_s,
        "end_s": position.end_s,
        "inhale_s": phase and phase.inhale_s,
        "exhale_s": phase and phase.exhale_s,
        "text": text,
        "pacer_is_next": bool(upcoming and upcoming.pacer_hz) and not endless,
    }
