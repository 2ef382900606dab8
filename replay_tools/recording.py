"""What every reader gives."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from dsp import Cue, Settings
from dsp import Protocol as BreathingProtocol
from streamer.contracts import Block, StreamInfo
from streamer.markers import Marker


@dataclass(frozen=True, slots=True)
class RecordedSession:
    """How the monitor that made a recording was set up, and whose session it was."""

    bed: str
    settings: Settings
    protocol: BreathingProtocol | None = None
    patient: str | None = None
    replay: bool = False  # whether that monitor was itself playing a recording or a simulation


class Recording(Protocol):
    """Samples that can be read at any pace. A reader that inherits this gets the defaults.

    Attributes:
        rows: About how many there are, if that is known before they are read.
        cues: What steered the session, if fwave recorded it.
        markers: Another program's markers, in order of time.
        session: None unless fwave recorded it.
        path: The file, if `open_recording` opened one.
        notices: What was warned of while it was opened.
    """

    info: StreamInfo
    rows: int | None = None
    cues: tuple[Cue, ...] = ()
    markers: tuple[Marker, ...] = ()
    session: RecordedSession | None = None
    path: Path | None = None
    notices: tuple[str, ...] = ()

    def blocks(self) -> Iterator[Block]:
        """The samples from index 0, in blocks of bounded size, with ECG in microvolts."""


def length_up_to(recording: Recording, wanted_s: float) -> float:
    """Its length, or `wanted_s` if it lasts that long. It reads ahead, since `rows` is a guess."""
    length_s = 0.0
    for block in recording.blocks():
        length_s = (block.index + len(block.samples)) / recording.info.fs
        if length_s >= wanted_s:
            return wanted_s
    return length_s
