"""Say what the phases show, and how sure that is."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from dsp import PhaseSummary
from dsp.rhythm.flutter import IN_FLUTTER
from sinks.formatting import atrial_rate, caution_sentence

_ALL_PAIRS_UP_TO = 3
_REFERENCES = {
    "ecg": "breathing read from the ECG",
    "sensor": "the breathing sensor",
    "pacer": "the pacer",
}


@dataclass(frozen=True, slots=True)
class Interval:
    """An estimate and its 95% interval, in Hz."""

    value: float
    low: float
    high: float


@dataclass(frozen=True, slots=True)
class Finding:
    """A verdict, the sentences behind it, and what the reader must know besides."""

    subject: str
    verdict: str
    detail: str
    interval: Interval | None = None
    caution: str | None = None


def hertz(value: float, sign: str = "") -> str:
    """Two decimals, or as many as it takes not to show something as nothing."""
    text = f"{value:{sign}.2f}" if abs(value) >= 0.005 or not value else f"{value:{sign}.1g}"
    return text.replace("-", "−") if value else "0"


def modulation(phase: PhaseSummary) -> Interval | None:
    """The phase's modulation, unless it is withheld."""
    value, low, high = phase.modulation_hz, phase.modulation_low_hz, phase.modulation_high_hz
    return None if value is None or low is None or high is None else Interval(value, low, high)


def rate(phase: PhaseSummary) -> Interval | None:
    """The phase's fibrillatory rate, unless it or its interval is withheld."""
    value, low, high = phase.afr_hz, phase.afr_low_hz, phase.afr_high_hz
    return None if value is None or low is None or high is None else Interval(value, low, high)


def difference(later: Interval, earlier: Interval) -> Interval:
    """Later minus earlier by MOVER, which keeps the asymmetry of two independent intervals."""
    value = later.value - earlier.value
    return Interval(
        value,
        value - math.hypot(later.value - later.low, earlier.high - earlier.value),
        value + math.hypot(later.high - later.value, earlier.value - earlier.low),
    )


def reason(phase: PhaseSummary, field: str) -> str:
    """Why a value is withheld. A phase that is over waits for nothing."""
    why = phase.withheld.get(field, "no reason recorded")
    if why.endswith("s more needed"):
        return f"too little usable signal ({why})"
    for live in ("waiting for more ", "waiting for "):
        why = why.replace(live, "too little time with ")
    return why.removesuffix(" yet")


def title(phase: PhaseSummary) -> str:
    """The phase's name, which an abandoned try shares with the try that counts."""
    return f"{phase.name} (abandoned try)" if phase.abandoned else phase.name


def of_phase(phase: PhaseSummary) -> Finding:
    """One phase's result."""
    found, caution = modulation(phase), _caution(phase)
    if found is None:
        return Finding(title(phase), *_not_measured(phase), None, caution)
    p = phase.modulation_p
    chance = "" if p is None else "; p < 0.001" if p < 0.001 else f"; p = {p:.2g}"
    size = f"{hertz(found.value)} Hz (95% interval {hertz(found.low)} to {hertz(found.high)}"
    size += f"{chance})"
    if phase.modulation_reference:
        size += f", timed against {_REFERENCES[phase.modulation_reference]}"
    if found.low > 0:
        verdict, detail = "The f-wave frequency follows breathing", f"It swings by ±{size}."
        if phase.modulation_caution:
            verdict = "A swing follows breathing, but it may not be atrial"
    else:
        verdict = "Cannot tell whether the f-wave frequency follows breathing"
        detail = (
            f"Any swing is probably under ±{hertz(found.high)} Hz; a smaller one is not ruled out. "
            f"The estimate is {size}."
        )
    return Finding(title(phase), verdict, detail, found, caution)


def of_differences(phases: Sequence[PhaseSummary]) -> list[Finding]:
    """How the swing differs between phases."""
    return [_of_pair(*pair) for pair in _pairs(phases, modulation)]


