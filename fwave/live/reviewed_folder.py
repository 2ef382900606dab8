"""One result folder under review: its corrections, their undoing, and their analysis."""

import logging
import math
import threading
from functools import cached_property, partial
from pathlib import Path

import msgspec

from dsp import InputError
from dsp.ecg.channels import NO_SENSOR, distinct_names
from dsp.session.phases import WHOLE
from fwave.batch import corrected
from fwave.batch.job import KeptLog
from fwave.batch.provenance import find_recording, provenance
from fwave.config.corrections import Corrections
from fwave.config.times import NamedSpan, Span
from sinks.files.folders import REPORT_FILE, SUMMARY_FILE
from sinks.files.summary import Summary
from sinks.formatting import clock, printable
from sinks.review.ecg import EcgCache
from sinks.review.page_data import Data, result_rows
from sinks.review.views import Views

log = logging.getLogger(__name__)


class ReviewedFolder:
    """The corrections are read from their file each time, so that it is the only truth."""

    def __init__(self, path: Path, name: str) -> None:
        self.path, self.name = path, name
        self._changing, self._opening = threading.Lock(), threading.Lock()
        self._history: list[tuple[Corrections, Corrections]] = []  # before and after each change
        self._shown = path
        self._ecg: EcgCache | None = None
        self._views: tuple[str, Views] | None = None
        self._analysis: threading.Thread | None = None
        self._stopping = threading.Event()
        self._progress: float | None = None
        self._problem: str | None = None
        self._warnings: list[str] = []

    @cached_property
    def why_no_recording(self) -> str | None:
        """With how to name it. None if it was found."""
        try:
            find_recording(self.path)
        except InputError as error:
            return str(error)
        return None

    @cached_property
    def _duration_s(self) -> float:
        return self.views().duration_s

    def is_reviewed(self) -> bool:
        """False too if that cannot be read, which the folder's own page explains."""
        try:
            return Corrections.read(self.path / corrected.CORRECTIONS_FILE).reviewed
        except InputError:
            return False

    def state(self, *, with_results: bool) -> Data:
        """What the page shows beside its plots."""
        with self._changing:
            saved, progress = self._saved(), self._progress
            current = corrected.current_results(self.path) if progress is None else None
            is_there = (self._shown / SUMMARY_FILE).exists()
            self._shown = current or (self._shown if is_there else self.path)
            first = Summary.read(self.path)
            after = Summary.read(self._shown).phases if self._shown != self.path else None
            analysis = _version(self._shown)
            which = "report" if after is None else "corrected report"
            report = f"The {which} is {self._shown / REPORT_FILE}"
        own = [NamedSpan(p.name, p.start_s, p.end_s) for p in first.phases if p.compared]
        phases = saved.changes.phases or own
        belt = first.source.belt
        channels = [*distinct_names(first.source.channels), *filter(None, [belt and belt.stream])]
        return {
            "name": self.name,
            "duration_s": self._duration_s,
            "has_recording": self.why_no_recording is None,
            "belts": [NO_SENSOR, *channels],
            "edits": saved,
            "phases": [phase._asdict() for phase in phases],
            "is_one_whole": [phase.name for phase in phases] == [WHOLE],
            "excluded_by_options": self._excluded_by_options,
            "can_undo": bool(self._history),
            "is_due": current is None,
            "progress": progress,
            "analysis": analysis,
            "problem": self._problem,
            "notices": [*filter(None, [self.why_no_recording]), *self._notices(saved)],
            "report": printable(report),
            "results": result_rows(first.phases, after) if with_results else None,
        }

    def views(self) -> Views:
        """Of the newest results that are whole."""
        with self._opening:
            shown = self._shown
            if self._ecg is None and self.why_no_recording is None:
                lead = Summary.read(self.path).settings.lead
                self._ecg = EcgCache(partial(corrected.open_recording_of, self.path), lead)
            version = _version(shown)
            if self._views is None or self._views[0] != version:
                self._views = version, Views.of_folder(shown, self._ecg)
            return self._views[1]

    def correct(self, was: Data, now: Data) -> None:
        """Save `now`, unless something else has changed the corrections since they were `was`."""
        try:
            expected, wanted = (msgspec.convert(each, Corrections) for each in (was, now))
        except msgspec.ValidationError as error:
            raise InputError(str(error)) from error
        starts = [each.start_s for each in wanted.exclude] + [e.start_s for e in wanted.phases]
        if any(start_s >= self._duration_s for start_s in starts):
            raise InputError(f"the recording ends at {clock(self._duration_s)}")
        with self._changing:
            before = corrected.saved_corrections(self.path)
            if expected != self._saved():
                raise InputError("the corrections were changed elsewhere just now; try again")
            if wanted != expected:
                self._save(wanted)
                self._history.append((before, wanted))

    def undo(self) -> None:
        """Take back the last change, but none that was made elsewhere."""
        with self._changing:
            if not self._history:
                raise InputError("there is nothing to undo; change the lists by hand")
            before, after = self._history[-1]
            if corrected.saved_corrections(self.path) != after:
                self._history.clear()
                raise InputError("the corrections have been changed elsewhere since")
            self._save(before)
            self._history.pop()

    def analyse(self) -> None:
        """Begin, unless that is under way or the results have every correction."""
        with self._changing:
            if self._progress is None and corrected.current_results(self.path) is None:
                self._progress, self._problem, self._shown = 0, None, self.path
                self._analysis = threading.Thread(target=self._analyse, name="analysis")
                self._analysis.start()

    def release(self) -> None:
        """Free the memory and the disk of its views, until they are asked for again."""
        with self._opening:
            if self._ecg:
                self._ecg.close()
            self._ecg = self._views = None

    def close(self) -> None:
        """Stop its analysis too."""
        self._stopping.set()
        if self._analysis:
            self._analysis.join()
        self.release()

    @cached_property
    def _excluded_by_options(self) -> tuple[Span, ...]:
        spans = provenance(self.path).options.exclude
        return tuple(Span(start_s, min(end_s, self._duration_s)) for start_s, end_s in spans)

    def _saved(self) -> Corrections:
        """With the recording's end for an endless time, which JSON lacks."""
        saved = corrected.saved_corrections(self.path)
        exclude, phases = (
            tuple(e._replace(end_s=self._duration_s) if e.end_s == math.inf else e for e in spans)
            for spans in (saved.exclude, saved.phases)
        )
        return msgspec.structs.replace(saved, exclude=exclude, phases=phases)

    def _save(self, corrections: Corrections) -> None:
        corrected.save_corrections(self.path, corrections)
        self._problem, self._warnings = None, []

    def _notices(self, saved: Corrections) -> list[str]:
        covered_s = 0.0
        for start_s, end_s in sorted((*saved.exclude, *self._excluded_by_options)):
            covered_s = max(covered_s, end_s) if start_s <= covered_s else covered_s
        if covered_s >= self._duration_s:
            return ["The whole recording is excluded, so it can give no result."]
        return self._warnings

    def _analyse(self) -> None:
        def report(share: float) -> None:
            self._progress = share

        kept, own = KeptLog(), threading.get_ident()
        kept.addFilter(lambda record: record.thread == own and record.levelno >= logging.WARNING)
        logging.getLogger().addHandler(kept)
        try:
            corrected.analyze_again(self.path, report, self._stopping.is_set)
        except InputError as error:
            self._problem = str(error)
            log.error("%s", error)
        finally:
            logging.getLogger().removeHandler(kept)
            self._warnings, self._progress = [text for *_, text in kept.lines], None


def _version(folder: Path) -> str:
    """It changes with each analysis."""
    try:
        return f"{folder.name} {(folder / SUMMARY_FILE).stat().st_mtime_ns}"
    except OSError as error:
        raise InputError(f"{folder} has no {SUMMARY_FILE} now; start the review again") from error
