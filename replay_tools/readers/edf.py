"""EDF, EDF+ and their 24-bit twin BDF."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from dsp import InputError
from replay_tools.readers.checks import decode, first_markers
from replay_tools.readers.edf_header import read_header
from replay_tools.readers.frames import Chunk, Framed
from streamer.device import DeviceOptions

# An onset, perhaps a duration, and texts that each end in byte 20.
_ANNOTATION = re.compile(rb"([+-]\d{1,12}(?:\.\d*)?)(?:\x15[\d.]*)?\x14([^\0]*)")
_TIME_ROUNDING_S = 0.001


class EdfRecording(Framed):
    """The breaks of a discontinuous file become gaps, and annotations become markers."""

    def __init__(self, path: Path, device: DeviceOptions) -> None:
        self._header = header = read_header(path)
        self._records, spare = divmod(path.stat().st_size - header.size, header.record_bytes)
        if not self._records:
            raise InputError(f"{path} holds no whole data record; choose another recording")
        signals = [signal for signal, _ in header.signals]
        super().__init__(path, device, signals, 1 / header.record_s, self._records)
        if header.claimed < self._records:
            self._warn(f"was never finalised; reading the {self._records} records that it holds")
        elif header.claimed > self._records:
            self._warn_cut_short()
        elif spare:
            self._warn(f"has {spare} bytes after its last record; check that its header is right")
        if header.annotations:
            with path.open("rb", buffering=0) as file:
                self._origin_s = _record_time(self._text(file, 0, header.annotations[0])) or 0.0
                self.markers = first_markers(path, self._annotations(file))

    def _text(self, file: BinaryIO, record: int, where: slice) -> bytes:
        file.seek(self._header.size + record * self._header.record_bytes + where.start)
        return file.read(where.stop - where.start)

    def _annotations(self, file: BinaryIO) -> Iterator[tuple[float, str]]:
        for record in range(self._records):
            for where in self._header.annotations:
                for onset, texts in _ANNOTATION.findall(self._text(file, record, where)):
                    for text in filter(bytes.strip, texts.split(b"\x14")):
                        yield max(0.0, float(onset) - self._origin_s), decode(text)

    def _chunks(self) -> Iterator[Chunk]:
        header, end = self._header, 0
        with self._path.open("rb") as file:
            file.seek(header.size)
            for start, stop in self._spans(self._records):
                data = file.read((stop - start) * header.record_bytes)
                if len(data) < (stop - start) * header.record_bytes:
                    return self._warn_cut_short()
                records = np.frombuffer(data, np.uint8).reshape(stop - start, -1)
                indices = self._indices(records, end)
                breaks = np.flatnonzero(np.diff(indices) != self._frame_rows) + 1
                for run in np.split(np.arange(len(indices)), breaks) if indices else ():
                    yield self._chunk(indices[run[0]], records[run[0] : run[-1] + 1])
                if len(indices) < len(records):
                    return self._warn("has a record with a damaged time; reading up to there")
                end = indices[-1] + self._frame_rows

    def _indices(self, records: NDArray[np.uint8], end: int) -> list[int]:
        """Each record's first row, up to one whose time is missing or runs backwards."""
        if self._header.continuous:
            return list(range(end, end + len(records) * self._frame_rows, self._frame_rows))
        indices, fs = [], self.info.fs
        for record in records:
            t = _record_time(record[self._header.annotations[0]].tobytes())
            if t is None:
                break
            late = (t - self._origin_s) * fs - end
            if abs(late) <= max(1, _TIME_ROUNDING_S * fs):
                late = 0
            if not 0 <= late < 2**40:
                break
            indices.append(end + round(late))
            end = indices[-1] + self._frame_rows
        return indices

    def _chunk(self, index: int, records: NDArray[np.uint8]) -> Chunk:
        signals = [
            signal.physical(_integers(records[:, where], self._header.sample_bytes), scale)
            for (signal, where), scale in zip(self._header.signals, self._scales, strict=True)
        ]
        return Chunk(index, len(records) * self._frame_rows, signals)


def _record_time(text: bytes) -> float | None:
    found = _ANNOTATION.match(text)
    return float(found[1]) if found else None


def _integers(data: NDArray[np.uint8], size: int) -> NDArray[np.integer]:
    if size == 2:
        return data.view("<i2")
    padded = np.zeros((data.size // 3, 4), np.uint8)
    padded[:, 1:] = data.reshape(-1, 3)
    return padded.view(np.dtype(np.int32).newbyteorder("<")) >> np.int32(8)
