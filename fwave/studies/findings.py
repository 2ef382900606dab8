"""The group's results in plain words, and how far they rest on flagged patients."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from dsp import PhaseSummary
from dsp.results import ALPHA
from fwave.studies import contrasts, pooling
from fwave.studies.flags import flags
from fwave.studies.patients import Cohort, Pair, Patient, paired_phases, phases_named
from fwave.studies.pooling import Pooled
from sinks.formatting import CANNOT_TELL, INTERVAL, Estimate, flutter_sentence, number, printable

DECIMALS = 3  # a group's result is more precise than a patient's
_MAX_PHASES_IN_ALL_PAIRS = 3
_CANNOT_TELL = CANNOT_TELL.capitalize()
_MAYBE_NOT_ATRIAL = "Follows breathing, but may not be atrial"
_ARTEFACT_SHARE = 0.5
_TOO_FEW = "Too few patients with a value"


@dataclass(frozen=True, slots=True)
class Finding:
    """One pooled result. It is `detected` if it tells an effect from none."""

    subject: str
    verdict: str
    numbers: str = ""
    detected: bool = False
    remark: str = ""
    pooled: Pooled | None = None
    caution: str = ""


@dataclass(frozen=True, slots=True)
class Answer:
    """The modulation and the rate in each phase, and their changes between phases."""

    modulations: list[Finding]
    modulation_changes: list[Finding]
    rates: list[Finding]
    rate_changes: list[Finding]

    @property
    def findings(self) -> list[Finding]:
        """All of them, the weightiest first."""
        return [*self.modulations, *self.modulation_changes, *self.rate_changes, *self.rates]

    @property
    def headline(self) -> str:
        """Whether the group's f-wave frequency follows breathing."""
        detected = [each for each in self.modulations if each.detected]
        sure = ", ".join(each.subject for each in detected if each.verdict != _MAYBE_NOT_ATRIAL)
        doubted = ", ".join(each.subject for each in detected if each.verdict == _MAYBE_NOT_ATRIAL)
        doubt = f"A modulation follows breathing, but may not be atrial, in: {doubted}."
        if sure:
            found = f"In this group, the f-wave frequency follows breathing in: {sure}."
            return f"{found} {doubt}" if doubted else found
        if doubted:
            return doubt
        if any(each.pooled for each in self.modulations):
            return "This group cannot tell whether the f-wave frequency follows breathing."
        return "Too few patients have a measured modulation to give an answer for the group."


def answer(patients: Sequence[Patient], names: Sequence[str]) -> Answer:
    """Pool these patients in the phases of these names."""
    phases = {name: phases_named(patients, name) for name in names}
    compared = list(itertools.combinations(names, 2))
    if len(names) > _MAX_PHASES_IN_ALL_PAIRS:
        compared = compared[: len(names) - 1]  # each against the first
    pairs = {key: paired_phases(patients, *key) for key in compared}
    return Answer(
        [_modulation(name, found) for name, found in phases.items()],
        [_modulation_change(*key, both) for key, both in pairs.items()],
        [_rate(name, pooling.pooled_rate(found)) for name, found in phases.items()],
        [
            _change("Fibrillatory rate", *key, contrasts.rate_contrast(contrasts.paired(both)))
            for key, both in pairs.items()
        ],
    )


def _changed_verdicts(everyone: Answer, unflagged: Answer) -> list[str]:
    """The subjects whose verdict is another without the flagged patients."""
    return [
        first.subject
        for first, second in zip(everyone.findings, unflagged.findings, strict=True)
        if first.verdict != second.verdict and (first.detected or second.detected)
    ]


def _modulation(name: str, phases: Sequence[PhaseSummary]) -> Finding:
    pooled = pooling.pooled_modulation(phases)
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


def _modulation_change(earlier: str, later: str, pairs: Sequence[Pair]) -> Finding:
    finding = _change(
        "Modulation", earlier, later, contrasts.modulation_contrast(contrasts.paired(pairs))
    )
    measured = [pair for pair in pairs if all(each.modulation_hz is not None for each in pair)]
    doubted = sum(
        any(each.follows_pacer is False or each.modulation_caution for each in pair)
        for pair in measured
    )
    if not (finding.detected and doubted):
        return finding
    caution = f"{doubted} of {len(measured)} did not follow the pacer or have a caution."
    return replace(finding, caution=caution)


def _change(measure: str, earlier: str, later: str, pooled: Pooled | None) -> Finding:
    subject = f"{measure}, {later} minus {earlier}"
    if pooled is None:
        return Finding(subject, _TOO_FEW)
    detected = estimate(pooled).detected
    verdict = f"{'Higher' if pooled.value > 0 else 'Lower'} in {later}"
    numbers = _numbers(pooled, signed=True)
    return Finding(subject, verdict if detected else _CANNOT_TELL, numbers, detected, "", pooled)


def estimate(pooled: Pooled, decimals: int = DECIMALS, *, signed: bool = False) -> Estimate:
    """A pooled value in hertz, ready to be worded."""
    return Estimate(pooled.value, pooled.low, pooled.high, pooled.p, decimals, signed)


def _numbers(pooled: Pooled, decimals: int = DECIMALS, *, signed: bool = False) -> str:
    return f"{estimate(pooled, decimals, signed=signed)}, n = {pooled.patients}"


class Review:
    """What the page and the terminal both tell.

    Attributes:
        problems: Why any folder was left out.
        unflagged: The answer without the flagged patients, unless none or all are flagged.
    """

    def __init__(self, cohort: Cohort, problems: Sequence[str]) -> None:
        self.cohort, self.problems = cohort, problems
        self.flags = flags(cohort)
        self.answer = answer(cohort.patients, cohort.phases)
        others = [each for each in cohort.patients if each.name not in self.flags]
        self.unflagged = answer(others, cohort.phases) if self.flags and others else None

    @property
    def counts(self) -> str:
        """How many patients count, are flagged or had several tries, and the folders left out."""
        patients = self.cohort.patients
        text = f"Patients: {len(patients)}. Flagged: {len(self.flags)}."
        if retried := sum(each.choice is not None for each in patients):
            text += f" With several tries, of which one is used: {retried}."
        return f"{text} Folders left out: {len(self.problems)}."

    @property
    def warning(self) -> str | None:
        """Said beside the answer if it includes flutter, or depends on the flagged patients."""
        return " ".join(filter(None, (self._about_flutter, self._about_flags))) or None

    @property
    def _about_flutter(self) -> str | None:
        names = [
            patient.name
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
        if changed := _changed_verdicts(self.answer, self.unflagged):
            return f"Without the flagged patients, the verdict changes for: {'; '.join(changed)}."
        return None


def terminal_lines(review: Review, out: Path, room: int) -> list[str]:
    """The answer in at most `room` lines; the findings that do not fit are left to the page."""
    answer = review.answer
    findings = [
        f"  {each.subject}: {each.verdict}. {each.numbers}. {each.caution}".rstrip()
        for each in (*answer.modulations, *answer.modulation_changes, *answer.rate_changes)
        if each.pooled
    ]
    counts = f"{review.counts} {review.warning or ''}".rstrip()
    shown = findings[: room - 3]
    more = f"{len(findings) - len(shown)} more results" if shown != findings else "the details"
    saved = f"Saved in {out}. Open {out / 'cohort.html'} for {more}."
    return [printable(line) for line in (answer.headline, *shown, counts, saved)]
