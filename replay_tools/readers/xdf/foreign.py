"""The ECG, breathing and markers in the XDF files of other programs."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dsp import Array, InputError
from dsp.ecg.channels import is_ecg, lead_columns
from replay_tools.readers.checks import first_markers, reading, unbroken
from replay_tools.readers.separate_belt import with_belt_column
from replay_tools.readers.xdf.container import XdfFile, XdfStream
from replay_tools.readers.xdf.markers import read_markers
from replay_tools.readers.xdf.signals import XdfSignal, joined_signals
from replay_tools.recording import Recording
from streamer.belt.choice import Sender, choose_belt_stream, with_belt_stream
from streamer.contracts import Block, Origin, StreamInfo
from streamer.device import DeviceOptions
from streamer.markers import Marker, is_marker_stream
from streamer.notices import NoticeLog
from streamer.timing.counter import may_count
from streamer.timing.gaps import CATCH_UP_S
from streamer.timing.recorded import RecordedStream
from streamer.timing.stamps import short_steps
from streamer.units import scaling_factor

log = NoticeLog(__name__)


class ForeignXdf(Recording):
    """One stream's samples at their true rate, with another's breathing if it has none."""

    def __init__(self, path: Path, file: XdfFile, device: DeviceOptions) -> None:
        self._path, self._file = path, file
        streams = file.streams.values()
        sampled = (s for s in streams if s.dtype and s.width and s.size and not _holds_markers(s))
        signals = joined_signals(file, sampled)
        ecg = self._signal = _choose_ecg(path, file, signals, device)
        if next(ecg.numbers(file), None) is None:
            raise InputError(f"{path} holds no samples; choose another recording")
        channels, types = device.name(path, ecg.sender.channels), device.types(ecg.sender.types)
        unitless = device.unitless(channels, ecg.units, types)
        self._scales = device.scales(channels, ecg.units, types)
        for column, is_lead in enumerate(device.leads(channels, types)):
            if not (is_lead and device.scale):  # --scale is for each count, in place of the factor
                self._scales[column] *= scaling_factor(path, ecg.factors[column], is_lead=is_lead)
        counter = next((n for n, name in enumerate(channels) if may_count(name)), None)
        self._ecg = _timed(
            str(path), file, ecg, ecg.sender.fs or None, device.fs, log.warning, counter
        )
        origin = Origin(stream=ecg.sender.name_among([each.sender for each in signals]))
        self.info = StreamInfo(self._ecg.fs, channels, None, origin, types, unitless)
        others = [each for each in signals if each is not ecg]
        named = replace(ecg.sender, channels=channels, types=types)
        self._belt = _open_belt(path, file, named, others, device.resp)
        if self._belt:
            self.info = with_belt_stream(self.info, self._belt.name, "aligned by its timestamps")
        if len(ecg.streams) > 1:
            log.warning(
                "%s holds the stream %s %d times, as after a restart; joining them by their times",
                *(path, ecg.sender.name, len(ecg.streams)),
            )
        self.rows = sum(stream.rows for stream in ecg.streams)
        markers = read_markers(file, filter(_holds_markers, streams))
        self.markers = self._placed(first_markers(path, markers))
        file.warn_if_cut_short(ecg.streams[-1])

    def blocks(self) -> Iterator[Block]:
        """The samples, with gaps where the timestamps show that some were lost."""
        with reading(self._path):
            yield from unbroken(self._path, self._blocks(), self.info.fs)
        self._file.warn_if_cut_short(self._signal.streams[-1])

    def _blocks(self) -> Iterator[Block]:
        if (belt := self._belt) is None:
            return (block for block, _ in self._scaled())
        pieces = ((times, rows[:, belt.column]) for _, times, rows in _pieces(belt.samples))
        return with_belt_column(self._scaled(), pieces, f"the belt {belt.name} in {self._path}")

    def _scaled(self) -> Iterator[tuple[Block, Array]]:
        for number, times, values in _pieces(self._ecg):
            with np.errstate(over="ignore", invalid="ignore"):
                samples = values * self._scales
            yield Block(number, samples), times

    def _placed(self, markers: tuple[Marker, ...]) -> tuple[Marker, ...]:
        """Each at the first sample that is not older, or that would have been but for a gap."""
        waiting, fs = list(markers[::-1]), self.info.fs
        placed, end, last_s = [], 0, -math.inf
        for number, times, _ in _pieces(self._ecg) if waiting else ():
            while waiting and (t := waiting[-1].onset_s) <= times.max():
                row = int(np.argmax(times >= t))
                before, before_s = (number + row - 1, times[row - 1]) if row else (end - 1, last_s)
                # From the nearer sample, since the ECG's clock may have leapt between the two.
                if t - before_s < times[row] - t:
                    at = before + math.ceil((t - before_s) * fs)
                else:
                    at = number + row - math.floor((times[row] - t) * fs)
                    at = max(before + 1, at) if before >= 0 else at
                placed.append(waiting.pop().at(at / fs))
            end, last_s = number + len(times), times[-1]
        placed += [each.at(float(end / fs + each.onset_s - last_s)) for each in waiting]
        if late := sum(marker.t >= end / fs for marker in placed):
            log.warning("%s has %d markers from after its ECG ends", self._path, late)
        return tuple(sorted(placed, key=lambda marker: marker.onset_s))


class _Belt(NamedTuple):
    name: str
    samples: RecordedStream
    column: int


def _holds_markers(stream: XdfStream) -> bool:
    return is_marker_stream(stream.type, stream.fs, is_text=stream.dtype is None)


def _choose_ecg(
    path: Path, file: XdfFile, signals: Sequence[XdfSignal], device: DeviceOptions
) -> XdfSignal:
    """The stream asked for; or one of type ECG, then one with an ECG lead, then the largest."""
    if device.stream:
        found = [s for s in signals if s.sender.is_called(device.stream)]
        found = [s for s in found if s.sender.has_ecg] or found  # a belt may have the same name
    else:
        found = [s for s in signals if s.sender.has_ecg]
        found = found or [
            s for s in signals if lead_columns(s.sender.channels, device.lead, s.sender.types)
        ]
        if not found and device.channels and len(signals) == 1:
            found = list(signals)
    if not found:
        listed = "; ".join(map(_summary, file.streams.values())) or "none"
        what = f"samples in a stream {device.stream}" if device.stream else "ECG samples"
        raise InputError(
            f"{path} holds no {what} (its streams: {listed});"
            " if one is ECG, name it with --stream and its leads with --channels"
        )
    chosen = max(found, key=lambda s: (is_ecg(s.sender.type), sum(x.size for x in s.streams)))
    if len(found) > 1:
        senders = [each.sender for each in found]
        names = ", ".join(sender.name_among(senders) for sender in senders)
        taken = chosen.sender.name_among(senders)
        log.warning("%s holds ECG in %s; reading %s (see --stream)", path, names, taken)
    return chosen


def _summary(stream: XdfStream) -> str:
    names = XdfSignal.of(stream).sender.channels
    more = f" and {len(names) - 16} more" if len(names) > 16 else ""
    return f"{stream.name} with {', '.join(names[:16]) + more if stream.size else 'no samples'}"


def _open_belt(
    path: Path, file: XdfFile, ecg: Sender, others: Sequence[XdfSignal], resp: str | None
) -> _Belt | None:
    senders = [_with_rate(file, each) for each in others]
    if (choice := choose_belt_stream(str(path), ecg, senders, resp)) is None:
        return None
    signal, column = others[choice[0]], choice[1]
    name = senders[choice[0]].name_among(senders)
    for declared in (signal.sender.fs or None, None):
        with suppress(InputError):  # breathing with no clear rate must not cost the ECG
            samples = _timed(name, file, signal, declared, None, log.debug)
            if samples.has_clock:
                return _Belt(name, samples, column)
    fault = f"the timestamps of the belt {name} in {path} do not show when it was sampled"
    if resp:
        raise InputError(f"{fault}; give --resp none")
    log.warning("%s, so the breathing comes from the ECG", fault)
    return None


def _with_rate(file: XdfFile, signal: XdfSignal) -> Sender:
    """If it declares no rate, its first timestamps show whether it is a waveform."""
    if signal.sender.fs or (first := next(signal.numbers(file), None)) is None:
        return signal.sender
    with np.errstate(over="ignore", invalid="ignore"):
        elapsed_s = float(short_steps(first[0]).sum())
    rate_hz = round(len(first[0]) / elapsed_s, 0) if elapsed_s > 0 else 0.0
    return replace(signal.sender, fs=rate_hz)


def _timed(
    origin: str,
    file: XdfFile,
    signal: XdfSignal,
    declared: float | None,
    given: float | None,
    warn: Callable[[str], None],
    counter: int | None = None,
) -> RecordedStream:
    """Each sample is known by its timestamp, on the recorder's clock."""

    def read() -> Iterator[tuple[Array, Array]]:
        for stamps, values in signal.numbers(file):
            yield np.column_stack([values, stamps]), stamps

    return RecordedStream(origin, read, declared=declared, given=given, warn=warn, counter=counter)


def _pieces(stream: RecordedStream) -> Iterator[tuple[int, Array, Array]]:
    """Stretches without a gap: the first number, times on the recorder's clock, and values."""
    for block in stream.blocks():
        stamps = block.samples[:, -1]
        if block.clock_s is not None:
            stamps = block.clock_s + np.arange(len(stamps)) / stream.fs
        yield block.index, _steadied(stamps, stream.fs), block.samples[:, :-1]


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