def of_rate_differences(phases: Sequence[PhaseSummary]) -> list[Finding]:
    """How the fibrillatory rate differs between the phases that have one."""
    found = []
    for earlier, later in _pairs(phases, rate):
        if (before := rate(earlier)) and (after := rate(later)):
            change = difference(after, before)
            verdict = "Cannot tell whether the fibrillatory rate differs"
            if change.low > 0 or change.high < 0:
                way = "higher" if change.low > 0 else "lower"
                verdict = f"The fibrillatory rate is {way} in {later.name}"
            found.append(_of_change(earlier, later, verdict, change, "rate"))
    return found


def _pairs(
    phases: Sequence[PhaseSummary], measure: Callable[[PhaseSummary], Interval | None]
) -> list[tuple[PhaseSummary, PhaseSummary]]:
    """Every pair of a few compared phases; of many, each against the first that has a result."""
    compared = [phase for phase in phases if phase.compared]
    if len(compared) <= _ALL_PAIRS_UP_TO:
        return list(itertools.combinations(compared, 2))
    measured = [phase for phase in compared if measure(phase)]
    return [(measured[0], phase) for phase in measured[1:]]


def _not_measured(phase: PhaseSummary) -> tuple[str, str]:
    why = reason(phase, "modulation_hz")
    if phase.flutter_hz and why == IN_FLUTTER:
        verdict = f"Not measured: flutter at {atrial_rate(phase.flutter_hz)}"
        return verdict, "The atria beat regularly in flutter, so there are no f-waves to measure."
    if why == "not in AF":
        return "Not measured: not in AF", "Without AF there are no f-waves to measure."
    if phase.rhythm == "not_af" and why.startswith("in AF for only"):
        return "Not measured: mostly not in AF", f"Reason: {why}. Most of a phase must be AF."
    return "Not measured", f"Reason: {why}."


def _of_pair(earlier: PhaseSummary, later: PhaseSummary) -> Finding:
    before, after = modulation(earlier), modulation(later)
    if before is None or after is None:
        lacking = " or ".join(each.name for each in (earlier, later) if not modulation(each))
        subject = f"{later.name} against {earlier.name}"
        return Finding(subject, "Cannot be compared", f"There is no result for {lacking}.")
    change = difference(after, before)
    verdict = "Cannot tell whether the swing differs"
    if change.low > 0 or change.high < 0:
        verdict = f"The swing is {'larger' if change.low > 0 else 'smaller'} in {later.name}"
    return _of_change(earlier, later, verdict, change, "swing")


def _of_change(
    earlier: PhaseSummary, later: PhaseSummary, verdict: str, change: Interval, measure: str
) -> Finding:
    value, low, high = (hertz(each, "+") for each in (change.value, change.low, change.high))
    astray = " or ".join(each.name for each in (earlier, later) if each.follows_pacer is False)
    notes = [f"The pacer was not followed in {astray}."] if astray else []
    notes += [
        f"The phase {each.name} was cut short." for each in (earlier, later) if each.cut_short
    ]
    if doubted := " and ".join(each.name for each in (earlier, later) if each.modulation_caution):
        notes.append(f"The caution on {doubted} may affect this difference in {measure}.")
    caution = " ".join(notes) or None
    detail = f"The difference is {value} Hz (95% interval {low} to {high})."
    return Finding(f"{later.name} against {earlier.name}", verdict, detail, change, caution)


def _caution(phase: PhaseSummary) -> str | None:
    notes = []
    if sentence := caution_sentence(phase):
        notes += ["Caution:", sentence, "Such noise can fake a small swing, or shrink a true one."]
    if phase.abandoned:
        notes.append("The operator abandoned this try and started the phase again.")
    elif phase.cut_short:
        notes.append(f"This phase was cut short after {phase.end_s - phase.start_s:.0f} s.")
    if phase.pacer_hz and not phase.follows_pacer:
        pacer = f"the pacer ({60 * phase.pacer_hz:.1f} breaths a minute)"
        if phase.follows_pacer is None:
            notes.append(f"It is not known whether the patient followed {pacer}.")
        else:
            notes.append(f"The patient did not follow {pacer}.")
    usable_s, all_s = phase.seconds.get("usable", 0), sum(phase.seconds.values())
    if modulation(phase) and usable_s < all_s / 2:
        notes.append(f"Only {usable_s} s of {all_s} s were usable.")
    return " ".join(notes) or None
