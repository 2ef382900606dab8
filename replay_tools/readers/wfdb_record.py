"""PhysioNet's WFDB records."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from dsp import InputError
from replay_tools.recording import Recording
from streamer.contracts import Block, StreamInfo
from streamer.units import microvolt_scales

CHUNK_VALUES = 2**19


class WfdbRecord(Recording):
    """Reads a chunk at a time. A header's date has no time zone, so the record is left undated."""

    def __init__(self, path: Path) -> None:
        import wfdb  # brings in pandas, which commands that read no file should not wait for

        self._wfdb = wfdb
        self._path = path
        self._name = str(path.absolute().with_suffix(""))
        with self._explaining_errors():
            header = wfdb.rdheader(self._name)
        if not header.n_sig or header.sig_len == 0 or not header.fs > 0:
            raise InputError(f"{path} describes no samples; choose another recording")
        # The library cannot seek without a length, nor in format 8, which stores differences.
        seekable = header.sig_len is not None and "8" not in (getattr(header, "fmt", None) or ())
        self._rows: int | None = header.sig_len if seekable else None
        self._chunk_rows = max(1, CHUNK_VALUES // header.n_sig)
        self._first = first = self._read(0)
        names = tuple(name or f"signal {n}" for n, name in enumerate(first.sig_name, 1))
        self._scales = microvolt_scales(names, [unit or "mV" for unit in first.units])
        self.info = StreamInfo(float(header.fs), names)

    def blocks(self) -> Iterator[Block]:
        """The samples, with NaN for those marked as missing."""
        for start in range(0, self._rows or 1, self._chunk_rows):
            chunk = self._read(start) if start else self._first
            yield Block(start, chunk.p_signal * self._scales)

    def _read(self, start: int) -> Any:
        stop = min(start + self._chunk_rows, self._rows) if self._rows else None
        with self._explaining_errors():
            return self._wfdb.rdrecord(self._name, sampfrom=start, sampto=stop)

    @contextmanager
    def _explaining_errors(self) -> Iterator[None]:
        try:
            yield
        except FileNotFoundError as error:
            missing = Path(error.filename).name if error.filename else "a signal file"
            raise InputError(f"{self._path} needs {missing}; put it in the same folder") from error
        except Exception as error:  # the library raises all kinds, bare Exception included
            raise InputError(
                f"cannot read {self._path} as WFDB ({error}); check that its files are whole"
            ) from error
