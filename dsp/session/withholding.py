"""Withhold the values that have no grounds, and turn the rest into the fields of a message."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

from msgspec.structs import replace

from dsp.atrial_analysis import AnalysedSecond
from dsp.core.withheld import Cause, Value, Values, Withheld
from dsp.ecg.condition import MISSING
from dsp.modulation import estimate
from dsp.results import Measures, PhaseSummary, Rhythm
from dsp.rhythm.flutter import unless_followed

_NOT_MEASURED = ("rhythm", "withheld", "withheld_cause")
MEASURES = [name for name in Measures.__struct_fields__ if name not in _NOT_MEASURED]
OF_A_PHASE = ("afr_low_hz", "afr_high_hz", *estimate.OF_A_PHASE)  # only a summary has these
_ORDER = (*MEASURES, *OF_A_PHASE)
_REMARKS = ("modulation_caution",)  # null when there is nothing to say, which needs no reason
_NOT_ATRIAL = ("heart_rate_bpm", "lead", "resp_rate_hz", "resp_source", "follows_pacer")
# The measures of f-waves, which need AF.
ATRIAL = [name for name in MEASURES if name not in (*_NOT_ATRIAL, "flutter_hz")]
# They also need f-waves, but for S, which only says how little of them there is.
OF_FWAVES = [name for name in ATRIAL if name != "quality"]


@lru_cache(maxsize=4096)
def _four_figures(value: float) -> float:
    return float(f"{value:.4g}")


def to_fields(values: Mapping[str, Value | str]) -> dict[str, Any]:
    """Keyword arguments for a message: numbers to four figures, and reasons set apart."""
    fields: dict[str, Any] = {"withheld": {}, "withheld_cause": {}}
    for name in _ORDER:
        value = values.get(name)
        if isinstance(value, Withheld):
            if name not in _REMARKS:
                fields["withheld"][name] = value.reason
                fields["withheld_cause"][name] = value.cause
        elif value is not None:
            is_exact = isinstance(value, str | bool) or name in estimate.RAW_PARTS
            fields[name] = value if is_exact else _four_figures(value)
    return fields


def with_size_fault(found: AnalysedSecond, fault: str | None) -> AnalysedSecond:
    """A wrong unit is the cause of whatever else the leads seem to have, so it is named instead."""
    if fault is None:
        return found
    return replace(found, faults=[fault] * len(found.faults), is_blind=True)


def without_measures(phase: PhaseSummary, size_fault: str) -> PhaseSummary:
    """The summary of a phase whose ECG never had a possible size."""
    names = [name for name in (*MEASURES, *OF_A_PHASE) if name != "lead"]
    fields = to_fields(dict.fromkeys(names, Withheld(Cause.WRONG_UNIT, f"the ECG is {size_fault}")))
    curves = ("breath_cycle_hz", "breath_cycle_margin_hz", "spectrum_hz", "spectrum_hz2_per_hz")
    fields |= dict.fromkeys(names) | {name: [] for name in curves}
    return replace(phase, rhythm="unknown", **fields)


def _cause_of(fault: str, size_fault: str | None) -> Cause:
    if fault == size_fault:
        return Cause.WRONG_UNIT
    return Cause.MISSING_SAMPLES if fault == MISSING else Cause.LEAD_FAULT


def live_values(
    measured: Values, found: AnalysedSecond, names: Sequence[str], size_fault: str | None
) -> tuple[Rhythm, Values]:
    """The rhythm and the values to publish, given what the windows hold and the leads' names."""
    lead, fault = names[found.frame.atrial.lead], found.faults[found.frame.atrial.lead]
    values, verdict = measured | {"lead": lead, "flutter_hz": found.flutter_hz}, found.verdict
    if not found.taken_as_af and (waiting := verdict.withheld):
        # What will take longer than the rhythm keeps its own count.
        values |= {name: waiting.unless_longer(values.get(name)) for name in ATRIAL}
    elif lacking := (
        found.frame.in_hum
        or unless_followed(found.flutter_hz, found.without_fwaves or values.get("afr_hz"))
        or found.without_fwaves
    ):
        values |= dict.fromkeys(OF_FWAVES, lacking)
    if fault is not None:
        faulty = Withheld(_cause_of(fault, size_fault), f"{lead} is {fault}")
        values |= dict.fromkeys(ATRIAL, faulty)
        if all(found.faults):  # Noise can pass for beats.
            values["heart_rate_bpm"] = faulty
        if found.is_blind:
            return "unknown", values | dict.fromkeys(MEASURES, faulty) | {"lead": lead}
    return verdict.rhythm, values
