"""Writing to a disk that may be slow or full, without holding up or stopping the monitor."""

import asyncio
import logging
import os
import threading
import time
from collections import Counter
from collections.abc import AsyncIterator, Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from io import FileIO
from operator import length_hint
from pathlib import Path

import numpy as np

from streamer.contracts import BedItem, Block, RunStarted

log = logging.getLogger(__name__)

_BATCH_S = 1.0  # each turn of the thread is dear on a ward, and a kill loses no more than this
_MOST_AT_ONCE = 64
_MAX_HELD_BYTES = 2**20
_SETTLED_S = 5  # on a nearly full disk, small writes succeed between the large ones that fail
SYNC_EVERY_S = 2.0


class Disk:
    """One sink's thread for writing, and its account of what could not be written.

    Attributes:
        live: Whether failures are shown and survived. Until `serve` is called, they are raised.
    """

    def __init__(self, what: str, losses: Counter[str] | None) -> None:
        self.live = False
        self._what = what
        self._losses = Counter[str]() if losses is None else losses
        self._lost: Counter[str] = Counter()
        self._failed_at: float | None = None

    def attempt(self, write: Callable[[], object]) -> bool:
        """Whether the write succeeded."""
        try:
            write()
        except OSError as error:
            if not self.live:
                raise
            if self._failed_at is None:
                log.warning(
                    "cannot write the %s (%s); monitoring goes on, and writing will resume "
                    "when the disk allows",
                    self._what,
                    error.strerror,
                )
            self._failed_at = time.monotonic()
            return False
        if self._failed_at is not None and time.monotonic() - self._failed_at > _SETTLED_S:
            self._failed_at = None
            log.warning("writing the %s has resumed, with a gap", self._what)
        return True

    def lose(self, what: str, count: int = 1) -> None:
        """Count something that will never reach the disk."""
        self._lost[what] += count

    async def serve(
        self,
        items: AsyncIterator[BedItem],
        handle: Callable[[BedItem], None],
        close: Callable[[], None],
    ) -> None:
        """Call `handle` for each item and then `close`, in order and off the event loop."""

        def work(batch: list[BedItem]) -> None:
            for item in _joined(batch):
                handle(item)

        self.live = True
        thread = ThreadPoolExecutor(1, self._what)
        batch: list[BedItem] = []
        rows, batch_rows = 0, 0.0
        try:
            async for item in items:
                batch.append(item)
                if isinstance(item, RunStarted):
                    batch_rows = _BATCH_S * item.info.fs
                if isinstance(item, Block) and (rows := rows + len(item.samples)) < batch_rows:
                    continue
                if length_hint(items) and len(batch) < _MOST_AT_ONCE:
                    continue  # take the backlog along, or a fast stream would outrun us
                done, batch, rows = thread.submit(work, batch), [], 0
                await asyncio.shield(asyncio.wrap_future(done))
                self._hand_over_losses()
        finally:
            last = thread.submit(work, batch), thread.submit(close)
            thread.shutdown(wait=False)
            await asyncio.shield(asyncio.gather(*map(asyncio.wrap_future, last)))
            self._hand_over_losses()

    def _hand_over_losses(self) -> None:
        """The shared counts are the event loop's, so they change while the thread rests."""
        self._losses.update(self._lost)
        self._lost.clear()


class GrowingFile:
    """A file that grows by whole pieces or not at all, with nothing left in a buffer.

    Args:
        locate: Gives the path. It is asked again until the file has been opened.
        head: What the file starts with.
        durable: Force it to the disk every few seconds, and when it is closed.

    Attributes:
        path: None until the file has been opened.
    """

    def __init__(
        self, disk: Disk, locate: Callable[[], Path], head: bytes = b"", *, durable: bool = False
    ) -> None:
        self.path: Path | None = None
        self._durable = durable
        self._syncer: _Syncer | None = None
        self._disk = disk
        self._locate = locate
        self._file: FileIO | None = None
        self._size = 0
        self._held = b""
        self.append(head, hold=True)

    @property
    def size_bytes(self) -> int:
        """How much has been written."""
        return self._size

    @property
    def failing(self) -> bool:
        """Whether something waits for room, or could not be forced to the disk."""
        return bool(self._held or (self._syncer and self._syncer.failing))

    def append(self, piece: bytes, *, hold: bool = False) -> bool:
        """False if the piece is lost. With `hold`, it waits in memory until there is room."""
        if self._disk.attempt(lambda: self._write(self._held + piece)):
            self._held = b""
            return True
        if hold and len(self._held) < _MAX_HELD_BYTES:
            self._held += piece
            return True
        return False

    def close(self) -> None:
        """Try once more to write what is held, and close."""
        try:
            if self._held:
                self.append(b"")
        finally:
            if self._syncer:
                self._syncer.close()
            if self._file:
                self._disk.attempt(self._file.close)

    def _write(self, data: bytes) -> None:
        if self._file is None:
            path = self._locate()
            self._file, self.path = FileIO(path, "x" if self._disk.live else "w"), path
            if self._durable:
                self._syncer = _Syncer(path, self._file.fileno())
        try:
            rest = memoryview(data)
            while rest:
                rest = rest[self._file.write(rest) :]
        except OSError:
            with suppress(OSError):
                self._file.seek(self._size)
                self._file.truncate()
            raise
        self._size += len(data)


def replace_whole(path: Path, content: bytes) -> None:
    """Leave either the old file or the new one."""
    draft = path.with_name(f".{path.name}.tmp")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _joined(items: list[BedItem]) -> Iterator[BedItem]:
    """The items, with blocks that follow each other made into one."""
    parts: list[Block] = []
    for item in (*items, None):
        follows = parts and isinstance(item, Block) and item.index == _end(parts[-1])
        if parts and not follows:
            yield Block(parts[0].index, np.concatenate([part.samples for part in parts]))
            parts = []
        if isinstance(item, Block):
            parts.append(item)
        elif item is not None:
            yield item


def _end(block: Block) -> int:
    return block.index + len(block.samples)


class _Syncer:
    """Forces a file to the disk, so that a power failure costs only its last seconds.

    It has a thread of its own, so that a slow disk does not hold up the writing.

    Attributes:
        failing: Whether the last try failed.
    """

    def __init__(self, path: Path, descriptor: int) -> None:
        self.failing = False
        self._path, self._descriptor = path, descriptor
        self._synced_bytes = 0
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="sync", daemon=True)
        self._thread.start()

    def close(self) -> None:
        """Sync for the last time. Call this before the file is closed."""
        self._closing.set()
        self._thread.join()
        self._sync()

    def _run(self) -> None:
        for folder in self._path.absolute().parents[:3]:  # as in DIR/BED/run-2, which may be new
            _sync_entries(folder)
        while not self._closing.wait(SYNC_EVERY_S):
            self._sync()

    def _sync(self) -> None:
        try:
            if (size := os.fstat(self._descriptor).st_size) != self._synced_bytes:
                os.fsync(self._descriptor)
        except OSError as error:
            if not self.failing:
                log.warning("cannot force %s to the disk (%s)", self._path, error.strerror)
            self.failing = True
        else:
            self._synced_bytes, self.failing = size, False


def _sync_entries(folder: Path) -> None:
    with suppress(OSError):  # Windows and some file systems cannot sync a folder
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
