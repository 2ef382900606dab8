"""EDF, EDF+ and their 24-bit twin BDF."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from dsp import InputError
from replay_tools.readers.checks import MAX_DAYS, check_size, decode, first_markers
from replay_tools.readers.frames import MAX_FRAME_VALUES, Chunk, Framed, Signal
from streamer.device import DeviceOptions
from streamer.limits import MAX_CHANNELS
from streamer.markers import Marker

_ANNOTATIONS = ("EDF Annotations", "BDF Annotations")
_FIELD_BYTES = (16, 80, 8, 8, 8, 8, 8, 80, 8, 32)
# An onset, perhaps a duration, and texts that each end in byte 20.
_ANNOTATION = re.compile(rb"([+-]\d{1,12}(?:\.\d*)?)(?:\x15(\d+\.?\d*|\.\d+)?[\d.]*)?\x14([^\0]*)")
# Nihon Kohden leaves out the zero byte before the next onset, which would then pass for a text.
_UNENDED = re.compile(
    rb"(?:(?<=\x14)\x14(?=[+-]\d+\.?\d*)|\x14(?=[+-]\d+\.\d{3}))"
    rb"(?=[+-][\d.]+(?:\x15[\d.]*)?\x14[^\0])"
)
_TIME_ROUNDING_S = 0.001


@dataclass(frozen=True, slots=True)
class EdfHeader:
    """What is needed to read the data records.

    Attributes:
        claimed: The number of records; -1 or 0 if the recorder never came back to write it.
        signals: Each with the bytes that it takes in a record.
        annotations: The bytes of a record that hold text. The first part starts with its time.
    """

    size: int
    sample_bytes: int
    record_bytes: int
    record_s: float
    claimed: int
    continuous: bool
    signals: list[tuple[Signal, slice]]
    annotations: list[slice]
    start_clock: str


def read_header(path: Path) -> EdfHeader:
    """The first bytes tell EDF from BDF, whatever the suffix says."""
    try:
        return _parse(path)
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"cannot read {path} as EDF ({error}); check that it is whole") from error


def _parse(path: Path) -> EdfHeader:
    with path.open("rb") as file:
        fixed = file.read(256)
        sample_bytes = {b"0": 2, b"\xffBIOSEMI": 3}.get(fixed[:8].rstrip(b" \0"))
        if sample_bytes is None or len(fixed) < 256:
            raise ValueError("it does not start with an EDF or BDF header")
        count = _whole(fixed[252:], "number of signals")
        check_size(path, "signals", count, MAX_CHANNELS)
        fields = [[file.read(size) for _ in range(count)] for size in _FIELD_BYTES]
        size = 256 * (count + 1)
        if file.tell() < size:
            raise ValueError("it ends within the header")
    if _whole(fixed[184:192], "header size") != size:
        raise ValueError("the header's size does not fit its number of signals")
    signals, annotations, end = [], [], 0
    for number, (label, _, unit, *limits, _, length, _) in enumerate(zip(*fields, strict=True), 1):
        per_record = _whole(length, "number of samples")
        check_size(path, "samples in a record", per_record, MAX_FRAME_VALUES)
        where = slice(end, end := end + per_record * sample_bytes)
        if _text(label) in _ANNOTATIONS:
            annotations.append(where)
        elif per_record:
            name = _text(label) or f"signal {number}"
            signals.append((_signal(name, _text(unit), per_record, limits), where))
    check_size(path, "samples in a record", end // sample_bytes, MAX_FRAME_VALUES)
    if not signals:
        raise InputError(f"{path} holds no signals; choose another recording")
    record_s = _number(fixed[244:252], "record duration")
    if record_s <= 0:
        raise ValueError("its records have no duration")
    claimed = _whole(fixed[236:244], "number of records") if _text(fixed[236:244]) else -1
    check_size(path, "days", max(claimed, 1) * record_s / 86400, MAX_DAYS)
    continuous = fixed[192:197] not in (b"EDF+D", b"BDF+D")
    if not continuous and not annotations:
        raise ValueError("it is discontinuous, but its records carry no times")
    clock = _text(fixed[176:184])
    return EdfHeader(
        size, sample_bytes, end, record_s, claimed, continuous, signals, annotations, clock
    )


def _signal(name: str, unit: str, per_record: int, limits: list[bytes]) -> Signal:
    low, high, stored_low, stored_high = (_number(x, f"range of {name}") for x in limits)
    gain = (stored_high - stored_low) / (high - low) if high != low else 0
    if not 1e-30 < abs(gain) < 1e30:
        return Signal(name, "counts", per_record)
    return Signal(name, unit, per_record, gain, baseline=stored_low - low * gain)


def _text(field: bytes) -> str:
    return decode(field).strip(" \0")


def _number(field: bytes, what: str) -> float:
    try:
        value = float(_text(field).replace(",", "."))
    except ValueError:
        value = math.nan
    if not abs(value) < 1e30:
        raise ValueError(f"the {what} is {_text(field)!r}")
    return value


def _whole(field: bytes, what: str) -> int:
    if not (value := _number(field, what)).is_integer():
        raise ValueError(f"the {what} is {_text(field)!r}")
    return int(value)


class EdfRecording(Framed):
    """The breaks of a discontinuous file become gaps, and annotations become markers."""

    def __init__(self, path: Path, device: DeviceOptions) -> None:
        self._header = header = read_header(path)
        self._records, spare = divmod(path.stat().st_size - header.size, header.record_bytes)
        if not self._records:
            raise InputError(f"{path} holds no whole data record; choose another recording")
        signals = [signal for signal, _ in header.signals]
        super().__init__(
            path, device, signals, 1 / header.record_s, self._records, header.start_clock
        )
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
        return _UNENDED.sub(b"\x14\0", file.read(where.stop - where.start))

    def _annotations(self, file: BinaryIO) -> Iterator[Marker]:
        for record in range(self._records):
            for where in self._header.annotations:
                for onset, duration, texts in _ANNOTATION.findall(self._text(file, record, where)):
                    for text in filter(bytes.strip, texts.split(b"\x14")):
                        yield Marker(
                            float(onset) - self._origin_s, decode(text), float(duration or 0)
                        )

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
