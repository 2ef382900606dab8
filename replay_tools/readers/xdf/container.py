"""The XDF container: its streams and their samples, a bounded piece at a time."""

import struct
from array import array
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO
from xml.etree.ElementTree import Element, ParseError, fromstring

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dsp import Array, InputError
from streamer.markers import marker_text
from streamer.notices import NoticeLog
from streamer.xdf import MAGIC, Tag

log = NoticeLog(__name__)

LATEST_STAMP_S = 1e12  # no clock reads this much
_PIECE_BYTES = 2**18
_MAX_TEXT_BYTES = 2**24
_NUMBERS = {"float32": "<f4", "double64": "<f8"} | {f"int{8 * n}": f"<i{n}" for n in (1, 2, 4, 8)}
_BOUNDARY = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")  # the content of a boundary chunk
_DAMAGE = (ValueError, KeyError, struct.error, ParseError)


@dataclass(slots=True)
class XdfStream:
    """One stream's header, and what a pass over the file found out about it.

    Attributes:
        dtype: None for text.
        offsets: In pairs, a time on the stream's clock and the step from there to the recorder's.
        size: The bytes that its samples take.
        rows: How many samples its chunks claim to hold.
    """

    number: int
    xml: Element
    name: str
    type: str
    fs: float
    width: int
    dtype: str | None
    offsets: "array[float]" = field(default_factory=lambda: array("d"))
    size: int = 0
    rows: int = 0
    closed: bool = False

    @property
    def period_s(self) -> float:
        """From one sample to the next at the stated rate, or 0 if there is none."""
        return 1 / self.fs if self.fs > 1 / LATEST_STAMP_S else 0.0


class XdfFile:
    """Reads the parts of a file that are sound, and no further than it reached when it was opened.

    Attributes:
        damaged: Whether reading has had to pass over something.
    """

    def __init__(self, path: Path) -> None:
        with path.open("rb") as start:
            if start.read(len(MAGIC)) != MAGIC:
                raise InputError(f"{path} is not an XDF file; check that it is whole")
        self._path = path
        self._size = path.stat().st_size
        self.damaged = self._warned = False
        self.streams: dict[int, XdfStream] = {}
        for file, tag, number, end in self._chunks():
            with self._passing_over_damage():
                self._survey(file, tag, number, end)

    def warn_if_cut_short(self, stream: XdfStream) -> None:
        """Once only, and only as far as reading has shown."""
        if not self._warned and (self.damaged or not stream.closed):
            self._warned = True
            log.warning("%s was cut short or is damaged; reading what it holds", self._path)

    def numbers(self, stream: XdfStream) -> Iterator[tuple[Array, Array]]:
        """Timestamps, and values shaped (rows, channels)."""
        last_s = 0.0
        for file, end in self._sample_chunks(stream):
            with self._passing_over_damage():
                for stated, raw in _rows(file, stream, end):
                    stamps = _deduced(stated, last_s, stream.period_s)
                    last_s = stamps[-1]
                    with np.errstate(invalid="ignore"):  # a signalling NaN is just missing
                        values = raw.astype(np.float64)
                    yield stamps, values

    def texts(self, stream: XdfStream) -> Iterator[tuple[float, str]]:
        """Each sample's timestamp, and its text as a marker."""
        if stream.dtype:
            for stamps, values in self.numbers(stream):
                yield from zip(stamps.tolist(), map(marker_text, values), strict=True)
            return
        t = 0.0
        for file, _ in self._sample_chunks(stream):
            with self._passing_over_damage():
                for _ in range(_length(file)):
                    if _read(file, 1) == b"\0":
                        t += stream.period_s
                    else:
                        (t,) = struct.unpack("<d", file.read(8))
                    parts = [_read(file, _length(file)) for _ in range(stream.width)]
                    yield t, marker_text(part.decode(errors="replace") for part in parts)

    @contextmanager
    def _passing_over_damage(self) -> Iterator[None]:
        try:
            yield
        except _DAMAGE:
            self.damaged = True

    def _survey(self, file: BinaryIO, tag: int, number: int, end: int) -> None:
        if tag == Tag.STREAM_HEADER:
            self.streams[number] = _stream(number, _read(file, end - file.tell()))
        elif (stream := self.streams.get(number)) is None:
            return
        elif tag == Tag.SAMPLES:
            size, count = end - file.tell(), _length(file)
            stream.size += size * bool(count)
            stream.rows += min(count, size)
        elif tag == Tag.CLOCK_OFFSET:
            measured = struct.unpack("<dd", file.read(16))
            if all(abs(seconds) < LATEST_STAMP_S for seconds in measured):
                stream.offsets.extend(measured)
        elif tag == Tag.STREAM_FOOTER:
            stream.closed = True

    def _sample_chunks(self, stream: XdfStream) -> Iterator[tuple[BinaryIO, int]]:
        for file, tag, number, end in self._chunks():
            if tag == Tag.SAMPLES and number == stream.number:
                yield file, end

    def _chunks(self) -> Iterator[tuple[BinaryIO, int, int, int]]:
        """The file at each chunk's content, with the tag, the stream and where the chunk ends."""
        with self._path.open("rb") as file:
            sound = file.seek(len(MAGIC))  # a wrong length shows only at the chunk after it
            while file.tell() < self._size:
                try:
                    tag, number, end = _chunk_header(file)
                except _DAMAGE:
                    self.damaged = True
                    sound = file.seek(self._after_boundary(file, sound))
                    continue
                content = file.tell()
                if end > self._size:
                    self.damaged = True
                    end = self._after_boundary(file, sound)
                    if end < self._size:  # so the file was not just cut short
                        sound = file.seek(end)
                        continue
                    file.seek(content)
                if tag == Tag.BOUNDARY:
                    sound = min(end, content + len(_BOUNDARY))
                elif number in self.streams:
                    sound = content
                yield file, tag, number, end
                file.seek(end)

    def _after_boundary(self, file: BinaryIO, start: int) -> int:
        """Where the next boundary chunk ends, or else the file."""
        for at in range(start, self._size, _PIECE_BYTES):
            file.seek(at)
            if (found := file.read(_PIECE_BYTES + len(_BOUNDARY)).find(_BOUNDARY)) >= 0:
                return min(at + found + len(_BOUNDARY), self._size)
        return self._size


