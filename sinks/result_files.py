"""The result folder: metrics.jsonl, beats.csv, fwave.csv and summary.json."""

import asyncio
import itertools
from collections.abc import AsyncGenerator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import Self

import msgspec
import numpy as np

from dsp import InputError, PhaseSummary, Step
from dsp.results import SCHEMA
from streamer.contracts import BedItem, RunEnded, RunStarted

METRICS_FILE = "metrics.jsonl"


class ResultFiles:
    """Streams each run into a folder. Later runs go to `run-2`, `run-3`, … inside it.

    Results already in the folder are replaced when items come through `handle`, since a recording
    can be analysed again. They are kept when items come through `run`, since a live session cannot.
    """

    name = "result files"

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._may_replace = True
        self._files: _RunFiles | None = None
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise _unwritable(folder, error) from error

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def wants(self, item: BedItem) -> bool:
        """A run's start, steps and end."""
        return isinstance(item, RunStarted | Step | RunEnded)

    def handle(self, item: BedItem) -> None:
        """Write one item, blocking. A run that may not reach RunEnded needs `close` or `with`."""
        if isinstance(item, RunStarted):
            self._start(item)
        elif isinstance(item, Step) and self._files:
            self._files.write(item)
        elif isinstance(item, RunEnded) and self._files:
            self._files.flush()
            self._files.write_summary(item.phases, complete=True)
            self.close()

    def close(self) -> None:
        """Close the open run's files, if there are any."""
        files, self._files = self._files, None
        if files:
            files.close()

    async def run(self, items: AsyncGenerator[BedItem, None]) -> None:
        """Write and flush each item, off the event loop."""
        self._may_replace = False
        disk = ThreadPoolExecutor(1, "result-files")  # one thread, so closing follows any write
        try:
            async for item in items:
                await asyncio.wrap_future(disk.submit(self._handle_and_flush, item))
        finally:
            closed = disk.submit(self.close)
            disk.shutdown(wait=False)
            await asyncio.shield(asyncio.wrap_future(closed))

    def _handle_and_flush(self, item: BedItem) -> None:
        self.handle(item)
        if self._files:
            self._files.flush()

    def _start(self, run: RunStarted) -> None:
        self.close()
        folder = self._folder
        try:
            if not self._may_replace and (folder / METRICS_FILE).exists():
                later = (self._folder / f"run-{number}" for number in itertools.count(2))
                folder = next(path for path in later if not path.exists())
                folder.mkdir()
            self._files = _RunFiles(folder, run)
        except OSError as error:
            raise _unwritable(folder, error) from error
        self._may_replace = False


class _RunFiles:
    """The files of one run. Every write is whole lines, so an interrupt cannot split one."""

    def __init__(self, folder: Path, run: RunStarted) -> None:
        self._folder = folder
        self._run = run
        self.write_summary((), complete=False)
        with ExitStack() as opened:
            self._metrics, self._beats, self._fwave = (
                opened.enter_context((folder / name).open("wb"))
                for name in (METRICS_FILE, "beats.csv", "fwave.csv")
            )
            self._opened = opened.pop_all()
        self._beats.write(b"time_s,kind\n")
        self._fwave.write(b"time_s,fwave_uv,frequency_hz\n")

    def write(self, step: Step) -> None:
        if step.metrics is not None:
            self._metrics.write(msgspec.json.encode(step.metrics) + b"\n")
        self._beats.write("".join(f"{b.time_s:.3f},{b.kind}\n" for b in step.beats).encode())
        fwave = step.fwave_uv
        table = np.column_stack((fwave.times_s, fwave.values, step.frequency_hz.values))
        rows = b"%.2f,%.2f,%.4f\n" * len(table) % tuple(table.ravel().tolist())
        self._fwave.write(rows.replace(b"nan", b""))

    def write_summary(self, phases: tuple[PhaseSummary, ...], *, complete: bool) -> None:
        info = self._run.info
        summary = {
            "schema": SCHEMA,
            "bed": self._run.bed,
            "complete": complete,
            "source": {"fs": info.fs, "channels": info.channels, "start_time": info.start_time},
            "settings": self._run.settings,
            "phases": phases,
        }
        draft = self._folder / ".summary.json.tmp"
        draft.write_bytes(msgspec.json.format(msgspec.json.encode(summary)) + b"\n")
        draft.replace(self._folder / "summary.json")

    def flush(self) -> None:
        for file in (self._metrics, self._beats, self._fwave):
            file.flush()

    def close(self) -> None:
        self._opened.close()


def _unwritable(folder: Path, error: OSError) -> InputError:
    return InputError(f"cannot write results to {folder}: {error.strerror}; choose another folder")
