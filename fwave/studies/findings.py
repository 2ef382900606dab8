"""The group's results in plain words, and how far they rest on flagged patients."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from dsp import PhaseSummary
from dsp.results import ALPHA
from fwave.studies import pooling
from fwave.studies.flags import flags
from fwave.studies.pooling import Pooled
from fwave.studies.results import Cell, Results, Row, Step, corners, results_of
from sinks.formatting import (
    CANNOT_TELL,
    INTERVAL,
    Estimate,
    flutter_sentence,
    number,
    p_value,
    printable,
)

DECIMALS = 3  # a group's result is more precise than a patient's
_CANNOT_TELL = CANNOT_TELL.capitalize()
_MAYBE_NOT_ATRIAL = "Follows breathing, but may not be atrial"
_ARTEFACT_SHARE = 0.5
_TOO_FEW = "Too few patients with a value"
_MODULATION, _RATE = "Modulation", "Fibrillatory rate"
_MEASURED = {"heart_rate_bpm": "the heart rate", "afr_hz": "the fibrillatory rate"}
_MOST_NAMED = 8
# What the study was designed to ask comes before what fwave adds to every study.
_ASKED = ("interactions", "contrasts", "differences", "covariates", "pooled")


@dataclass(frozen=True, slots=True)
class Finding:
    """One result in words. It is `detected` if it tells an effect from none by its plain p."""

    subject: str
    verdict: str
    numbers: str = ""
    detected: bool = False
    remark: str = ""
    pooled: Pooled | None = None
    caution: str = ""
    holm_p: float | None = None

    @property
    def holds(self) -> bool:
        """Whether it is still detected after Holm's correction."""
        return self.detected and self.holm_p is not None and self.holm_p < ALPHA


class Worded(NamedTuple):
    """A row of the results, and what it finds for each measure."""

    row: Row
    subject: str
    modulation: Finding
    rate: Finding


class Answer:
    """The results in words. `lists` has the names and the rows of `Results.lists`."""

    def __init__(self, results: Results) -> None:
        pooled = list(map(_pooled, results.pooled))
        self.modulations = {each.row.cell: each.modulation for each in pooled}
        self.lists = {
            name: pooled if name == "pooled" else [self._compared(row) for row in rows]
            for name, rows in results.lists.items()
        }

    @property
    def findings(self) -> list[Finding]:
        """All of them, in an order that only the study's design decides."""
        worded = (each for rows in self.lists.values() for each in rows)
        return [found for each in worded for found in (each.modulation, each.rate)]

    def ranked(self, names: Sequence[str] = _ASKED) -> list[Finding]:
        """The tests of these lists: what holds, then what else is detected, then the rest."""
        worded = (each for name in names for each in self.lists[name])
        found = (one for each in worded for one in (each.modulation, each.rate))
        tested = (each for each in found if each.holm_p is not None)
        return sorted(tested, key=lambda each: (not each.holds, not each.detected))

    @property
    def headline(self) -> str:
        """Whether the f-wave frequency follows breathing. A group is named if it says more."""
        detected = [
            each
            for cell, each in self.modulations.items()
            if each.detected
            and not (
                cell.group and self.modulations[cell._replace(group=None)].verdict == each.verdict
            )
        ]
        sentences = {
            "In this group, the f-wave frequency follows breathing in": [
                each for each in detected if each.verdict != _MAYBE_NOT_ATRIAL
            ],
            "A modulation follows breathing, but may not be atrial, in": [
                each for each in detected if each.verdict == _MAYBE_NOT_ATRIAL
            ],
            "This does not hold after Holm's correction in": [
                each for each in detected if not each.holds
            ],
        }
        if detected:
            return " ".join(
                f"{words}: {_named([each.subject for each in found], ', ')}."
                for words, found in sentences.items()
                if found
            )
        if any(each.pooled for each in self.modulations.values()):
            return "This group cannot tell whether the f-wave frequency follows breathing."
        return "Too few patients have a measured modulation to give an answer for the group."

    def _compared(self, row: Row) -> Worded:
        modulation = _tested(row, _MODULATION, row.modulation, row.modulation_holm_p)
        if modulation.detected:
            modulation = replace(modulation, caution=" ".join(self._cautions(row)))
        rate = _tested(row, _RATE, row.rate, row.rate_holm_p)
        if row.covariate == "afr_hz":
            rate = replace(rate, verdict="")
        return Worded(row, _subject(row), modulation, rate)

    def _cautions(self, row: Row) -> Iterator[str]:
        """What is doubted on any side is doubted in their comparison."""
        people = ([side.phase for side in person] for person in row.people)
        measured = [each for each in people if all(map(pooling.has_modulation, each))]
        if doubted := sum(
            any(each.follows_pacer is False or each.modulation_caution for each in person)
            for person in measured
        ):
            yield f"{doubted} of {len(measured)} did not follow the pacer or have a caution."
        sides = (self.modulations[cell] for cell, _ in corners(row.cell, row.steps))
        if names := [each.subject for each in sides if each.verdict == _MAYBE_NOT_ATRIAL]:
            yield f"The modulation may not be atrial in: {', '.join(names)}."


