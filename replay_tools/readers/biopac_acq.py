"""BIOPAC's AcqKnowledge files (.acq), through bioread."""

import logging
import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from dsp import Array, InputError
from replay_tools.readers.arrays import Column, Stored, tidy
from replay_tools.readers.checks import (
    MAX_DAYS,
    check_expansion,
    check_size,
    first_markers,
    import_extra,
    inflated_size,
    parsing,
)
from replay_tools.readers.frames import Chunk, Framed, Signal
from streamer.device import DeviceOptions
from streamer.limits import MAX_CHANNELS
from streamer.markers import Marker

_KIND = "an AcqKnowledge file"
_CHUNK_BYTES = 2**16  # at most this much is lost before the end of a file that was cut short
_MAX_DIVIDER = 2**12
_APPEND = "apnd"  # the type of the marker where recording began, or began again
_SEGMENT = re.compile(r"(segment|append) ?\d+\b", re.IGNORECASE)


class AcqRecording(Framed):
    """Each channel runs at the file's rate over a whole divider. Events become markers."""

    def __init__(self, path: Path, device: DeviceOptions) -> None:
        self._reader = import_extra(path, "bioread.reader", "biopac").Reader
        logging.getLogger("bioread").setLevel(logging.CRITICAL)  # it prints errors that we word
        with parsing(path, _KIND), path.open("rb") as file:
            reader = self._reader.read_headers(file)
            self._channels, self._is_compressed = reader.datafile.channels, reader.is_compressed
            check_size(path, "signals", len(self._channels), MAX_CHANNELS)
            dividers = [channel.frequency_divider for channel in self._channels]
            if min(dividers) < 1 or (period := math.lcm(*dividers)) > _MAX_DIVIDER:
                raise InputError(f"{path} gives no usable rates; check that it is whole")
            self._signals = [
                Signal(tidy(channel.name), tidy(channel.units), period // divider)
                for channel, divider in zip(self._channels, dividers, strict=True)
            ]
            frames = self._frames_in([channel.point_count for channel in self._channels])
            size = 0
            for header in reader.channel_compression_headers:
                file.seek(header.compressed_data_offset)
                size += inflated_size(file, header.compressed_data_len)
                check_expansion(path, size, "save it in AcqKnowledge without compression")
        if frames <= 0:
            raise InputError(f"{path} holds no samples; choose another recording")
        super().__init__(path, device, self._signals, reader.samples_per_second / period, frames)
        check_size(path, "days", frames * period / reader.samples_per_second / 86400, MAX_DAYS)
        if reader.event_markers is None:
            self._warn("has no readable markers")
        self.markers = first_markers(
            path, self._markers(reader.event_markers or [], reader.samples_per_second)
        )

    def _markers(self, events: Sequence[Any], fs: float) -> Iterator[Marker]:
        """Their positions are signed, and count from where the first segment says it begins."""
        places = [(event.sample_index + 2**31) % 2**32 - 2**31 for event in events]
        starts = [at for at, event in zip(places, events, strict=True) if _starts_segment(event)]
        origin = min([0, *starts])
        if any(start > origin for start in starts):
            self._warn("was paused while recording; its segments are joined with no gap")
        for place, event in zip(places, events, strict=True):
            if place > origin or (place == origin and not _starts_segment(event)):
                yield Marker((place - origin) / fs, _name(event))

    def _frames_in(self, lengths: Sequence[int]) -> int:
        return max(math.ceil(n / s.per_frame) for n, s in zip(lengths, self._signals, strict=True))

    def _chunks(self) -> Iterator[Chunk]:
        first, rows = 0, self._frame_rows
        try:
            with parsing(self._path, _KIND):
                for stored in self._stored():
                    frames = self._frames_in([len(numbers) for numbers in stored])
                    for start, stop in self._spans(frames):
                        values = self._values(stored, start, stop)
                        yield Chunk((first + start) * rows, (stop - start) * rows, values)
                    first += frames
        except InputError:
            if not first:
                raise
            self._warn_cut_short()

    def _stored(self) -> Iterator[list[Stored]]:
        """Each channel's numbers, in pieces of whole frames."""
        with self._path.open("rb") as file:
            if self._is_compressed:
                yield [channel.raw_data for channel in self._reader.read(file).datafile.channels]
            else:
                for buffers in self._reader.read_headers(file).stream(None, _CHUNK_BYTES):
                    yield [each.buffer for each in buffers]

    def _values(self, stored: list[Stored], start: int, stop: int) -> list[Array]:
        each = zip(stored, self._channels, self._signals, self._scales, strict=True)
        return [
            Column(numbers).read(
                start * signal.per_frame, stop * signal.per_frame, channel.raw_scale_factor * scale
            )
            + channel.raw_offset * scale
            for numbers, channel, signal, scale in each
        ]


def _starts_segment(event: Any) -> bool:
    """Files from before version 4 give a marker no type, so there its text has to tell."""
    if event.type_code:
        return bool(event.type_code == _APPEND)
    return bool(_SEGMENT.match(event.text))


def _name(event: Any) -> str:
    has_type = event.type not in ("None", "Unknown")  # bioread's words for having none
    return str(event.text.strip() or (event.type if has_type else "marker"))
