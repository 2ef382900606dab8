"""What passes between a ward and its workers: pickles, each after its length."""

import pickle
import struct
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsp import Cue, Protocol, Settings
from streamer.contracts import StreamInfo

LENGTH = struct.Struct("<I")


class Open(NamedTuple):
    """Start an Analyzer. It is not answered."""

    run: int
    bed: str
    info: StreamInfo
    settings: Settings
    protocol: Protocol | None


class Skip(NamedTuple):
    """So many rows were lost."""

    rows: int


class End(NamedTuple):
    """The run is over, after so many rows."""

    rows: int


Input = NDArray[np.float32] | Skip | End


class Ask(NamedTuple):
    """What has come since the last Ask. It is answered with the run's next result, or a Failure."""

    run: int
    cues: list[Cue]
    inputs: list[Input]


class Failure(NamedTuple):
    """The run's Analyzer raised, and is gone."""

    reason: str


def framed(message: object) -> bytes:
    """The message as it is sent."""
    body = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
    return LENGTH.pack(len(body)) + body
