"""The raw ECG of any stretch, from a recording that can be read only from its start."""

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from tempfile import TemporaryFile
from typing import Protocol

import numpy as np

from dsp import Array, InputError
from dsp.ecg.channels import distinct_names, lead_columns
from sinks.formatting import clock
from sinks.review.shapes import Curve, Ecg
from streamer.contracts import Block, StreamInfo

_STORED = np.dtype(np.float32)
_GAP_ROWS = 1 << 16  # written at a time


class Samples(Protocol):
    """An open recording."""

    @property
    def info(self) -> StreamInfo:
        """Its rate and channels."""

    def blocks(self) -> Iterator[Block]:
        """Its samples in order, with ECG in microvolts."""


class EcgCache:
    """Copies a recording's leads once, in the background, to a temporary file without a name.

    One cache serves every analysis of its recording. Close it to free the disk.

    Args:
        open_recording: Called once, on the cache's thread. The message of its InputError is shown
            in place of the ECG.
        lead: A channel that counts as ECG whatever its name, as `Settings.lead`.
        span_s: Keep only this stretch, and read no further.
    """

    def __init__(
        self,
        open_recording: Callable[[], Samples],
        lead: str | None = None,
        span_s: tuple[float, float] = (0, math.inf),
    ) -> None:
        self._file = TemporaryFile(prefix="fwave-")  # noqa: SIM115 - closed by `close`
        self._lock = threading.Lock()
        self._leads: list[str] = []
        self._fs, self._first, self._stop = 1.0, 0, 0  # the rows that the file holds
        self._problem: str | None = None
        self._done = threading.Event()
        work = (open_recording, lead, *span_s)
        threading.Thread(target=self._fill, args=work, name="ECG cache", daemon=True).start()

    def wait(self) -> None:
        """Return once nothing more will be read."""
        self._done.wait()

    def close(self) -> None:
        """Stop reading, and remove the file."""
        with self._lock:
            self._problem, self._stop = "the recording has been closed", 0
            self._file.close()

    def view(
        self, start_s: float, end_s: float, leads: Sequence[str], usual: Sequence[str], points: int
    ) -> Ecg:
        """The `leads` between these times. If none is given, the `usual` ones or the first."""
        done = self._done.is_set()
        with self._lock:
            known, fs = self._leads, self._fs
            first, stop = max(self._first, math.ceil(start_s * fs)), math.ceil(end_s * fs)
            if self._problem and stop > self._stop:
                return Ecg(state="absent", note=self._problem, available=known)
            if not done and stop > self._stop:
                note = f"the ECG is still being read, and has reached {clock(self._stop / fs)}"
                return Ecg(state="reading", note=note, available=known)
            row_bytes = len(known) * _STORED.itemsize
            self._file.seek((first - self._first) * row_bytes)
            content = self._file.read(max(0, stop - first) * row_bytes)
        if unknown := [name for name in leads if name not in known]:
            raise InputError(f"there is no lead {unknown[0]}; choose among {', '.join(known)}")
        rows = np.frombuffer(content, _STORED).reshape(-1, len(known))
        curves = {
            name: Curve.of(first / fs, 1 / fs, rows[:, known.index(name)].astype(float), points)
            for name in leads or [name for name in usual if name in known] or known[:1]
        }
        return Ecg(state="ready", available=known, leads_uv=curves)

    def _fill(
        self, open_recording: Callable[[], Samples], lead: str | None, from_s: float, until_s: float
    ) -> None:
        try:
            self._copy(open_recording(), lead, from_s, until_s)
        except InputError as error:
            self._problem = str(error)
        except Exception as error:  # the other signals can still be shown
            self._problem = self._problem or f"the ECG could not be read ({error})"
        finally:
            self._done.set()

    def _copy(self, recording: Samples, lead: str | None, from_s: float, until_s: float) -> None:
        info = recording.info
        columns = list(lead_columns(info.channels, lead, info.types))
        if not columns:
            raise InputError("no channel of the recording is known to be ECG")
        with self._lock:
            self._leads = [distinct_names(info.channels)[column] for column in columns]
            self._fs, self._first = info.fs, math.ceil(from_s * info.fs)
            self._stop = self._first
        for block in recording.blocks():
            while (gap := min(block.index - self._stop, _GAP_ROWS)) > 0:
                self._append(np.full((gap, len(columns)), np.nan))
            self._append(block.samples[self._stop - block.index :, columns])
            if self._stop >= until_s * info.fs:
                return

    def _append(self, rows: Array) -> None:
        content = rows.astype(_STORED).tobytes()
        with self._lock:
            self._file.seek(0, 2)
            self._file.write(content)
            self._stop += len(rows)
