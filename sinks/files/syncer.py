"""Force a growing file to the disk, so that a power failure costs only its last seconds."""

import logging
import os
import threading
from contextlib import suppress
from pathlib import Path

log = logging.getLogger(__name__)

SYNC_EVERY_S = 2.0


class Syncer:
    """Has a thread of its own, so that a slow disk does not hold up the writing.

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
