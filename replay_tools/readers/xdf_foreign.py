"""The ECG, breathing and markers in the XDF files of other programs."""

import logging
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from dsp import Array, InputError
from dsp.ecg.channels import is_ecg, is_respiration
from replay_tools.readers.checks import describe, first_markers, numbered, reading, unbroken
from replay_tools.readers.timestamps import measure
from replay_tools.readers.timing import Timeline, true_rate
from replay_tools.readers.xdf_clock import RecorderClock
from replay_tools.readers.xdf_file import LATEST_STAMP_S, XdfFile, XdfStream
from replay_tools.recording import Recording
from streamer.contracts import Block, StreamInfo
from streamer.device import Device

log = logging.getLogger(__name__)

_PIECE_VALUES = 2**14
_BELT_GAP_S = 2.0


class ForeignXdf(Recording):
    """One stream's samples at their true rate, with another's breathing if it has none."""

    def __init__(self, path: Path, file: XdfFile, device: Device) -> None:
        self._path, self._file = path, file
        stream = _choose_ecg(path, file, device)
        names, units = zip(*_channels(stream), strict=True)
        channels, self._scales = describe(path, device, names, units)
        self._ecg = _Sampled(file, stream)
        if not self._ecg.timing.rows:
            raise InputError(f"{path} holds no samples; choose another recording")
        fs = true_rate(path, stream.fs, self._ecg.timing, device.fs)
        if self._ecg.timing.clock_jumps:
            log.warning("%s has timestamps that leap; assuming that nothing was lost there", path)
        self._belt = None if any(map(is_respiration, channels)) else _choose_belt(file, stream)
        self.info = StreamInfo(fs, (*channels, "Resp") if self._belt else channels)
        self.rows = self._ecg.timing.rows
        self.markers = tuple(self._placed(first_markers(path, self._markers(stream))))
        file.warn_if_cut_short(stream)

    def blocks(self) -> Iterator[Block]:
        """The samples, with gaps where the timestamps show that some were lost."""
        with reading(self._path):
            yield from unbroken(self._path, self._blocks(), self.info.fs)

    def _blocks(self) -> Iterator[Block]:
        belt = _Belt(*self._belt) if self._belt else None
        for numbers, times, values in self._ecg.pieces(self.info.fs):
            with np.errstate(over="ignore", invalid="ignore"):
                samples = values * self._scales
                if belt:
                    samples = np.column_stack([samples, belt.at(times)])
            yield from numbered(numbers, samples)

    def _markers(self, ecg: XdfStream) -> Iterator[tuple[float, str]]:
        for stream in self._file.streams.values():
            if stream is not ecg and _holds_markers(stream):
                clock = RecorderClock(stream.offsets)
                for stamp, text in self._file.texts(stream):
                    if abs(stamp) < LATEST_STAMP_S:
                        yield float(clock.convert(np.array([stamp]))[0]), text

    def _placed(self, markers: tuple[tuple[float, str], ...]) -> Iterator[tuple[float, str]]:
        """Each at the first sample that is not older, or that would have been but for a gap."""
        waiting, fs = list(markers[::-1]), self.info.fs
        for numbers, times, _ in self._ecg.pieces(fs) if waiting else ():
            while waiting and waiting[-1][0] <= times.max():
                t, text = waiting.pop()
                row = np.argmax(times >= t)
                yield max(0, int(numbers[row]) - math.floor((times[row] - t) * fs)) / fs, text
        if waiting:
            log.warning("%s has %d markers from after its ECG ends", self._path, len(waiting))


class _Sampled:
    """A stream of numbers, on the recorder's clock."""

    def __init__(self, file: XdfFile, stream: XdfStream) -> None:
        self._file, self._stream = file, stream
        self.timing = measure(stamps for stamps, _ in self._joined())

    def pieces(self, fs: float) -> Iterator[tuple[Array, Array, Array]]:
        """Sample numbers, times and values, without repeats."""
        timeline, newest = Timeline(self.timing, fs), -1.0
        for stamps, values in self._joined():
            numbers, times = timeline.place(stamps)
            new = numbers > np.maximum.accumulate(np.append(newest, numbers[:-1]))
            if new.any():
                newest = numbers[new][-1]
                yield numbers[new], times[new], values[new]

    def _joined(self) -> Iterator[tuple[Array, Array]]:
        """Recorders write a few samples at a time, which are too few to work on."""
        clock, pieces = RecorderClock(self._stream.offsets), self._file.numbers(self._stream)
        while True:
            batch, size = [], 0
            while size < _PIECE_VALUES and (piece := next(pieces, None)):
                batch.append(piece)
                size += piece[1].size
            if not batch:
                return
            stamps, values = map(np.concatenate, zip(*batch, strict=True))
            yield clock.convert(stamps), values


