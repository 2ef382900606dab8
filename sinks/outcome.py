"""What each run found, in plain words, for the terminal when a monitor exits."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

from dsp import PhaseSummary
from dsp.session.phases import WHOLE
from sinks.files.folders import REPORT_FILE
from sinks.formatting import atrial_rate, caution_sentence, overruled_sentence, printable
from streamer.contracts import RunEnded, RunStarted

ALPHA = 0.05
RUNS_KEPT = 1000
REFERENCES = {"ecg": "the breathing in the ECG", "sensor": "the sensor", "pacer": "the pacer"}


@dataclass(slots=True)
class Outcome:
    """One run. `ended` is None if its end was never heard, and `folder` if it was not recorded."""

    started: RunStarted
    ended: RunEnded | None = None
    folder: Path | None = None

    def lines(self) -> Iterator[str]:
        """Whose run it was, each phase's result, and where the report is."""
        run = self.started
        whose = f"patient {run.patient}, bed {run.bed}" if run.patient else f"bed {run.bed}"
        yield f"Results for {whose}{' (a replay)' * run.info.origin.replay}"
        if self.ended is None:
            yield "  The run broke off before its results were worked out."
            return
        if run.protocol and [phase.name for phase in self.ended.phases] == [WHOLE]:
            yield "  The protocol was never started, so the whole recording counts as one phase."
        if run.settings.known_af:
            yield f"  {overruled_sentence(self.ended.phases)}"
        for phase in self.ended.phases:
            yield from _phase_lines(phase)
        counted = {phase.name for phase in self.ended.phases if not phase.abandoned}
        tried = {phase.name for phase in self.ended.phases}
        for planned in run.protocol.phases if run.protocol else ():
            if planned.name not in counted:
                yield f"  {planned.name}: never run{' again' * (planned.name in tried)}"
        yield f"  Report: {self.folder / REPORT_FILE}" if self.folder else "  Nothing was recorded."


def print_outcomes(outcomes: Iterable[Outcome], stream: TextIO) -> None:
    """Print them, unless the terminal has been closed."""
    with suppress(OSError):
        for outcome in outcomes:
            print(*map(printable, outcome.lines()), sep="\n", file=stream, flush=True)


def is_detected(phase: PhaseSummary) -> bool:
    """The verdict on a finished phase's modulation."""
    return phase.modulation_p is not None and phase.modulation_p < ALPHA


def _phase_lines(phase: PhaseSummary) -> Iterator[str]:
    length = "{} min {} s".format(*divmod(int(phase.end_s - phase.start_s), 60))
    if phase.abandoned:
        yield f"  {phase.name}: abandoned after {length}, and not compared"
        return
    length = f"cut short after {length}" if phase.cut_short else length
    if not phase.compared:
        yield f"  {phase.name}: {length}, not compared"
        return
    yield f"  {phase.name}: {length}"
    if phase.flutter_hz:
        yield f"    flutter at {atrial_rate(phase.flutter_hz)}"
    if phase.afr_hz is None:
        yield f"    fibrillatory rate not measured: {phase.withheld.get('afr_hz', 'unknown')}"
    else:
        low, high = phase.afr_low_hz, phase.afr_high_hz
        bounds = f" (95% interval {low:.2f} to {high:.2f})" if low and high else ""
        yield f"    fibrillatory rate {phase.afr_hz:.2f} Hz{bounds}"
    if phase.modulation_hz is None:
        yield f"    modulation not measured: {phase.withheld.get('modulation_hz', 'unknown')}"
        return
    interval = f"{phase.modulation_low_hz or 0:.2f} to {phase.modulation_high_hz or 0:.2f}"
    reference = REFERENCES.get(phase.modulation_reference or "", "the breathing")
    verdict = "detected" if is_detected(phase) else "cannot tell"
    caution = caution_sentence(phase)
    if caution and is_detected(phase):
        verdict += ", but it may not be atrial"
    yield f"    modulation {phase.modulation_hz:.2f} Hz (95% interval {interval}): {verdict}"
    yield f"    measured against {reference}"
    if caution:
        yield f"    CAUTION: {caution}"
