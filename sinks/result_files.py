"""The result folder: metrics.jsonl, beats.csv, fwave.csv, events.csv, summary.json and a report."""

import asyncio
import logging
from collections import Counter
from collections.abc import AsyncGenerator, Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Self

import msgspec
import numpy as np

from dsp import Event, InputError, PhaseSummary, Step
from dsp.results import SCHEMA
from sinks import folders
from sinks.disk import Disk, GrowingFile, replace_whole
from sinks.report import Report
from streamer.contracts import BedItem, Link, RunEnded, RunStarted

log = logging.getLogger(__name__)

REPORT_FILE = "report.html"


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

    async def run(self, items: AsyncGenerator[BedItem, None]) -> None:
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
            self._files = _RunFiles(self._disk, partial(folders.claim, self._folder, run), run)
            return
        try:
            folder = folders.new_run_folder(self._folder) if self._has_run else self._folder
            if folders.holds_live_session(folder):
                raise InputError(f"{folder} holds a live session's files; choose another --out")
            (folder / REPORT_FILE).unlink(missing_ok=True)
            self._files = _RunFiles(self._disk, lambda: folder, run)
        except OSError as error:
            raise folders.unwritable(self._folder, error) from error
        self._has_run = True


class _RunFiles:
    """The files of one run. Every write is whole lines, so an interrupt cannot split one."""

    def __init__(self, disk: Disk, folder: Callable[[], Path], run: RunStarted) -> None:
        self._disk, self._folder, self._run = disk, folder, run
        self._summarised: tuple[PhaseSummary, ...] | None = None
        self._whole = True
        self._report: Report | None = Report()
        self._write_summary((), complete=False)
        with ExitStack() as opened:

            def start(name: str, head: bytes) -> GrowingFile:
                file = GrowingFile(disk, lambda: folder() / name, head)
                return opened.enter_context(closing(file))

            self._metrics = start(folders.METRICS_FILE, b"")
            self._beats = start("beats.csv", b"time_s,kind\n")
            self._fwave = start("fwave.csv", b"time_s,fwave_uv,frequency_hz\n")
            self._events = start("events.csv", b"time_s,kind,text\n")
            self._opened = opened.pop_all()

    def handle(self, item: BedItem) -> None:
        if isinstance(item, Step):
            self._write_step(item)
        elif isinstance(item, Event):
            self._write_event(item)
        elif isinstance(item, RunEnded) and not self._write_summary(item.phases, self._whole):
            log.warning("%s could not be finished; check the disk", folders.SUMMARY_FILE)
        if self._report:
            with self._surviving_the_report():
                self._report.handle(item)

    def write_report(self) -> None:
        if self._report:
            with self._surviving_the_report():
                page = self._report.html().encode(errors="replace")
                replace_whole(self._folder() / REPORT_FILE, page)

    @contextmanager
    def _surviving_the_report(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if isinstance(error, OSError) and not self._disk.live:
                raise
            self._report = None
            log.warning("no %s could be made (%s); the other files are kept", REPORT_FILE, error)

    def close(self) -> None:
        self._opened.close()

    def _write_step(self, step: Step) -> None:
        fwave = step.fwave_uv
        table = np.column_stack((fwave.times_s, fwave.values, step.frequency_hz.values))
        rows = b"%.2f,%.2f,%.4f\n" * len(table) % tuple(table.ravel().tolist())
        written = (
            self._metrics.append(
                msgspec.json.encode(step.metrics) + b"\n" if step.metrics else b""
            ),
            self._beats.append("".join(f"{b.time_s:.3f},{b.kind}\n" for b in step.beats).encode()),
            self._fwave.append(rows.replace(b"nan", b"")),
        )
        if not all(written):
            self._whole = False
            self._disk.lose("seconds of results not written")
        for event in step.events:
            self._write_event(event)
        if self._summarised is None or len(step.finished_phases) > len(self._summarised):
            self._write_summary(step.finished_phases, complete=False)

    def _write_event(self, event: Event) -> None:
        row = f"{event.t:.3f},{event.kind},{_text_cell(event.text)}\n"
        if not self._events.append(row.encode(errors="replace"), hold=True):
            self._whole = False
            self._disk.lose("events not written")

    def _write_summary(self, phases: tuple[PhaseSummary, ...], complete: bool) -> bool:
        run, info = self._run, self._run.info
        source = {"fs": float(info.fs), "channels": info.channels, "start_time": info.start_time}
        summary = {
            "schema": SCHEMA,
            "bed": run.bed,
            "complete": complete,
            "source": source,
            "settings": run.settings,
            "protocol": run.protocol,
            "phases": phases,
        }
        text = msgspec.json.format(msgspec.json.encode(summary)) + b"\n"
        done = self._disk.attempt(
            lambda: replace_whole(self._folder() / folders.SUMMARY_FILE, text)
        )
        if done:
            self._summarised = phases
        return done


def _text_cell(text: str) -> str:
    """Quoted, and behind an apostrophe where a spreadsheet would see a formula."""
    guard = "'" if text.lstrip().startswith(("=", "+", "-", "@")) else ""
    return '"' + guard + text.replace('"', '""') + '"'
