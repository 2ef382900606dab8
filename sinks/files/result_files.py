"""The sink that gives each run a folder of result files."""

import asyncio
import logging
from collections import Counter
from collections.abc import AsyncIterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Self

from dsp import InputError
from sinks.files import folders
from sinks.files.disk import Disk
from sinks.files.run_files import RunFiles
from sinks.files.summary import Summary
from streamer.contracts import BedItem, Link, RunEnded, RunStarted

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
        self._files: RunFiles | None = None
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
            self._files = RunFiles(
                self._disk, partial(folders.folder_of_run, self._folder, run), run
            )
            return
        try:
            folder = folders.new_run_folder(self._folder) if self._has_run else self._folder
            folders.refuse_live_session(folder)
            _warn_of_undone_correction(folder, run)
            (folder / folders.REPORT_FILE).unlink(missing_ok=True)
            self._files = RunFiles(self._disk, lambda: folder, run)
        except OSError as error:
            raise folders.unwritable(self._folder, error) from error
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
