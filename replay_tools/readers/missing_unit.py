"""Give the ECG of a file that states no unit the one that its size shows."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from dsp.core.signals import MAX_FS, MIN_FS
from replay_tools.recording import Recording
from streamer.contracts import Block
from streamer.device import NO_UNIT
from streamer.notices import NoticeLog
from streamer.units import UnitInference, inference_notice

log = NoticeLog(__name__)

_LONGEST_LOOK_S = 600


def with_inferred_unit(path: Path, recording: Recording) -> Recording:
    """The recording with its ECG in microvolts. A warning says what was assumed."""
    info = recording.info
    if not info.unitless or not MIN_FS <= info.fs <= MAX_FS:
        return recording
    inference = UnitInference(info.fs, len(info.channels), info.unitless)
    for block in recording.blocks():
        inference.watch(block.samples)
        if inference.unit or block.index > _LONGEST_LOOK_S * info.fs:
            break
    if inference.unit and inference.rescales:
        log.warning("%s %s", path, inference_notice(inference.unit))
        return _Rescaled(recording, inference)
    log.warning("%s %s", path, NO_UNIT)
    return recording


class _Rescaled(Recording):
    def __init__(self, recording: Recording, inference: UnitInference) -> None:
        self._recording, self._inference = recording, inference
        self.info, self.rows, self.session = recording.info, recording.rows, recording.session
        self.cues, self.markers = recording.cues, recording.markers

    def blocks(self) -> Iterator[Block]:
        for block in self._recording.blocks():
            yield replace(block, samples=self._inference.in_microvolts(block.samples))
