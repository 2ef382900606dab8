"""The sink that gives each run a folder of result files."""

import asyncio
import logging
from collections import Counter
from collections.abc import AsyncIterator, Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Self

import msgspec
import numpy as np

from dsp import Event, InputError, PhaseSummary, Step, Trace
from sinks.files import folders
from sinks.files.disk import Disk, GrowingFile, replace_whole
from sinks.files.folders import BEATS_FILE, EVENTS_FILE, FWAVE_FILE
from sinks.files.summary import Source, Stretch, Summary
from sinks.formatting import no_formula
from sinks.report import Report
from sinks.run_results import phases_not_run
from streamer.contracts import BedItem, Link, RunEnded, RunStarted
from streamer.version import SOFTWARE_VERSION

log = logging.getLogger(__name__)


class ResultFiles:
    """Streams each run into a folder. Later runs go to `run-2`, `run-3`, … inside it.

    Through `handle`, the results of an earlier analysis are replaced, a live session's folder is
    refused, and a full disk raises OSError. Through `run`, nothing is ever replaced, and a full
    disk is shown and survived.

    Args:
        losses: Where to count what a full disk made it drop, usually `Bed.losses`.
    """

    name = "result files"

    def __init__(self, folder: Path, losses: Counter[str] | None = None) -> None:
        folders.prepare(folder)
        self._folder = folder
        self._disk = Disk(self.name, losses)
        self._has_run = False
        self._files: _RunFiles | None = None
        self._reports: ThreadPoolExecutor | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def wants(self, item: BedItem) -> bool:
        """Whatever belongs to a run."""
        return not isinstance(item, Link)

    def handle(self, item: BedItem) -> None:
        """Write one item, blocking. A run that may not reach RunEnded needs `close` or `with`."""
        if isinstance(item, RunStarted):
            self._start(item)
        if files := self._files:
            files.handle(item)
            if isinstance(item, RunEnded):
                self.close()
                if self._reports:
                    self._reports.submit(files.write_report)
                else:
                    files.write_report()

    def close(self) -> None:
        """Close the open run's files, if there are any."""
        files, self._files = self._files, None
        if files:
            files.close()

    async def run(self, items: AsyncIterator[BedItem]) -> None:
        """Write each item off the event loop. The last report may follow after this returns."""
        self._reports = reports = ThreadPoolExecutor(1, "report")
        try:
            await self._disk.serve(items, self.handle, self.close)
        finally:
            # Drawing outlasts a sink's time to close. The loop waits for its executor as it ends.
            asyncio.get_running_loop().run_in_executor(None, reports.shutdown)

    def _start(self, run: RunStarted) -> None:
        self.close()
        if self._disk.live:
            locate = partial(folders.folder_of_run, self._folder, run)
            self._files = _RunFiles(self._disk, locate, run)
            return
        with folders.writing_to(self._folder):
            folder = folders.new_run_folder(self._folder) if self._has_run else self._folder
            folders.refuse_live_session(folder)
            _warn_of_undone_correction(folder, run)
            (folder / folders.REPORT_FILE).unlink(missing_ok=True)
            self._files = _RunFiles(self._disk, lambda: folder, run)
        self._has_run = True


def _warn_of_undone_correction(folder: Path, run: RunStarted) -> None:
    with suppress(InputError):
        before = Summary.read(folder).source.correction
        if before and not run.info.origin.correction:
            log.warning(
                "the results in %s were corrected (%s), and those that replace them are not; "
                "give the same options again to keep that",
                folder,
                before,
            )


def _rows(row: bytes, *traces: Trace) -> bytes:
    """The time and then each trace, with an empty cell where there is no value."""
    table = np.column_stack((traces[0].times_s, *(trace.values for trace in traces)))
    return (row * len(table) % tuple(table.ravel().tolist())).replace(b"nan", b"")


