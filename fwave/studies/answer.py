"""The group's results in plain words, for the page and the terminal."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

from dsp import PhaseSummary
from fwave.studies import pooling
from fwave.studies.patients import Patient
from fwave.studies.pooling import Pooled
from fwave.studies.statistics import ALPHA

_MAX_PHASES_IN_ALL_PAIRS = 3
_MAYBE_NOT_ATRIAL = "Follows breathing, but may not be atrial"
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
    """The swing and the rate in each phase, and their changes between phases."""

    swings: list[Finding]
    swing_changes: list[Finding]
    rates: list[Finding]
    rate_changes: list[Finding]

    @property
    def findings(self) -> list[Finding]:
        """All of them, the weightiest first."""
        return [*self.swings, *self.swing_changes, *self.rate_changes, *self.rates]

    @property
    def headline(self) -> str:
        """Whether the group's f-wave frequency follows breathing."""
        detected = [each for each in self.swings if each.detected]
        sure = ", ".join(each.subject for each in detected if each.verdict != _MAYBE_NOT_ATRIAL)
        doubted = ", ".join(each.subject for each in detected if each.verdict == _MAYBE_NOT_ATRIAL)
        doubt = f"A swing follows breathing, but may not be atrial, in: {doubted}."
        if sure:
            found = f"In this group, the f-wave frequency follows breathing in: {sure}."
            return f"{found} {doubt}" if doubted else found
        if doubted:
            return doubt
        if any(each.pooled for each in self.swings):
            return "This group cannot tell whether the f-wave frequency follows breathing."
        return "Too few patients have a measured swing to give an answer for the group."


def answer(patients: Sequence[Patient], names: Sequence[str]) -> Answer:
    """Pool these patients in the phases of these names."""
    phases = {name: [found for each in patients if (found := each.phase(name))] for name in names}
    compared = list(itertools.combinations(names, 2))
    if len(names) > _MAX_PHASES_IN_ALL_PAIRS:
        compared = compared[: len(names) - 1]  # each against the first
    pairs = {
        (earlier, later): [
            (first, second)
            for each in patients
            if (first := each.phase(earlier)) and (second := each.phase(later))
        ]
        for earlier, later in compared
    }
    return Answer(
        [_swing(name, found) for name, found in phases.items()],
        [_swing_change(*key, both) for key, both in pairs.items()],
        [_rate(name, pooling.pooled_rate(found)) for name, found in phases.items()],
        [
            _change("Fibrillatory rate", *key, pooling.rate_difference(both))
            for key, both in pairs.items()
        ],
    )


def changed_verdicts(everyone: Answer, unflagged: Answer) -> list[str]:
    """The subjects whose verdict is another without the flagged patients."""
    return [
        first.subject
        for first, second in zip(everyone.findings, unflagged.findings, strict=True)
        if first.verdict != second.verdict and (first.detected or second.detected)
    ]


def _swing(name: str, phases: Sequence[PhaseSummary]) -> Finding:
    pooled = pooling.pooled_swing(phases)
    if pooled is None:
        return Finding(name, _TOO_FEW)
    numbers = _numbers(pooled, "{:.3f}")
    measured = [each for each in phases if each.modulation_hz is not None]
    caution = ""
    if astray := sum(each.follows_pacer is False for each in measured):
        caution = f"{astray} of {len(measured)} did not follow the pacer."
    if not _detected(pooled):
        remark = f"A swing of up to {pooled.high:.3f} Hz is not ruled out."
        return Finding(name, "Cannot tell", numbers, False, remark, pooled, caution)
    verdict, remark = "Follows breathing", ""
    trusted = [each for each in measured if not each.modulation_caution]
    if doubted := len(measured) - len(trusted):
        without = pooling.pooled_swing(trusted)
        if not (without and _detected(without)):
            verdict = _MAYBE_NOT_ATRIAL
        rest = _numbers(without, "{:.3f}") if without else "too few remain"
        caution += (
            f" The swing has a caution in {doubted} of {len(measured)}. Without these: {rest}."
        )
    if (lag := pooling.common_lag(phases)) and lag.p is not None and lag.p < ALPHA:
        remark = (
            f"In {lag.patients} patients with a known lag, the frequency peaks "
            f"{lag.value % 360:.0f}° after the end of breathing in (95% interval "
            f"{lag.low % 360:.0f}° to {lag.high % 360:.0f}°), where 360° is one breath."
        )
    return Finding(name, verdict, numbers, True, remark, pooled, caution.strip())


def _rate(name: str, pooled: Pooled | None) -> Finding:
    subject = f"Fibrillatory rate in {name}"
    if pooled is None:
        return Finding(subject, _TOO_FEW)
    numbers = _numbers(pooled, "{:.2f}", tested=False)
    return Finding(subject, f"{60 * pooled.value:.0f} per minute", numbers, pooled=pooled)


def _swing_change(
    earlier: str, later: str, pairs: Sequence[tuple[PhaseSummary, PhaseSummary]]
) -> Finding:
    finding = _change("Swing", earlier, later, pooling.swing_difference(pairs))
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
    detected = _detected(pooled)
    verdict = f"{'Higher' if pooled.value > 0 else 'Lower'} in {later}"
    numbers = _numbers(pooled, "{:+.3f}")
    return Finding(subject, verdict if detected else "Cannot tell", numbers, detected, "", pooled)


def _detected(pooled: Pooled) -> bool:
    return pooled.p is not None and pooled.p < ALPHA and not pooled.low <= 0 <= pooled.high


def _numbers(pooled: Pooled, form: str, *, tested: bool = True) -> str:
    value, low, high = map(form.format, (pooled.value, pooled.low, pooled.high))
    text = f"{value} Hz (95% interval {low} to {high}), n = {pooled.patients}"
    if not tested or pooled.p is None:
        return text
    return f"{text}, {'p < 0.001' if pooled.p < 0.001 else f'p = {pooled.p:.3f}'}"
