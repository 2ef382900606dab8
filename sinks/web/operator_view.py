"""What the operator's page is told, already in words. The page only lays it out."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dsp import Array, PhaseSummary
from sinks import formatting
from sinks.bed_state import cautions
from sinks.bed_state.outlook import outlook
from sinks.bed_state.state import TRACE_S, BedState, History
from sinks.bed_state.ward import in_order, ward_note
from sinks.web.bed import WebBed

View = dict[str, Any]

_NUMBERS = ("heart_rate_bpm", "afr_hz", "resp_rate_hz", "modulation_hz")


def ward_view(beds: Mapping[str, WebBed]) -> list[View]:
    """A row for each bed."""
    states = (beds[name].state for name in in_order(beds))
    return [
        {
            "bed": state.bed,
            "rhythm": _rhythm(state),
            "phase": state.metrics and state.metrics.phase,
            "numbers": [formatting.reading(state.metrics, field) for field in _NUMBERS[:-1]],
            "modulation": (found := formatting.modulation(state.metrics)) and found.brief,
            "note": ward_note(state),
        }
        for state in states
    ]


class BedFeed:
    """One page's view of a bed. Signals are sent from where the page last had them."""

    def __init__(self) -> None:
        self._run_id = ""
        self._row = 0
        self._ends: dict[str, int] = {}

    def next_view(self, bed: WebBed) -> View:
        """The bed's present state, and the signals that are new."""
        if bed.run_id != self._run_id:
            self._run_id, self._row, self._ends = bed.run_id, 0, {}
        state, ecg = bed.state, bed.ecg_since(self._row)
        self._row = ecg.index + len(ecg.samples)
        traces = {
            name: self._newer(name, getattr(state, name))
            for name in ("fwave_uv", "frequency_hz", "breathing")
        }
        if state.info:
            traces["ecg"] = _trace(ecg.index, state.info.fs, ecg.samples)
        return _summary(state) | {"run": bed.run_id, "traces": traces}

    def _newer(self, name: str, history: History) -> View:
        end = round(history.end_s * history.fs)
        count = min(end - self._ends.get(name, 0), round(TRACE_S * history.fs))
        self._ends[name] = end
        return _trace(end - count, history.fs, history.last(count))


def _trace(start: int, fs: float, values: Array) -> View:
    with np.errstate(over="ignore"):
        return {"start": start, "fs": fs, "values": values.astype("<f4").tobytes()}


def _summary(state: BedState) -> View:
    metrics = state.metrics
    link = "replay" if state.replay else "live"
    return {
        "bed": state.bed,
        "patient": state.patient,
        "link": "ended" if state.ended else "no data" if state.stopped else link,
        "recording": _recording(state),
        "time_s": state.time_s,
        "rhythm": _rhythm(state),
        "phase": _phase(state),
        "outlook": outlook(state),
        "pacer": _pacer(state),
        "alerts": [] if state.ended else cautions.alerts(state),
        "numbers": [_headline(state, field) for field in _NUMBERS],
        "leads": state.ecg.leads if state.ecg else (),
        "faults": state.lead_faults if metrics else {},
        "lead": state.lead,
        "in_af": bool(metrics and (metrics.rhythm == "af" or state.known_af)),
        "trend_reason": None if metrics and metrics.afr_hz else state.reason("afr_hz"),
        "phases": [_result(phase) for phase in state.finished],
        "events": [(event.t, event.text) for event in reversed(state.events)],
    }


def _recording(state: BedState) -> cautions.Alert:
    if state.recording and not state.recording.failing:
        verb = "Saved in" if state.ended else "Recording to"
        return cautions.Alert("remark", f"{verb} {state.recording.folder}")
    if state.out and not state.recording:
        return cautions.Alert("remark", f"Will record to {state.out}")
    return cautions.Alert("warning", "NOT RECORDING")


def _rhythm(state: BedState) -> str | None:
    if state.metrics is None:
        return None
    return (
        formatting.rhythm_with_rate(state.metrics) + " (operator vouches for AF)" * state.known_af
    )


def _phase(state: BedState) -> str:
    position = state.position
    if state.ended:
        return "The run has ended"
    if position.phase:
        return f"{position.phase.name}, {state.phase_time}"
    if position.upcoming:
        return f"Waiting: start {position.upcoming.name} at the terminal"
    return f"{state.protocol.name} is finished" if state.protocol else "No protocol"


def _pacer(state: BedState) -> cautions.Alert | None:
    if not (state.metrics and state.position.phase and state.position.phase.pacer_hz):
        return None
    if state.metrics.follows_pacer is None:
        return cautions.Alert("remark", f"Following the pacer? {state.reason('follows_pacer')}")
    if state.metrics.follows_pacer:
        return cautions.Alert("remark", "✓ Following the pacer")
    return cautions.Alert("warning", "NOT following the pacer")


def _headline(state: BedState, field: str) -> View:
    metrics = state.metrics
    if metrics is None or (value := formatting.reading(metrics, field)) is None:
        return {"value": None, "note": "the run has ended" if state.ended else state.reason(field)}
    source = "sensor" if metrics.resp_source == "sensor" else "ECG"
    notes = {
        "afr_hz": f"{60 * (metrics.afr_hz or 0):.0f}/min",
        "resp_rate_hz": f"from the {source}",
    }
    if found := formatting.modulation(metrics):
        limits = f"{formatting.INTERVAL} {found.limits}"
        notes["modulation_hz"] = f"{formatting.verdict(metrics)}; {limits}"
    return {"value": value, "note": notes.get(field, "")}


def _result(phase: PhaseSummary) -> View:
    row: View = {"name": phase.name, "length": formatting.phase_length(phase)}
    if phase.abandoned or not phase.compared:
        return row | {"note": "not compared"}
    return row | {
        "afr": f"Fibrillatory rate {formatting.rate_result(phase)}",
        "modulation": f"Modulation {formatting.modulation_result(phase)}",
        "note": formatting.modulation(phase) and f"against {formatting.reference(phase)}",
        "caution": formatting.caution_sentence(phase),
    }
