"""The group's results in plain words, and how far they rest on flagged patients."""

from collections.abc import Iterable, Iterator, Sequence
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
# By the factors that a study has besides its phases.
_QUESTIONS = {
    ("visit", "group"): (
        "The main comparison is the difference between the groups' changes from visit to visit. "
        "It is the one that answers whether a treatment had an effect."
    ),
    ("visit",): "The main comparison is between the visits.",
    ("group",): "The main comparison is between the groups.",
}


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
        self._groups = results.cohort.groups
        levels = {"visit": results.cohort.visits, "group": self._groups}
        self._design = tuple(by for by, names in levels.items() if len(names) > 1)
        self._changes = {
            (row.cell, row.steps): row for row in (*results.differences, *results.contrasts)
        }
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
        worded = [each for name in names for each in self.lists[name]]
        worded.sort(key=lambda each: self._mixes_groups(each.row))
        return _by_strength(one for each in worded for one in (each.modulation, each.rate))

    def _mixes_groups(self, row: Row) -> bool:
        apart = row.cell.group or row.covariate or any(step.by == "group" for step in row.steps)
        return bool(self._groups) and not apart

    @property
    def main(self) -> list[Finding]:
        """The tests that step along the visits and the groups, whichever the study has."""
        worded = [
            each
            for each in (*self.lists["interactions"], *self.lists["contrasts"])
            if tuple(step.by for step in each.row.steps) == self._design
        ]
        return _by_strength([each.modulation for each in worded] + [each.rate for each in worded])

    @property
    def question(self) -> str:
        """What the `main` findings answer, if there are any."""
        return _QUESTIONS[self._design] if self.main else ""

    @property
    def headline(self) -> str:
        """Whether the f-wave frequency follows breathing, group by group."""
        told = list(map(self._headline_of, self._groups))
        detected = {cell.group for cell, each in self.modulations.items() if each.detected}
        # Groups taken together hide how they differ, so that is only for those too small to tell.
        if not told or detected == {None}:
            told.append(self._headline_of(None))
        return " ".join(told)

    def _headline_of(self, group: str | None) -> str:
        who = f"the group {group}" if group else "the whole study" if self._groups else "this group"
        own = {
            place(cell._replace(group=None)): each
            for cell, each in self.modulations.items()
            if cell.group == group
        }
        if not any(each.pooled for each in own.values()):
            whose = who if self._groups else "the group"
            return f"Too few patients have a measured modulation to give an answer for {whose}."
        if not (detected := [name for name, each in own.items() if each.detected]):
            subject = who[0].upper() + who[1:]
            return f"{subject} cannot tell whether the f-wave frequency follows breathing."
        doubted = [name for name in detected if own[name].verdict == _MAYBE_NOT_ATRIAL]
        sentences = {
            f"In {who}, the f-wave frequency follows breathing in": [
                name for name in detected if name not in doubted
            ],
            f"In {who}, a modulation follows breathing, but may not be atrial, in": doubted,
            "This does not hold after Holm's correction in": [
                name for name in detected if not own[name].holds
            ],
            "No modulation was detected in": [
                name for name, each in own.items() if each.pooled and not each.detected
            ],
        }
        return " ".join(
            f"{words}: {_named(names, ', ')}." for words, names in sentences.items() if names
        )

    def _compared(self, row: Row) -> Worded:
        modulation = _tested(row, _MODULATION, row.modulation, row.modulation_holm_p)
        if modulation.detected:
            modulation = replace(modulation, caution=" ".join(self._cautions(row)))
        rate = _tested(row, _RATE, row.rate, row.rate_holm_p)
        if row.covariate == "afr_hz":
            rate = replace(rate, verdict="")
        if len(row.steps) == 2:
            modulation = self._with_changes(modulation, row, "modulation")
            rate = self._with_changes(rate, row, "rate")
        return Worded(row, _subject(row), modulation, rate)

    def _with_changes(self, finding: Finding, row: Row, measure: str) -> Finding:
        """A difference of differences is understood from the two changes that it compares."""
        over, across = row.steps
        changes = {
            level: getattr(self._changes[row.cell._replace(**{across.by: level}), (over,)], measure)
            for level in (across.later, across.earlier)
        }
        if not (finding.pooled and all(changes.values())):
            return finding
        # A change that rests on more people than the difference does would not add up to it.
        if across.by != "group" and any(
            each.patients != finding.pooled.patients for each in changes.values()
        ):
            return finding
        both = " and ".join(
            f"by {estimate(each, signed=True).size} Hz in {level}"
            for level, each in changes.items()
        )
        words = f"From {over.earlier} to {over.later} it changed {both}; the difference is"
        return replace(finding, numbers=f"{words} {finding.numbers}")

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


def _by_strength(findings: Iterable[Finding]) -> list[Finding]:
    tested = (each for each in findings if each.holm_p is not None)
    return sorted(tested, key=lambda each: (not each.holds, not each.detected))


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
    up, numbers = pooled.value > 0, _numbers(pooled, signed=True)
    if row.covariate:
        moves = f"{'rises' if up else 'falls'} with {_covariate(row)}"
        verdict = f"“{_minus(row.steps[0])}” {moves}" if row.steps else moves[0].upper() + moves[1:]
        numbers = _slope_numbers(pooled, "Hz" if measure == _RATE else "Hz²")
    elif len(row.steps) == 2:
        verdict = "The changes differ"
    else:
        verdict = f"{'Higher' if up else 'Lower'} in {row.steps[0].later}"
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


def _opposite(first: Pooled | None, second: Pooled | None) -> bool:
    return bool(first and second and first.value * second.value < 0)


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
            for first, second in zip(self.answer.findings, self.unflagged.findings, strict=True):
                if first.verdict != second.verdict and (first.detected or second.detected):
                    self.fragile[first.subject] = second
                elif first.detected and _opposite(first.pooled, second.pooled):
                    verdict = f"{second.verdict} the other way"
                    self.fragile[first.subject] = replace(second, verdict=verdict)

    def caution(self, finding: Finding) -> str:
        """Its own caution, and what becomes of it without the flagged patients."""
        without = self.fragile.get(finding.subject)
        change = f"Without the flagged patients: {without.verdict}." if without else ""
        return f"{finding.caution} {change}".strip()

    def line(self, finding: Finding) -> str:
        """The finding and its caution, for a list in plain text."""
        told = f"  {finding.subject}: {finding.verdict}. {finding.numbers}."
        return f"{told} {self.caution(finding)}".rstrip()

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
    answer = review.answer
    main, question = answer.main, [answer.question] if answer.question else []
    ranked = main + [each for each in answer.ranked() if each not in main]
    fit = room - 3 - len(question)
    shown, hidden = ranked[:fit], ranked[fit:]
    lines = list(map(review.line, shown))
    lines.insert(len(main), answer.headline)
    counts = f"{review.counts} {review.warning or ''}".rstrip()
    more = f"{len(hidden)} more results" if hidden else "the details"
    if detected := sum(each.detected for each in hidden):
        more += f", {detected} of them with p < {ALPHA}"
    saved = f"Saved in {out}. Open {out / 'cohort.html'} for {more}."
    saved += " For a paper, there are methods.txt, cohort-course.pdf and cohort-forest.pdf."
    return [printable(line) for line in (*question, *lines, counts, saved)]
