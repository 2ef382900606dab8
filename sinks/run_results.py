"""How far each run got and what it found, as the terminal shows it when a monitor exits."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

from dsp import PhaseSummary, Protocol
from dsp.session.phases import WHOLE
from sinks import formatting
from sinks.files.folders import REPORT_FILE
from streamer.contracts import RunEnded, RunStarted

RUNS_KEPT = 1000


def phases_not_run(protocol: Protocol | None, phases: Sequence[PhaseSummary]) -> list[str]:
    """The names of the protocol's phases that never began, in its order."""
    begun = Counter(phase.name.casefold() for phase in phases if not phase.abandoned)
    missing = []
    for planned in protocol.phases if protocol else ():
        begun[planned.name.casefold()] -= 1  # a protocol may use one name twice
        if begun[planned.name.casefold()] < 0:
            missing.append(planned.name)
    return missing


@dataclass(slots=True)
class RunResults:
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
            yield f"  {formatting.overruled_sentence(self.ended.phases)}"
        if unused := formatting.unused_belt_sentence(run.belt, self.ended.phases):
            yield f"  {unused}."
        if formatting.are_many(self.ended.phases):
            yield from map(_phase_line, self.ended.phases)
            yield f"  {formatting.detections(self.ended.phases)}"
        else:
            for phase in self.ended.phases:
                yield from _phase_lines(phase)
        tried = {phase.name for phase in self.ended.phases if phase.abandoned}
        for name in phases_not_run(run.protocol, self.ended.phases):
            yield f"  {name}: never run{' again' * (name in tried)}"
        yield f"  Report: {self.folder / REPORT_FILE}" if self.folder else "  Nothing was recorded."


def print_results(runs: Iterable[RunResults], stream: TextIO) -> None:
    """Print them, unless the terminal has been closed."""
    with suppress(OSError):
        for run in runs:
            print(*map(formatting.printable, run.lines()), sep="\n", file=stream, flush=True)


def _phase_line(phase: PhaseSummary) -> str:
    rate, modulation = formatting.brief_results(phase)
    return "; ".join(
        [f"  {phase.name}: rate {rate}", f"modulation {modulation}", *formatting.cautions(phase)]
    )


def _phase_lines(phase: PhaseSummary) -> Iterator[str]:
    heading = f"  {phase.name}: {formatting.phase_length(phase)}"
    if phase.abandoned or not phase.compared:
        yield f"{heading}, {'and ' * phase.abandoned}not compared"
        return
    yield heading
    if in_flutter := formatting.flutter_sentence(phase):
        yield f"    {in_flutter}"
    elif phase.flutter_hz:
        yield f"    flutter at {formatting.atrial_rate(phase.flutter_hz)}"
    rate = "rate of the flutter waves" if in_flutter else "fibrillatory rate"
    yield f"    {rate} {formatting.rate_result(phase)}"
    yield f"    modulation {formatting.modulation_result(phase)}"
    if formatting.modulation(phase):
        yield f"    measured against {formatting.reference(phase)}"
    if caution := formatting.caution_sentence(phase):
        yield f"    CAUTION: {caution}"