class _RunFiles:
    """The files of one run. Every write is whole lines, so an interrupt cannot split one."""

    def __init__(self, disk: Disk, folder: Callable[[], Path], run: RunStarted) -> None:
        self._disk, self._folder, self._run = disk, folder, run
        self._summarised: tuple[PhaseSummary, ...] | None = None
        self._whole = True
        self._report: Report | None = Report(run)
        self._write_summary((), ended=False)
        with ExitStack() as opened:

            def start(name: str, head: bytes) -> GrowingFile:
                file = GrowingFile(disk, lambda: folder() / name, head)
                return opened.enter_context(closing(file))

            self._metrics = start(folders.METRICS_FILE, b"")
            self._beats = start(BEATS_FILE, b"time_s,kind\n")
            self._fwave = start(FWAVE_FILE, b"time_s,fwave_uv,frequency_hz\n")
            self._breathing = start(folders.BREATHING_FILE, folders.BREATHING_HEADER)
            self._events = start(EVENTS_FILE, b"time_s,kind,text,time\n")
            self._opened = opened.pop_all()

    def handle(self, item: BedItem) -> None:
        """Write what the item adds, and keep what the report will need."""
        if isinstance(item, Step):
            self._write_step(item)
        elif isinstance(item, Event):
            self._write_event(item)
        elif isinstance(item, RunEnded) and not self._write_summary(item.phases, ended=True):
            log.warning("%s could not be finished; check the disk", folders.SUMMARY_FILE)
        if self._report:
            with self._surviving_the_report():
                self._report.handle(item)

    def write_report(self) -> None:
        """Draw the page, once the run has ended."""
        if self._report:
            with self._surviving_the_report():
                page = self._report.html().encode(errors="replace")
                replace_whole(self._folder() / folders.REPORT_FILE, page)

    @contextmanager
    def _surviving_the_report(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if isinstance(error, OSError) and not self._disk.live:
                raise
            self._report = None
            log.warning(
                "no %s could be made (%s); the other files are kept", folders.REPORT_FILE, error
            )

    def close(self) -> None:
        """Close the files that grow."""
        self._opened.close()

    def _write_step(self, step: Step) -> None:
        settled = step.settled_breathing
        written = (
            self._metrics.append(
                msgspec.json.encode(step.metrics) + b"\n" if step.metrics else b""
            ),
            self._beats.append("".join(f"{b.time_s:.3f},{b.kind}\n" for b in step.beats).encode()),
            self._fwave.append(_rows(b"%.2f,%.2f,%.4f\n", step.fwave_uv, step.frequency_hz)),
            self._breathing.append(
                _rows(b"%.1f,%.3f,%.3f\n", settled.signal, settled.pacer) if settled else b""
            ),
        )
        if not all(written):
            self._whole = False
            self._disk.lose("seconds of results not written")
        for event in step.events:
            self._write_event(event)
        if self._summarised is None or len(step.finished_phases) > len(self._summarised):
            self._write_summary(step.finished_phases, ended=False)

    def _write_event(self, event: Event) -> None:
        text = no_formula(event.text).replace('"', '""')
        time = msgspec.to_builtins(event.time) or ""  # spelt as in the messages
        row = f'{event.t:.3f},{event.kind},"{text}",{time}\n'
        if not self._events.append(row.encode(errors="replace"), hold=True):
            self._whole = False
            self._disk.lose("events not written")

    def _write_summary(self, phases: tuple[PhaseSummary, ...], *, ended: bool) -> bool:
        run, info = self._run, self._run.info
        text = Summary(
            bed=run.bed,
            patient=run.patient,
            software=SOFTWARE_VERSION,
            complete=ended and self._whole,
            source=Source(
                fs=float(info.fs),
                channels=info.channels,
                start_time=info.start_time,
                name=info.origin.name,
                id=info.origin.id,
                replay=info.origin.replay,
                correction=info.origin.correction,
                belt=run.belt,
                stream=info.origin.stream,
            ),
            settings=run.settings,
            protocol=run.protocol,
            excluded=tuple(Stretch(*each) for each in run.excluded),
            corrections=run.corrections,
            phases=phases,
            phases_not_run=tuple(phases_not_run(run.protocol, phases) if ended else ()),
        ).encode()
        done = self._disk.attempt(
            lambda: replace_whole(self._folder() / folders.SUMMARY_FILE, text)
        )
        if done:
            self._summarised = phases
        return done
