"""The XDF container: its streams and their samples, a bounded piece at a time."""

import logging
import struct
from array import array
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO
from xml.etree.ElementTree import Element, ParseError, fromstring

import numpy as np

from dsp import Array, InputError
from streamer.xdf import MAGIC, Tag

log = logging.getLogger(__name__)

LATEST_STAMP_S = 1e12  # no clock reads this much
_PIECE_BYTES = 2**18
_MAX_TEXT_BYTES = 2**24
_NUMBERS = {"float32": "<f4", "double64": "<f8"} | {f"int{8 * n}": f"<i{n}" for n in (1, 2, 4, 8)}
_DAMAGE = (ValueError, KeyError, struct.error, ParseError)


@dataclass(slots=True)
class XdfStream:
    """One stream's header, and what a pass over the file found out about it.

    Attributes:
        dtype: None for text.
        offsets: In pairs, a time on the stream's clock and the step from there to the recorder's.
        size: The bytes that its samples take.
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
    closed: bool = False


class XdfFile:
    """Reads as far as the file is sound, and no further than it reached when it was opened.

    Attributes:
        damaged: Whether reading has had to stop before the end.
    """

    def __init__(self, path: Path) -> None:
        with path.open("rb") as start:
            if start.read(len(MAGIC)) != MAGIC:
                raise InputError(f"{path} is not an XDF file; check that it is whole")
        self._path = path
        self._size = path.stat().st_size
        self.damaged = self._warned = False
        self.streams: dict[int, XdfStream] = {}
        try:
            for file, tag, number, end in self._chunks():
                self._survey(file, tag, number, end)
        except _DAMAGE:
            self.damaged = True

    def warn_if_cut_short(self, stream: XdfStream) -> None:
        """Once only, and only as far as reading has shown."""
        if not self._warned and (self.damaged or not stream.closed):
            self._warned = True
            log.warning("%s was cut short or is damaged; reading what it holds", self._path)

    def numbers(self, stream: XdfStream) -> Iterator[tuple[Array, Array]]:
        """Timestamps, and values shaped (rows, channels)."""
        step_s, last_s = 1 / stream.fs if stream.fs > 1 / LATEST_STAMP_S else 0.0, 0.0
        try:
            for file, count, end in self._sample_chunks(stream):
                for rows in _rows(file, stream, count, end):
                    if "stamp" in (rows.dtype.names or ()):
                        stamps = rows["stamp"].astype(np.float64)
                    else:
                        stamps = last_s + step_s * np.arange(1, len(rows) + 1)
                    if not (np.abs(stamps) < LATEST_STAMP_S).all():
                        raise ValueError("not a time")
                    last_s = stamps[-1]
                    with np.errstate(invalid="ignore"):  # a signalling NaN is just missing
                        values = rows["values"].astype(np.float64)
                    yield stamps, values
        except _DAMAGE:
            self.damaged = True

    def texts(self, stream: XdfStream) -> Iterator[tuple[float, str]]:
        """Each sample's timestamp, and its channels as one text."""
        if stream.dtype:
            for stamps, values in self.numbers(stream):
                for stamp, row in zip(stamps.tolist(), values, strict=True):
                    yield stamp, " ".join(f"{value:.15g}" for value in row)
            return
        t = 0.0
        try:
            for file, count, _ in self._sample_chunks(stream):
                for _ in range(count):
                    if _read(file, 1) != b"\0":
                        (t,) = struct.unpack("<d", file.read(8))
                    parts = [_read(file, _length(file)) for _ in range(stream.width)]
                    yield t, b" ".join(parts).decode(errors="replace")
        except _DAMAGE:
            self.damaged = True

    def _survey(self, file: BinaryIO, tag: int, number: int, end: int) -> None:
        if tag == Tag.STREAM_HEADER:
            self.streams[number] = _stream(number, _read(file, end - file.tell()))
        elif (stream := self.streams.get(number)) is None:
            return
        elif tag == Tag.SAMPLES:
            stream.size += (end - file.tell()) * bool(_length(file))
        elif tag == Tag.CLOCK_OFFSET:
            measured = struct.unpack("<dd", file.read(16))
            if all(abs(seconds) < LATEST_STAMP_S for seconds in measured):
                stream.offsets.extend(measured)
        elif tag == Tag.STREAM_FOOTER:
            stream.closed = True

    def _sample_chunks(self, stream: XdfStream) -> Iterator[tuple[BinaryIO, int, int]]:
        for file, tag, number, end in self._chunks():
            if tag == Tag.SAMPLES and number == stream.number:
                yield file, _length(file), end

    def _chunks(self) -> Iterator[tuple[BinaryIO, int, int, int]]:
        """The file at each chunk's content, with the tag, the stream and where the chunk ends."""
        with self._path.open("rb") as file:
            file.seek(len(MAGIC))
            while file.tell() < self._size:
                length = _length(file)
                end = file.tell() + length
                (tag,) = struct.unpack("<H", file.read(2))
                of_file = tag in (Tag.FILE_HEADER, Tag.BOUNDARY) or tag > Tag.STREAM_FOOTER
                (number,) = (-1,) if of_file else struct.unpack("<I", file.read(4))
                if end < file.tell():
                    raise ValueError("the chunk is too short")
                self.damaged |= end > self._size
                end = min(end, self._size)
                yield file, tag, number, end
                file.seek(end)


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


def _rows(file: BinaryIO, stream: XdfStream, count: int, end: int) -> Iterator[np.ndarray]:
    """A chunk's samples, in stretches that all have a timestamp or all lack one."""
    flag, values = ("flag", "u1"), ("values", stream.dtype or "", (stream.width,))
    layouts = {0: np.dtype([flag, values]), 8: np.dtype([flag, ("stamp", "<f8"), values])}
    data = memoryview(b"")
    while count:
        if len(data) < layouts[8].itemsize:
            data = memoryview(bytes(data) + file.read(min(_PIECE_BYTES, end - file.tell())))
        if not data or len(data) < (layout := layouts[data[0]]).itemsize:
            raise ValueError("the chunk ends early")
        rows = np.frombuffer(data, layout, min(count, len(data) // layout.itemsize))
        rows = rows[: int(np.argmax(rows["flag"] != data[0])) or len(rows)]
        data, count = data[rows.nbytes :], count - len(rows)
        yield rows


def _length(file: BinaryIO) -> int:
    size = _read(file, 1)[0]
    if size not in (1, 4, 8):
        raise ValueError("not a length")
    return int.from_bytes(_read(file, size), "little")


def _read(file: BinaryIO, size: int) -> bytes:
    if size > _MAX_TEXT_BYTES or len(data := file.read(size)) < size:
        raise ValueError("the file ends early")
    return data
