"""What could spoil a session, in the operator's words. It draws nothing."""

from typing import Literal, NamedTuple

from sinks.bed_state.outlook import outlook
from sinks.bed_state.state import BedState
from sinks.formatting import caution_sentence

Level = Literal["alarm", "warning", "caution", "notice", "remark"]
NO_BELT = "No belt, so breathing comes from the ECG"


class Alert(NamedTuple):
    """A line for the operator, and how much it matters."""

    level: Level
    text: str


def alerts(state: BedState) -> list[Alert]:
    """Whatever is wrong with the data, the disk or the signal, worst first."""
    found = alarms(state)
    faults = [] if state.stopped else signal_faults(state)
    if problems := " · ".join(lag(state) + faults + losses(state)):
        found.append(Alert("warning", problems))
    if state.belt_fault and not state.stopped:
        found.append(Alert("warning", f"{NO_BELT}: {state.belt_fault}"))
    if caution := caution_sentence(state.metrics):
        found.append(Alert("caution", caution))
    if notice := diversion_notice(state):
        found.append(Alert("notice", notice))
    return found


def alarms(state: BedState) -> list[Alert]:
    """That no samples arrive, and that none are kept."""
    found = [Alert("alarm", f"No data: {stopped}")] if (stopped := state.stopped) else []
    if state.recording and state.recording.failing:
        found.append(Alert("alarm", "NOT RECORDING: the disk is refusing the samples"))
    return found


def losses(state: BedState) -> list[str]:
    """Whatever was dropped, with its count."""
    return [f"{what}: {count:,}" for what, count in state.losses.items()]


def before_starting(state: BedState) -> list[str]:
    """Every reason to ask before a protocol starts."""
    faults = _rhythm(state), _analysed_lead(state)
    causes = (_recording(state), _diversion(state), *(faults if any(faults) else [_signal(state)]))
    belt = "the belt gives no breathing" if state.belt_fault else None
    return [cause for cause in (*causes, belt, _noise(state)) if cause]


def signal_faults(state: BedState) -> list[str]:
    """A rhythm other than AF during a phase, and each lead at fault."""
    metrics = state.metrics
    leads = [f"{lead} {fault}" for lead, fault in state.lead_faults.items() if fault]
    if state.known_af and metrics and metrics.flutter_hz:
        return ["FLUTTER, overruled: these are not f-waves", *leads]
    if state.known_af or not (state.position.phase and metrics and metrics.rhythm == "not_af"):
        return leads
    return [f"{'FLUTTER' if metrics.flutter_hz else 'NOT IN AF'}: this time does not count", *leads]


def lag(state: BedState) -> list[str]:
    """How far the analysis is behind, if it is."""
    return [f"analysis {state.behind_s:.0f} s behind"] if state.behind_s else []


def diversion_notice(state: BedState) -> str | None:
    """That the folder held another session, until the protocol has started."""
    if not (state.recording and state.recording.diverted) or state.has_begun or state.ended:
        return None
    folder = state.recording.folder
    whose = f"as patient {state.patient}" if state.patient else "with no patient id"
    options = "--out and --patient" if state.patient not in (None, folder.parent.name) else "--out"
    return (
        f"{folder.parent.name or 'The folder'} already holds a session. This one goes to "
        f"{folder.name} inside it, {whose}. If this is another patient, quit and start "
        f"again with a new {options}."
    )


def _recording(state: BedState) -> str | None:
    if state.recording is None:
        return "the recording has not begun" if state.out else "nothing is being recorded"
    return "the disk is refusing the recording" if state.recording.failing else None


def _diversion(state: BedState) -> str | None:
    if not (state.recording and state.recording.diverted):
        return None
    whose = f" as patient {state.patient}" if state.patient else ""
    return f"the folder holds another session, so this goes to {state.recording.folder.name}{whose}"


def _rhythm(state: BedState) -> str | None:
    if state.stopped:
        return "no data is arriving"
    if state.known_af:
        return None
    if state.metrics and state.metrics.flutter_hz:
        return "the rhythm is flutter, not AF"
    rhythm = state.metrics.rhythm if state.metrics else "unknown"
    return {"not_af": "the rhythm is not AF", "unknown": "the rhythm is not yet known"}.get(rhythm)


def _signal(state: BedState) -> str | None:
    found = outlook(state)
    return "the signal is not good enough" if found and found.is_good is False else None


def _noise(state: BedState) -> str | None:
    """Without the caution's number, whose every change would count as a new cause."""
    has_caution = state.metrics and state.metrics.modulation_caution
    return "noise follows the breathing" if has_caution else None


def _analysed_lead(state: BedState) -> str | None:
    faults, lead = state.lead_faults, state.pinned_lead or state.lead
    for name, fault in faults.items():
        if fault and name.casefold() == (lead or "").casefold():
            return f"the analysed lead {name} is {fault}"
    return "every lead is at fault" if faults and all(faults.values()) else None
