"""The belt of a BIDS run, which has a file of its own if its rate is not the ECG's."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from dsp import Array, InputError
from replay_tools.readers.checks import reading
from replay_tools.readers.separate_belt import with_belt_column
from replay_tools.readers.text.dialects.bids import Sidecar, read_sidecar, same_run
from replay_tools.readers.text.layout import Layout
from replay_tools.readers.text.lines import first_lines
from replay_tools.readers.text.recording import TextRecording
from replay_tools.recording import Recording
from streamer.belt.choice import Sender, choose_belt_stream, with_belt_stream
from streamer.contracts import Block
from streamer.device import NO_OPTIONS
from streamer.notices import NoticeLog

log = NoticeLog(__name__)


def with_bids_belt(path: Path, ecg: Recording, resp: str | None) -> Recording:
    """The recording with the breathing from another file of its run, if one is to be taken."""
    files = same_run(path)
    if not files or (own := read_sidecar(path)) is None:
        return ecg
    others = [found for file, label in files.items() if (found := _described(file, label))]
    sender = Sender(path.name, "", ecg.info.fs, ecg.info.channels, ecg.info.types)
    choice = choose_belt_stream(str(path), sender, [each for each, _, _ in others], resp)
    if choice is None:
        return ecg
    _, file, sidecar = others[choice[0]]
    try:
        with reading(file):
            shape = sidecar.shape(file, first_lines(file))
            layout = Layout(shape, [sidecar.signals[choice[1]]], fs=sidecar.fs)
            belt = TextRecording(file, layout, NO_OPTIONS)
    except InputError as error:
        if resp:
            raise
        log.warning("the belt is not used, since %s", error)
        return ecg
    return _WithBelt(ecg, belt, file, sidecar.start_time - own.start_time)


def _described(file: Path, label: str) -> tuple[Sender, Path, Sidecar] | None:
    try:
        if (sidecar := read_sidecar(file)) is None:
            raise InputError("no JSON file describes it")
        if not 0 < sidecar.fs < np.inf:
            raise InputError(f"its SamplingFrequency is {sidecar.fs:g}")
    except InputError as error:
        log.warning("%s is not searched for a belt, since %s", file, error)
        return None
    names = tuple(column.name for column in sidecar.signals)
    sender = Sender(label, "", sidecar.fs, names, source_id=file.name)
    # A run is one person's, so a second ECG is no rival for the belt.
    return None if sender.has_ecg else (sender, file, sidecar)


class _WithBelt(Recording):
    """`later_s` is how long after the ECG the belt starts."""

    def __init__(self, ecg: Recording, belt: Recording, file: Path, later_s: float) -> None:
        self._ecg, self._belt, self._file, self._later_s = ecg, belt, file, later_s
        self.info = with_belt_stream(ecg.info, file.name, "aligned by each file's StartTime")
        self.rows, self.markers = ecg.rows, ecg.markers

    def blocks(self) -> Iterator[Block]:
        belt = ((t + self._later_s, block.samples[:, 0]) for block, t in _timed(self._belt))
        return with_belt_column(_timed(self._ecg), belt, f"the belt in {self._file}")


def _timed(recording: Recording) -> Iterator[tuple[Block, Array]]:
    for block in recording.blocks():
        yield block, (block.index + np.arange(len(block.samples))) / recording.info.fs
