"""XDF files: fwave's own recordings, and the ECG and markers in those of other programs."""

import logging
import math
from collections.abc import Iterator
from pathlib import Path

import msgspec
import numpy as np

from dsp import Array, Cue, InputError
from dsp.channels import is_ecg
from replay_tools.readers.xdf_file import XdfFile, XdfStream
from replay_tools.recording import RecordedSession, Recording
from streamer.bed import MAX_GAP_S
from streamer.contracts import Block, StreamInfo
from streamer.lsl_numbering import Numbering
from streamer.units import microvolt_scales
from streamer.xdf import CUES_TYPE, VERSION, RunHeader

log = logging.getLogger(__name__)

_LONGEST_OUTAGE_S = 30 * 86400  # a longer step is a damaged timestamp


def open_xdf(path: Path) -> Recording:
    """Open the file's ECG. One that was cut short gives what it holds, with a warning."""
    try:
        file = XdfFile(path)
        own = [s for s in file.streams.values() if s.xml.find("desc/fwave/run") is not None]
        return _Own(path, file, own[0]) if own else _Foreign(path, file, _choose_ecg(path, file))
    except OSError as error:
        raise InputError(f"cannot read {path} ({error.strerror}); check the file") from error


class _Xdf(Recording):
    def __init__(self, path: Path, file: XdfFile, ecg: XdfStream) -> None:
        self._path, self._file, self._ecg = path, file, ecg
        self._warned = False
        self._warn_if_cut_short()

    def _pieces(self) -> Iterator[tuple[Array, Array]]:
        try:
            yield from self._file.numbers(self._ecg)
        except OSError as error:
            raise InputError(f"cannot read {self._path} ({error.strerror}); check it") from error
        self._warn_if_cut_short()

    def _warn_if_cut_short(self) -> None:
        if not self._warned and (self._file.damaged or not self._ecg.closed):
            self._warned = True
            log.warning("%s was cut short or is damaged; reading what it holds", self._path)


class _Own(_Xdf):
    """Timestamps are sample numbers over the rate, and the cues say all that the markers do."""

    def __init__(self, path: Path, file: XdfFile, ecg: XdfStream) -> None:
        if (version := ecg.xml.findtext("desc/fwave/version")) != str(VERSION):
            raise InputError(f"{path} is a version {version} recording; upgrade fwave to read it")
        streams = [stream for stream in file.streams.values() if stream.type == CUES_TYPE]
        texts = [text for stream in streams for _, text in file.texts(stream)]
        try:
            run = msgspec.json.decode(ecg.xml.findtext("desc/fwave/run", ""), type=RunHeader)
            self.cues = tuple(msgspec.json.decode(text, type=Cue) for text in texts)
        except msgspec.DecodeError as error:
            raise InputError(
                f"cannot read the session in {path} ({error}); use the fwave that recorded it"
            ) from error
        self.info = StreamInfo(run.fs, run.channels, run.start_time)
        self.session = RecordedSession(bed=run.bed, settings=run.settings, protocol=run.protocol)
        super().__init__(path, file, ecg)

    def blocks(self) -> Iterator[Block]:
        """The samples under their numbers in the live run."""
        fs, end = self.info.fs, 0
        missing = np.full((1, len(self.info.channels)), np.nan)
        longest_gap = math.floor(MAX_GAP_S * fs)
        for stamps, values in self._pieces():
            numbers = np.rint(stamps * fs)
            starts = np.flatnonzero(np.diff(numbers, prepend=-math.inf) != 1)
            for start, rows in zip(starts, np.split(values, starts[1:]), strict=True):
                if not end <= numbers[start] < end + _LONGEST_OUTAGE_S * fs:
                    self._file.damaged = True
                    self._warn_if_cut_short()
                    return
                index = int(numbers[start])
                # A full disk can take a run's start, or more than a bed accepts as one gap.
                for bridge in range(end + longest_gap if end else 0, index, longest_gap):
                    yield Block(bridge, missing)
                yield Block(index, rows)
                end = index + len(rows)


class _Foreign(_Xdf):
    """Samples are numbered as they would be from a live LSL stream."""

    def __init__(self, path: Path, file: XdfFile, ecg: XdfStream) -> None:
        super().__init__(path, file, ecg)
        names, units = zip(*_channels(ecg), strict=True)
        if any(is_ecg(name) and not unit for name, unit in zip(names, units, strict=True)):
            log.warning("%s gives no unit; taking it as microvolts", path)
        self._scales = microvolt_scales(names, [unit or "uV" for unit in units])
        self.info = StreamInfo(ecg.fs, names)
        self.markers = tuple(self._placed_markers())

    def blocks(self) -> Iterator[Block]:
        """The samples, with a jump in the timestamps as a gap."""
        numbering = Numbering(self.info.fs)
        for stamps, values in self._pieces():
            yield from numbering.blocks(values * self._scales, stamps)

    def _placed_markers(self) -> Iterator[tuple[float, str]]:
        """Each at the first sample that is not older, since the declared rate may be off."""
        waiting = [
            (stamp + (stream.offset_s or 0) - (self._ecg.offset_s or 0), text)
            for stream in self._file.streams.values()
            if stream is not self._ecg and _holds_markers(stream)
            for stamp, text in self._file.texts(stream)
            if math.isfinite(stamp)
        ]
        waiting = sorted(waiting, key=lambda marker: marker[0])[::-1]
        numbering = Numbering(self.info.fs)
        for stamps, values in self._pieces():
            if not waiting:
                return
            blocks = numbering.blocks(values, stamps)
            numbers = np.concatenate([b.index + np.arange(len(b.samples)) for b in blocks])
            while waiting and waiting[-1][0] <= stamps[-1]:
                stamp, text = waiting.pop()
                yield int(numbers[np.argmax(stamps >= stamp)]) / self.info.fs, text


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


def _choose_ecg(path: Path, file: XdfFile) -> XdfStream:
    """A stream of type ECG before one with ECG among its channels, and then the largest."""
    found = [
        stream
        for stream in file.streams.values()
        if stream.dtype and stream.width and stream.size and 0 < stream.fs < math.inf
        if is_ecg(stream.type) or any(is_ecg(name) for name, _ in _channels(stream))
    ]
    if not found:
        listed = ", ".join(f"{s.name} ({s.type})" for s in file.streams.values()) or "none"
        raise InputError(
            f"{path} holds no ECG samples (its streams: {listed}); choose another recording"
        )
    chosen = max(found, key=lambda stream: (is_ecg(stream.type), stream.size))
    if len(found) > 1:
        log.warning("%s holds %d ECG streams; reading %s", path, len(found), chosen.name)
    return chosen
