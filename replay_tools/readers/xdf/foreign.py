"""The ECG, breathing and markers in the XDF files of other programs."""

import logging
import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dsp import Array, InputError
from dsp.ecg.channels import channel_types, is_ecg, is_respiration, lead_columns
from replay_tools.readers.checks import first_markers, reading, unbroken
from replay_tools.readers.xdf.clock import RecorderClock
from replay_tools.readers.xdf.container import LATEST_STAMP_S, XdfFile, XdfStream
from replay_tools.recording import Recording
from streamer.contracts import Block, StreamInfo
from streamer.device import DeviceOptions
from streamer.markers import is_marker_stream
from streamer.timing.gaps import CATCH_UP_S
from streamer.timing.recorded import RecordedStream
from streamer.units import scaling_factor

log = logging.getLogger(__name__)

_BELT_GAP_S = 2.0
_PIECE_VALUES = 2**14


class ForeignXdf(Recording):
    """One stream's samples at their true rate, with another's breathing if it has none."""

    def __init__(self, path: Path, file: XdfFile, device: DeviceOptions) -> None:
        self._path, self._file = path, file
        stream = _choose_ecg(path, file, device)
        if next(file.numbers(stream), None) is None:
            raise InputError(f"{path} holds no samples; choose another recording")
        described = _Channels.of(stream)
        channels, types = device.name(path, described.names), device.types(described.types)
        unitless = device.unitless(channels, described.units, types)
        self._scales = device.scales(channels, described.units, types)
        for column, is_lead in enumerate(device.leads(channels, types)):
            if not (is_lead and device.scale):  # --scale is for each count, in place of the factor
                self._scales[column] *= scaling_factor(
                    path, described.factors[column], is_lead=is_lead
                )
        self._stream = stream
        self._ecg = _timed(str(path), file, stream, _declared(stream), device.fs, log.warning)
        has_breathing = any(map(is_respiration, (*channels, *types)))
        self._belt = None if has_breathing else _choose_belt(file, stream)
        if self._belt:
            channels, types = (*channels, "Resp"), (*types, "") if types else ()
        self.info = StreamInfo(self._ecg.fs, channels, types=types, unitless=unitless)
        self.rows = stream.rows
        self.markers = self._placed(first_markers(path, self._markers(stream)))
        file.warn_if_cut_short(stream)

    def blocks(self) -> Iterator[Block]:
        """The samples, with gaps where the timestamps show that some were lost."""
        with reading(self._path):
            yield from unbroken(self._path, self._blocks(), self.info.fs)
        self._file.warn_if_cut_short(self._stream)

    def _blocks(self) -> Iterator[Block]:
        belt = _Belt(*self._belt) if self._belt else None
        for number, times, values in _pieces(self._ecg):
            with np.errstate(over="ignore", invalid="ignore"):
                samples = values * self._scales
                if belt:
                    samples = np.column_stack([samples, belt.at(times)])
            yield Block(number, samples)

    def _markers(self, ecg: XdfStream) -> Iterator[tuple[float, str]]:
        for stream in self._file.streams.values():
            if stream is not ecg and _holds_markers(stream):
                clock = RecorderClock(stream.offsets)
                for stamp, text in self._file.texts(stream):
                    if text and abs(stamp) < LATEST_STAMP_S:
                        yield float(clock.convert(np.array([stamp]))[0]), text

    def _placed(self, markers: tuple[tuple[float, str], ...]) -> tuple[tuple[float, str], ...]:
        """Each at the first sample that is not older, or that would have been but for a gap."""
        waiting, fs = list(markers[::-1]), self.info.fs
        placed, end, last_s = [], 0, -math.inf
        for number, times, _ in _pieces(self._ecg) if waiting else ():
            while waiting and waiting[-1][0] <= times.max():
                t, text = waiting.pop()
                row = int(np.argmax(times >= t))
                before, before_s = (number + row - 1, times[row - 1]) if row else (end - 1, last_s)
                # From the nearer sample, since the ECG's clock may have leapt between the two.
                if t - before_s < times[row] - t:
                    placed.append((before + math.ceil((t - before_s) * fs), text))
                else:
                    back = math.floor((times[row] - t) * fs)
                    placed.append((max(before + 1, number + row - back), text))
            end, last_s = number + len(times), times[-1]
        within = [(number / fs, text) for number, text in placed if number < end]
        if late := len(markers) - len(within):
            log.warning("%s has %d markers from after its ECG ends", self._path, late)
        return tuple(sorted(within, key=lambda marker: marker[0]))


class _Belt:
    """A breathing signal from a stream of its own, read in step with the ECG."""

    def __init__(self, stream: RecordedStream, column: int) -> None:
        self._pieces = (np.stack([times, rows[:, column]]) for _, times, rows in _pieces(stream))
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


