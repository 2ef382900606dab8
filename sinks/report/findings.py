"""Say what the phases show, and how sure that is."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from dsp import PhaseSummary
from dsp.core.withheld import Cause
from sinks import formatting
from sinks.formatting import Estimate, fibrillatory_rate, modulation

_ALL_PAIRS_UP_TO = 3


@dataclass(frozen=True, slots=True)
class Finding:
    """A verdict, the sentences behind it, and what the reader must know besides."""

    subject: str
    verdict: str
    detail: str
    interval: Estimate | None = None
    caution: str | None = None


def difference(later: Estimate, earlier: Estimate) -> Estimate:
    """Later minus earlier by MOVER, which keeps the asymmetry of two independent intervals."""
    value = later.value - earlier.value
    return Estimate(
        value,
        value - math.hypot(later.value - later.low, earlier.high - earlier.value),
        value + math.hypot(later.high - later.value, earlier.value - earlier.low),
        signed=True,
    )


def title(phase: PhaseSummary) -> str:
    """The phase's name, which an abandoned try shares with the try that counts."""
    return f"{phase.name} (abandoned try)" if phase.abandoned else phase.name


def rate_name(phases: Sequence[PhaseSummary]) -> str:
    """What to call the rate in a plot of all these phases."""
    in_flutter = any(phase.flutter_hz for phase in phases)
    return "Rate of the f-waves or flutter waves" if in_flutter else "Fibrillatory rate"


def of_phase(phase: PhaseSummary) -> Finding:
    """One phase's result."""
    found, caution = modulation(phase), _caution(phase)
    if found is None:
        return Finding(title(phase), *_not_measured(phase), None, caution)
    size = f"{found}, timed against {formatting.reference(phase)}"
    rate = "flutter rate" if phase.flutter_hz else "f-wave frequency"
    if found.detected:
        verdict, detail = f"The {rate} follows breathing", f"The modulation is {size}."
        if phase.modulation_caution:
            verdict = "A modulation was detected, but it may not be atrial"
    else:
        verdict = f"Cannot tell whether the {rate} follows breathing"
        detail = (
            f"Any modulation is probably under {formatting.number(found.high)} Hz; a smaller one "
            f"is not ruled out. The estimate is {size}."
        )
    if phase.flutter_hz:
        verdict = f"Flutter, not AF. {verdict}"
    if phase.modulation_floor_hz:
        detail += f" The floor is {formatting.number(phase.modulation_floor_hz)} Hz."
    return Finding(title(phase), verdict, detail, found, caution)


def of_differences(phases: Sequence[PhaseSummary]) -> list[Finding]:
    """How the modulation differs between phases."""
    return [_of_pair(*pair) for pair in _pairs(phases, modulation)]


def of_rate_differences(phases: Sequence[PhaseSummary]) -> list[Finding]:
    """How the fibrillatory rate differs between the phases that have one."""
    found = []
    for earlier, later in _pairs(phases, fibrillatory_rate):
        if (before := fibrillatory_rate(earlier)) and (after := fibrillatory_rate(later)):
            change = difference(after, before)
            verdict = "Cannot tell whether the fibrillatory rate differs"
            if change.detected:
                way = "higher" if change.low > 0 else "lower"
                verdict = f"The fibrillatory rate is {way} in {later.name}"
            found.append(_of_change(earlier, later, verdict, change, "rate"))
    return found


def _pairs(
    phases: Sequence[PhaseSummary], measure: Callable[[PhaseSummary], Estimate | None]
) -> list[tuple[PhaseSummary, PhaseSummary]]:
    """Every pair of a few compared phases; of many, each against the first that has a result."""
    compared = [phase for phase in phases if phase.compared]
    if len(compared) <= _ALL_PAIRS_UP_TO:
        return list(itertools.combinations(compared, 2))
    measured = [phase for phase in compared if measure(phase)]
    return [(measured[0], phase) for phase in measured[1:]]


def _not_measured(phase: PhaseSummary) -> tuple[str, str]:
    why = formatting.reason(phase, "modulation_hz")
    cause = phase.withheld_cause.get("modulation_hz")
    if phase.flutter_hz and cause is Cause.FLUTTER:
        verdict = f"Not measured: flutter at {formatting.atrial_rate(phase.flutter_hz)}"
        return verdict, "The atria beat regularly in flutter, so there are no f-waves to measure."
    if cause is Cause.NOT_AF:
        return "Not measured: not in AF", "Without AF there are no f-waves to measure."
    if cause is Cause.MOSTLY_NOT_AF:
        return "Not measured: mostly not in AF", f"Reason: {why}. Most of a phase must be AF."
    return "Not measured", f"Reason: {why}."


def _of_pair(earlier: PhaseSummary, later: PhaseSummary) -> Finding:
    before, after = modulation(earlier), modulation(later)
    if before is None or after is None:
        lacking = " or ".join(each.name for each in (earlier, later) if not modulation(each))
        subject = f"{later.name} against {earlier.name}"
        return Finding(subject, "Cannot be compared", f"There is no result for {lacking}.")
    change = difference(after, before)
    verdict = "Cannot tell whether the modulation differs"
    if change.detected:
        verdict = f"The modulation is {'larger' if change.low > 0 else 'smaller'} in {later.name}"
    return _of_change(earlier, later, verdict, change, "modulation")


def _of_change(
    earlier: PhaseSummary, later: PhaseSummary, verdict: str, change: Estimate, measure: str
) -> Finding:
    astray = " or ".join(each.name for each in (earlier, later) if each.follows_pacer is False)
    notes = [f"The pacer was not followed in {astray}."] if astray else []
    notes += [
        f"The phase {each.name} was cut short." for each in (earlier, later) if each.cut_short
    ]
    if fluttering := " and ".join(each.name for each in (earlier, later) if each.flutter_hz):
        notes.append(f"The rhythm was flutter in {fluttering}, not AF.")
    if doubted := " and ".join(each.name for each in (earlier, later) if each.modulation_caution):
        notes.append(f"The caution on {doubted} may affect this difference in {measure}.")
    caution = " ".join(notes) or None
    detail = f"The difference is {change}."
    return Finding(f"{later.name} against {earlier.name}", verdict, detail, change, caution)


def _caution(phase: PhaseSummary) -> str | None:
    notes = [in_flutter] if (in_flutter := formatting.flutter_sentence(phase)) else []
    if sentence := formatting.caution_sentence(phase):
        notes.append(f"Caution: {sentence}")
        notes.append("Such noise can fake a small modulation, or shrink a true one.")
    if phase.abandoned:
        notes.append("This try was abandoned by the operator or by a marker, and does not count.")
    elif phase.cut_short:
        notes.append(f"This phase was {formatting.phase_length(phase)}.")
    elif phase.floor_reached is False:
        notes.append(f"This phase {formatting.floor_outcome(phase)}.")
    if phase.pacer_hz and not phase.follows_pacer:
        pacer = f"the pacer ({60 * phase.pacer_hz:.1f} breaths a minute)"
        if phase.follows_pacer is None:
            notes.append(f"It is not known whether the patient followed {pacer}.")
        else:
            notes.append(f"The patient did not follow {pacer}.")
    usable_s, all_s = phase.seconds.get("usable", 0), sum(phase.seconds.values())
    if modulation(phase) and usable_s < all_s / 2:
        lost = max(phase.seconds.keys() - {"usable"}, key=phase.seconds.__getitem__)
        notes.append(f"Only {usable_s} s of {all_s} s were usable (most often: {lost}).")
    return " ".join(notes) or None