def place(cell: Cell) -> str:
    """Such as "paced", or "paced (post, drug)"."""
    within = ", ".join(filter(None, (cell.visit, cell.group)))
    return f"{cell.phase} ({within})" if within else cell.phase or ""


def _subject(row: Row) -> str:
    """Such as "post minus pre, drug minus control (paced)"."""
    parts = list(map(_minus, row.steps))
    if row.covariate:
        parts.append(f"along {_covariate(row)}")
    within = ", ".join(filter(None, row.cell))
    return ", ".join(parts) + (f" ({within})" if within else "")


def _minus(step: Step) -> str:
    return f"{step.later} minus {step.earlier}"


def _covariate(row: Row) -> str:
    name = row.covariate or ""
    return ("the change in " if row.covariate_changes else "") + _MEASURED.get(name, name)


def _named(names: Sequence[str], separator: str) -> str:
    more = len(names) - _MOST_NAMED
    return separator.join(names[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")


def _pooled(row: Row) -> Worded:
    name = place(row.cell)
    modulation = _corrected(_modulation(name, row.phases, row.modulation), row.modulation_holm_p)
    return Worded(row, name, modulation, _rate(name, row.rate))


def _corrected(finding: Finding, holm_p: float | None) -> Finding:
    if holm_p is None:
        return finding
    finding = replace(
        finding, holm_p=holm_p, numbers=f"{finding.numbers}, Holm's {p_value(holm_p)}"
    )
    if finding.detected and not finding.holds:
        return replace(finding, remark=f"This may be chance. {finding.remark}".strip())
    return finding


def _modulation(name: str, phases: Sequence[PhaseSummary], pooled: Pooled | None) -> Finding:
    if pooled is None:
        return Finding(name, _TOO_FEW)
    measured = [each for each in phases if each.modulation_hz is not None]
    caution = ""
    if astray := sum(each.follows_pacer is False for each in measured):
        caution = f"{astray} of {len(measured)} did not follow the pacer."
    if not estimate(pooled).detected:
        remark = f"A modulation of up to {number(pooled.high, DECIMALS)} Hz is not ruled out."
        return Finding(name, _CANNOT_TELL, _numbers(pooled), False, remark, pooled, caution)
    verdict, remark = "Follows breathing", ""
    trusted = [each for each in measured if not each.modulation_caution]
    if doubted := len(measured) - len(trusted):
        without = pooling.pooled_modulation(trusted)
        if not (without and estimate(without).detected):
            verdict = _MAYBE_NOT_ATRIAL
        caution += f" The modulation has a caution in {doubted} of {len(measured)}."
        caution += f" Without these: {_numbers(without) if without else 'too few remain'}."
    # A group shows an artefact that is too small for a caution in any one patient.
    artefact_hz = pooling.pooled_artefact_hz(phases)
    if artefact_hz and artefact_hz >= _ARTEFACT_SHARE * pooled.value:
        verdict, size = _MAYBE_NOT_ATRIAL, number(artefact_hz, DECIMALS)
        caution += f" Noise that follows the breathing could explain about {size} Hz."
    if (lag := pooling.common_lag(phases)) and lag.p is not None and lag.p < ALPHA:
        remark = (
            f"In {lag.patients} patients with a known lag, the frequency peaks "
            f"{lag.value % 360:.0f}° after the end of breathing in ({INTERVAL} "
            f"{lag.low % 360:.0f}° to {lag.high % 360:.0f}°), where 360° is one breath."
        )
    return Finding(name, verdict, _numbers(pooled), True, remark, pooled, caution.strip())


def _rate(name: str, pooled: Pooled | None) -> Finding:
    subject = f"Fibrillatory rate in {name}"
    if pooled is None:
        return Finding(subject, _TOO_FEW)
    numbers = _numbers(pooled, decimals=2)
    return Finding(subject, f"{60 * pooled.value:.0f} per minute", numbers, pooled=pooled)


def _tested(row: Row, measure: str, pooled: Pooled | None, holm_p: float | None) -> Finding:
    """A difference, a difference of differences, or a slope."""
    subject = f"{measure}, {_subject(row)}"
    if pooled is None:
        return Finding(subject, _TOO_FEW + (" that varies" if row.covariate else ""))
    up, of_change = pooled.value > 0, len(row.steps) > (0 if row.covariate else 1)
    if row.covariate:
        verdict = f"{'rises' if up else 'falls'} with {_covariate(row)}"
        numbers = _slope_numbers(pooled, "Hz" if measure == _RATE else "Hz²")
    else:
        verdict = f"{'is ' * of_change}{'higher' if up else 'lower'} in {row.steps[-1].later}"
        numbers = _numbers(pooled, signed=True)
    verdict = (
        f"“{_minus(row.steps[0])}” {verdict}" if of_change else verdict[0].upper() + verdict[1:]
    )
    detected = estimate(pooled).detected
    finding = Finding(subject, verdict if detected else _CANNOT_TELL, numbers, detected, "", pooled)
    return _corrected(finding, holm_p)


def _slope_numbers(slope: Pooled, unit: str) -> str:
    """To three figures, since the covariate's unit can make a slope of any size."""
    value, low, high = (
        f"{each:+.3g}".replace("-", "−") for each in (slope.value, slope.low, slope.high)
    )
    chance = "" if slope.p is None else f"; {p_value(slope.p)}"
    return f"{value} {unit} per unit ({INTERVAL} {low} to {high}{chance}), n = {slope.patients}"


def estimate(pooled: Pooled, decimals: int = DECIMALS, *, signed: bool = False) -> Estimate:
    """A pooled value in hertz, ready to be worded."""
    return Estimate(pooled.value, pooled.low, pooled.high, pooled.p, decimals, signed)


def _numbers(pooled: Pooled, decimals: int = DECIMALS, *, signed: bool = False) -> str:
    return f"{estimate(pooled, decimals, signed=signed)}, n = {pooled.patients}"


class Review:
    """What the page and the terminal both tell.

    Attributes:
        problems: Why any folder was left out.
        flags: The reasons, by the label of each flagged recording.
        unflagged: The answer without the flagged recordings, unless none or all are flagged.
        fragile: By subject, the finding without them wherever that has another verdict.
    """

    def __init__(self, results: Results) -> None:
        self.results, self.cohort, self.problems = results, results.cohort, results.problems
        self.flags = flags(self.cohort)
        self.answer = Answer(results)
        self.unflagged: Answer | None = None
        self.fragile: dict[str, Finding] = {}
        others = [each for each in self.cohort.patients if each.label not in self.flags]
        if self.flags and others:
            self.unflagged = Answer(results_of(self.cohort.only(others)))
            self.fragile = {
                first.subject: second
                for first, second in zip(self.answer.findings, self.unflagged.findings, strict=True)
                if first.verdict != second.verdict and (first.detected or second.detected)
            }

    def caution(self, finding: Finding) -> str:
        """Its own caution, and what becomes of it without the flagged patients."""
        without = self.fragile.get(finding.subject)
        change = f"Without the flagged patients: {without.verdict}." if without else ""
        return f"{finding.caution} {change}".strip()

    @property
    def counts(self) -> str:
        """How many patients count, are flagged or had several tries, and the folders left out."""
        patients = self.cohort.patients
        text = f"Patients: {len(self.cohort.people)}."
        if self.cohort.visits:
            text += f" Recordings: {len(patients)}."
        text += f" Flagged: {len(self.flags)}."
        tries = [each.choice.tries for each in patients if each.choice]
        if retried := sum(count > 1 for count in tries):
            text += f" With several tries, of which one is used: {retried}."
        if corrected := tries.count(1):
            text += f" With one try, which was corrected: {corrected}."
        return f"{text} Folders left out: {len(self.problems)}."

    @property
    def warning(self) -> str | None:
        """Said beside the answer if it includes flutter, or depends on the flagged patients."""
        return " ".join(filter(None, (self._about_flutter, self._about_flags))) or None

    @property
    def _about_flutter(self) -> str | None:
        names = [
            patient.label
            for patient in self.cohort.patients
            if any(map(flutter_sentence, filter(None, map(patient.phase, self.cohort.phases))))
        ]
        if not names:
            return None
        return (
            f"The answer includes flutter waves, not f-waves, from {', '.join(names)}, "
            "where the operator overruled fwave."
        )

    @property
    def _about_flags(self) -> str | None:
        if self.unflagged is None:
            return "Every patient is flagged." if self.flags else None
        asked = (each.subject for each in self.answer.ranked())
        if changed := [subject for subject in asked if subject in self.fragile]:
            named = _named(changed, "; ")
            return f"Without the flagged patients, the verdict changes for: {named}."
        return None


def terminal_lines(review: Review, out: Path, room: int) -> list[str]:
    """The answer in at most `room` lines; the results that do not fit are left to the page."""
    ranked = review.answer.ranked()
    shown, hidden = ranked[: room - 3], ranked[room - 3 :]
    lines = (
        f"  {each.subject}: {each.verdict}. {each.numbers}. {review.caution(each)}".rstrip()
        for each in shown
    )
    counts = f"{review.counts} {review.warning or ''}".rstrip()
    more = f"{len(hidden)} more results" if hidden else "the details"
    if detected := sum(each.detected for each in hidden):
        more += f", {detected} of them with p < {ALPHA}"
    saved = f"Saved in {out}. Open {out / 'cohort.html'} for {more}."
    return [printable(line) for line in (review.answer.headline, *lines, counts, saved)]
