"""What a ward's overview says of its beds."""

import re
from collections.abc import Iterable

from sinks.bed_state import cautions
from sinks.bed_state.cautions import Alert
from sinks.bed_state.state import BedState
from sinks.formatting import caution_sentence, rhythm_with_rate


def in_order(names: Iterable[str]) -> list[str]:
    """With bed2 before bed10."""
    return sorted(names, key=lambda name: re.sub(r"\d+", lambda n: n[0].zfill(20), name.casefold()))


def ward_note(state: BedState) -> Alert:
    """What most needs saying: no data, then a fault, then why a number is missing, then losses."""
    if alarms := cautions.alarms(state):
        return alarms[0]
    faults = cautions.signal_faults(state) + cautions.lag(state)
    faults += ["no belt: breathing from the ECG"] if state.belt_fault else []
    if state.recording and cautions.diversion_notice(state):
        faults.append(f"recording to {state.recording.folder.name}")
    if caution := caution_sentence(state.metrics):
        faults.append(f"artefact? {caution}")
    overruled = "known AF: verdict overruled" * state.known_af
    losses = cautions.losses(state)
    withheld = state.metrics.withheld if state.metrics else {"afr_hz": "starting"}
    reason = withheld.get("afr_hz") or withheld.get("modulation_hz")
    if state.metrics and state.metrics.flutter_hz:
        faults.insert(0, rhythm_with_rate(state.metrics))
    if faults or (losses and not reason):
        return Alert("warning", " · ".join(filter(None, (*faults, *losses, overruled))))
    return Alert("remark", " · ".join(filter(None, ("replay" * state.replay, overruled, reason))))
