"""recording.xdf: the raw samples, events and cues of a live run, beside its result files."""

import logging
from collections import Counter
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dsp import Cue, Event, Step
from sinks.files import folders
from sinks.files import xdf_chunks as chunks
from sinks.files.disk import Disk, GrowingFile
from sinks.files.xdf_chunks import Stream
from streamer.contracts import (
    BedItem,
    BeltSecond,
    Block,
    Health,
    Link,
    RecordingState,
    RunEnded,
    RunStarted,
)

log = logging.getLogger(__name__)

_BOUNDARY_EVERY_S = 10


class Recorder:
    """Records each run in the folder that `ResultFiles(folder)` gives it.

    Args:
        losses: Where to count what a full disk made it drop, usually `Bed.losses`.
        on_state: Told how the recording stands after each write, from the writing thread.
    """

    name = "recording"

    def __init__(
        self,
        folder: Path,
        losses: Counter[str] | None = None,
        on_state: Callable[[RecordingState], None] = lambda state: None,
    ) -> None:
        self._on_state = on_state
        folders.prepare(folder)
        self._folder = folder
        self._disk = Disk(self.name, losses)
        self._file: _RunRecording | None = None

    def wants(self, item: BedItem) -> bool:
        """Whatever belongs to a run."""
        return not isinstance(item, Link | Health)

    async def run(self, items: AsyncIterator[BedItem]) -> None:
        """Write the items as they come, off the event loop."""
        await self._disk.serve(items, self._handle, self._close)

    def _handle(self, item: BedItem) -> None:
        match item:
            case RunStarted():
                self._close()
                self._file = _RunRecording(self._disk, self._folder, item)
            case Block() if self._file and len(item.samples):
                self._file.add_samples(item)
            case BeltSecond() if self._file:
                self._file.add_belt(item)
            case Cue() if self._file:
                self._file.add_marker(Stream.CUES, item.t, chunks.as_json(item))
            case Event() if self._file:
                self._file.add_event(item)
            case Step() if self._file:
                for event in item.events:
                    self._file.add_event(event)
            case RunEnded() if self._file:
                self._file.reach(item.rows)
                self._close()
        if self._file:
            self._on_state(self._file.state())

    def _close(self) -> None:
        file, self._file = self._file, None
        if file:
            file.close()
            self._on_state(file.state())


@dataclass(slots=True)
class _Tally:
    first_s: float = 0.0
    last_s: float = 0.0
    count: int = 0

    def add(self, first_s: float, last_s: float, count: int) -> None:
        self.first_s = self.first_s if self.count else first_s
        self.last_s = last_s
        self.count += count


class _RunRecording:
    """On a full disk the samples are dropped, while the header, events and cues wait for room."""

    def __init__(self, disk: Disk, root: Path, run: RunStarted) -> None:
        self._disk = disk
        self._fs, self._width = run.info.fs, len(run.info.channels)
        self._root = root

        def locate() -> Path:
            return folders.folder_of_run(root, run) / folders.RECORDING_FILE

        self._file = GrowingFile(disk, locate, chunks.opening(run), durable=True)
        self._tallies = {stream: _Tally() for stream in Stream}
        if not run.info.has_separate_belt:
            del self._tallies[Stream.BELT]
        self._written_to = self._taken_to = self._unwritten = 0
        self._boundary_s = 0.0
        if (state := self.state()).diverted:
            log.info("%s already holds a session, so this one goes to %s", root, state.folder)

    def state(self) -> RecordingState:
        folder = self._file.path.parent if self._file.path else self._root
        failing = self._file.failing or self._unwritten > 0
        return RecordingState(folder, self._file.size_bytes, folder != self._root, failing)

    def add_samples(self, block: Block) -> None:
        rows, first_s = len(block.samples), block.index / self._fs
        self._taken_to = block.index + rows
        piece = chunks.samples(first_s, block.samples)
        if first_s >= self._boundary_s:
            piece, self._boundary_s = chunks.boundary() + piece, first_s + _BOUNDARY_EVERY_S
        if not self._file.append(piece):
            self._disk.lose("samples not recorded", rows)
            self._unwritten += rows
            return
        self._note_unwritten()
        self._written_to = block.index + rows
        self._tallies[Stream.ECG].add(first_s, (self._written_to - 1) / self._fs, rows)

    def add_belt(self, belt: BeltSecond) -> None:
        rows, first_s = len(belt.values), belt.index / self._fs
        if self._file.append(chunks.samples(first_s, belt.values[:, None], Stream.BELT)):
            self._tallies[Stream.BELT].add(first_s, (belt.index + rows - 1) / self._fs, rows)
        else:
            self._disk.lose("seconds of the belt not recorded")

    def add_event(self, event: Event) -> None:
        self.add_marker(Stream.EVENTS, event.t, f"{event.kind}: {event.text}")

    def add_marker(self, stream: Stream, t: float, text: str) -> None:
        if self._file.append(chunks.marker(stream, t, text), hold=True):
            self._tallies[stream].add(t, t, 1)
        else:
            self._disk.lose("events not recorded")

    def reach(self, rows: int) -> None:
        if rows > self._taken_to:  # only a sample can show where a last gap ends
            self.add_samples(Block(rows - 1, np.full((1, self._width), np.nan)))

    def close(self) -> None:
        self._note_unwritten()
        for stream, tally in self._tallies.items():
            footer = chunks.footer(stream, tally.first_s, tally.last_s, tally.count)
            self._file.append(footer, hold=True)
        self._file.close()

    def _note_unwritten(self) -> None:
        count, self._unwritten = self._unwritten, 0
        if count:
            text = f"gap: {count} samples could not be written to the disk"
            self.add_marker(Stream.EVENTS, self._written_to / self._fs, text)