def _chunk_header(file: BinaryIO) -> tuple[int, int, int]:
    """The tag, the stream (-1 for none) and where the chunk ends."""
    length = _length(file)
    end = file.tell() + length
    (tag,) = struct.unpack("<H", file.read(2))
    of_file = tag in (Tag.FILE_HEADER, Tag.BOUNDARY) or tag > Tag.STREAM_FOOTER
    (number,) = (-1,) if of_file else struct.unpack("<I", file.read(4))
    if end < file.tell():
        raise ValueError("the chunk is too short")
    return tag, number, end


def _stream(number: int, header: bytes) -> XdfStream:
    xml = fromstring(header.decode(errors="replace"))
    kind = xml.findtext("channel_format", "").strip()
    width = int(xml.findtext("channel_count", ""))
    if not 0 <= width <= _PIECE_BYTES // 16:
        raise ValueError("not a number of channels")
    return XdfStream(
        number,
        xml,
        name=xml.findtext("name", ""),
        type=xml.findtext("type", ""),
        fs=float(xml.findtext("nominal_srate", "")),
        width=width,
        dtype=None if kind == "string" else _NUMBERS[kind],
    )


def _rows(file: BinaryIO, stream: XdfStream, end: int) -> Iterator[tuple[Array, np.ndarray]]:
    """A chunk's timestamps, with NaN for those that were left out, and its values."""
    dtype = np.dtype(stream.dtype)
    value_bytes = dtype.itemsize * stream.width
    count, data = _length(file), b""
    while count:
        data += file.read(max(0, min(_PIECE_BYTES, end - file.tell())))
        starts, used = _row_starts(data, value_bytes, count)
        count -= len(starts)
        if not used or (not count and used < len(data)):
            raise ValueError("the samples do not fill the chunk")
        octets = np.frombuffer(data + bytes(8), np.uint8)
        stamp_bytes = octets[starts]
        stamps = sliding_window_view(octets, 8)[starts + 1].view("<f8")[:, 0]
        values = sliding_window_view(octets, value_bytes)[starts + 1 + stamp_bytes].view(dtype)
        yield np.where(stamp_bytes, stamps, np.nan), values
        data = data[used:]


def _row_starts(data: bytes, value_bytes: int, most: int) -> tuple[np.ndarray, int]:
    """Where each whole sample starts, and the last ends. Its first byte is its timestamp's size."""
    sizes = {0: 1 + value_bytes, 8: 9 + value_bytes}
    size = sizes[data[0] if data else 0]
    rows = min(most, len(data) // size)
    if data[: rows * size : size] == data[:1] * rows:
        return np.arange(rows) * size, rows * size
    starts, at, length = [], 0, len(data)
    for _ in range(most):
        if at == length or (after := at + sizes[data[at]]) > length:
            break
        starts.append(at)
        at = after
    return np.array(starts, dtype=np.intp), at


def _deduced(stamps: Array, last_s: float, period_s: float) -> Array:
    """A timestamp that was left out, or is no time, is one period after the one before."""
    stated = np.abs(stamps) < LATEST_STAMP_S
    if stated.all():
        return stamps
    rows = np.arange(1, len(stamps) + 1)
    latest = np.maximum.accumulate(np.where(stated, rows, 0))
    deduced: Array = np.append(last_s, stamps)[latest] + period_s * (rows - latest)
    return deduced


def _length(file: BinaryIO) -> int:
    size = _read(file, 1)[0]
    if size not in (1, 4, 8):
        raise ValueError("not a length")
    return int.from_bytes(_read(file, size), "little")


def _read(file: BinaryIO, size: int) -> bytes:
    if size > _MAX_TEXT_BYTES or len(data := file.read(size)) < size:
        raise ValueError("the file ends early")
    return data