class _Belt:
    """A breathing signal from a stream of its own, read in step with the ECG."""

    def __init__(self, stream: _Sampled, column: int) -> None:
        pieces = stream.pieces(stream.timing.fs or 1.0)
        self._pieces = (np.stack([times, values[:, column]]) for _, times, values in pieces)
        self._held = np.empty((2, 0))

    def at(self, times: Array) -> Array:
        while not self._held.size or self._held[0, -1] < times[-1]:
            if (piece := next(self._pieces, None)) is None:
                break
            # Of all that is held, only the neighbours of the given times are needed.
            after = np.searchsorted(self._held[0], times)
            needed = np.unique(np.append(after - 1, after).clip(0, self._held.shape[1] - 1))
            self._held = np.hstack([self._held[:, needed], piece]) if self._held.size else piece
        known, values = self._held
        after = np.searchsorted(known, times).clip(0, len(known) - 1)
        apart = known[after] - known[(after - 1).clip(0)] > _BELT_GAP_S
        return np.where(apart, np.nan, np.interp(times, known, values, np.nan, np.nan))


def _holds_markers(stream: XdfStream) -> bool:
    return stream.fs == 0 and (stream.dtype is None or "marker" in stream.type.casefold())


def _channels(stream: XdfStream) -> list[tuple[str, str]]:
    """The name and unit of each channel."""
    described = [
        (channel.findtext("label") or channel.findtext("name"), channel.findtext("unit", ""))
        for channel in stream.xml.iterfind("desc/channels/channel")
    ]
    described += [(None, "")] * stream.width
    return [
        (name or f"{stream.type or 'channel'} {number}", unit)
        for number, (name, unit) in enumerate(described[: stream.width], 1)
    ]


def _sampled_streams(file: XdfFile) -> list[XdfStream]:
    streams = file.streams.values()
    return [s for s in streams if s.dtype and s.width and s.size and not _holds_markers(s)]


def _choose_ecg(path: Path, file: XdfFile, device: Device) -> XdfStream:
    """The stream asked for; or one of type ECG, then one with an ECG lead, then the largest."""
    sampled = _sampled_streams(file)
    if device.stream:
        found = [s for s in sampled if s.name.casefold() == device.stream.casefold()]
    else:
        found = [s for s in sampled if is_ecg(s.type) or any(is_ecg(n) for n, _ in _channels(s))]
        if not found and device.channels and len(sampled) == 1:
            found = sampled
    if not found:
        listed = "; ".join(map(_summary, file.streams.values())) or "none"
        what = f"samples in a stream {device.stream}" if device.stream else "ECG samples"
        raise InputError(
            f"{path} holds no {what} (its streams: {listed});"
            " if one is ECG, name it with --stream and its leads with --channels"
        )
    chosen = max(found, key=lambda stream: (is_ecg(stream.type), stream.size))
    if len(found) > 1:
        names = ", ".join(stream.name for stream in found)
        log.warning("%s holds ECG in %s; reading %s (see --stream)", path, names, chosen.name)
    return chosen


def _summary(stream: XdfStream) -> str:
    names = [name for name, _ in _channels(stream)]
    more = f" and {len(names) - 16} more" if len(names) > 16 else ""
    return f"{stream.name} with {', '.join(names[:16]) + more if stream.size else 'no samples'}"


def _choose_belt(file: XdfFile, ecg: XdfStream) -> tuple[_Sampled, int] | None:
    for stream in _sampled_streams(file):
        columns = [n for n, (name, _) in enumerate(_channels(stream)) if is_respiration(name)]
        if stream is not ecg and columns and (belt := _Sampled(file, stream)).timing.fs:
            return belt, columns[0]
    return None