@dataclass(frozen=True, slots=True)
class _Channels:
    """What a stream's header says of each channel. `factors` bring counts to `units`."""

    names: tuple[str, ...]
    units: tuple[str, ...]
    types: tuple[str, ...]
    factors: tuple[str, ...]

    @classmethod
    def of(cls, stream: XdfStream) -> "_Channels":
        described = stream.xml.findall("desc/channels/channel")[: stream.width]

        def each(field: str) -> tuple[str, ...]:
            stated = [channel.findtext(field, "").strip() for channel in described]
            return (*stated, *[""] * (stream.width - len(stated)))

        names = tuple(
            label or name or f"{stream.type or 'channel'} {number}"
            for number, (label, name) in enumerate(zip(each("label"), each("name"), strict=True), 1)
        )
        types = channel_types(names, each("type"), stream.type)
        return cls(names, each("unit"), types, each("scaling_factor"))


def _holds_markers(stream: XdfStream) -> bool:
    return is_marker_stream(stream.type, stream.fs, is_text=stream.dtype is None)


def _holds_ecg(stream: XdfStream, lead: str | None) -> bool:
    channels = _Channels.of(stream)
    return is_ecg(stream.type) or bool(lead_columns(channels.names, lead, channels.types))


def _sampled_streams(file: XdfFile) -> list[XdfStream]:
    streams = file.streams.values()
    return [s for s in streams if s.dtype and s.width and s.size and not _holds_markers(s)]


def _choose_ecg(path: Path, file: XdfFile, device: DeviceOptions) -> XdfStream:
    """The stream asked for; or one of type ECG, then one with an ECG lead, then the largest."""
    sampled = _sampled_streams(file)
    if device.stream:
        found = [s for s in sampled if s.name.casefold() == device.stream.casefold()]
    else:
        found = [s for s in sampled if _holds_ecg(s, None)]
        found = found or [s for s in sampled if _holds_ecg(s, device.lead)]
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
    names = _Channels.of(stream).names
    more = f" and {len(names) - 16} more" if len(names) > 16 else ""
    return f"{stream.name} with {', '.join(names[:16]) + more if stream.size else 'no samples'}"


def _choose_belt(file: XdfFile, ecg: XdfStream) -> tuple[RecordedStream, int] | None:
    for stream in _sampled_streams(file):
        channels = _Channels.of(stream)
        labels = enumerate(zip(channels.names, channels.types, strict=True))
        columns = [column for column, label in labels if any(map(is_respiration, label))]
        if stream is not ecg and columns:
            # Breathing with no clear rate must not cost the ECG.
            for declared in (_declared(stream), None):
                with suppress(InputError):
                    belt = _timed(stream.name, file, stream, declared, None, log.debug)
                    if belt.has_clock:
                        return belt, columns[0]
    return None


def _declared(stream: XdfStream) -> float | None:
    return stream.fs if 0 < stream.period_s < math.inf else None


def _timed(
    origin: str,
    file: XdfFile,
    stream: XdfStream,
    declared: float | None,
    given: float | None,
    warn: Callable[[str], None],
) -> RecordedStream:
    """Each sample is known by its timestamp, on the recorder's clock."""

    def read() -> Iterator[tuple[Array, Array]]:
        clock, pieces = RecorderClock(stream.offsets), file.numbers(stream)
        while True:  # recorders write a few samples at a time, which are too few to work on
            batch, size = [], 0
            while size < _PIECE_VALUES and (piece := next(pieces, None)):
                batch.append(piece)
                size += piece[1].size
            if not batch:
                return
            own_stamps, values = map(np.concatenate, zip(*batch, strict=True))
            stamps = clock.convert(own_stamps)
            yield np.column_stack([values, stamps]), stamps

    return RecordedStream(origin, read, declared=declared, given=given, warn=warn)


def _pieces(stream: RecordedStream) -> Iterator[tuple[int, Array, Array]]:
    """Stretches without a gap: the first number, times on the recorder's clock, and values."""
    for block in stream.blocks():
        yield block.index, _steadied(block.samples[:, -1], stream.fs), block.samples[:, :-1]


def _steadied(stamps: Array, fs: float) -> Array:
    """Without their jitter and single wild values, but with the steps of their clock."""
    elapsed_s = np.arange(len(stamps)) / fs
    origins = stamps - elapsed_s
    if np.ptp(origins) < CATCH_UP_S:
        return elapsed_s + float(origins.mean())
    parts = np.split(origins, np.flatnonzero(np.abs(np.diff(origins)) > CATCH_UP_S) + 1)
    usual_s = np.median(max(parts, key=len))
    steady = [np.median(part) if 1 < len(part) < len(origins) else usual_s for part in parts]
    times: Array = elapsed_s + np.repeat(steady, list(map(len, parts)))
    return times
