"""XDF files, and among them fwave's own recordings."""

from collections.abc import Iterator
from pathlib import Path

import msgspec
import numpy as np

from dsp import Cue, InputError
from replay_tools.readers.checks import numbered, reading, unbroken
from replay_tools.readers.xdf_file import XdfFile, XdfStream
from replay_tools.readers.xdf_foreign import ForeignXdf
from replay_tools.recording import RecordedSession, Recording
from streamer.contracts import Block, StreamInfo
from streamer.device import Device
from streamer.xdf import CUES_TYPE, VERSION, RunHeader


def open_xdf(path: Path, device: Device) -> Recording:
    """Open the file's ECG. fwave's own recordings say everything, so `device` adds nothing."""
    file = XdfFile(path)
    own = [s for s in file.streams.values() if s.xml.find("desc/fwave/run") is not None]
    return _Own(path, file, own[0]) if own else ForeignXdf(path, file, device)


class _Own(Recording):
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
        if not (run.fs == ecg.fs and 0 < run.fs < 1e6 and len(run.channels) == ecg.width > 0):
            raise InputError(f"{path} has a header that contradicts itself; check that it is whole")
        self.info = StreamInfo(run.fs, run.channels, run.start_time)
        self.session = RecordedSession(bed=run.bed, settings=run.settings, protocol=run.protocol)
        self.rows = ecg.size // (9 + ecg.width * np.dtype(ecg.dtype).itemsize)
        self._path, self._file, self._ecg = path, file, ecg
        file.warn_if_cut_short(ecg)

    def blocks(self) -> Iterator[Block]:
        """The samples under their numbers in the live run, whose start a full disk can take."""
        with reading(self._path):
            yield from unbroken(self._path, self._blocks(), self.info.fs)
        self._file.warn_if_cut_short(self._ecg)

    def _blocks(self) -> Iterator[Block]:
        for stamps, values in self._file.numbers(self._ecg):
            yield from numbered(np.rint(stamps * self.info.fs), values)
