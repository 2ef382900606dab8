"""What the recorder and the XDF reader agree on. The format: https://github.com/sccn/xdf."""

from datetime import datetime
from enum import IntEnum

import msgspec

from dsp import Protocol, Settings
from streamer.contracts import Belt, Origin

MAGIC = b"XDF:"
VERSION = 1  # of what fwave puts in an XDF file
CUES_TYPE = "fwave-cues"
BELT_TYPE = "Respiration"


class Tag(IntEnum):
    """The kinds of chunk."""

    FILE_HEADER = 1
    STREAM_HEADER = 2
    SAMPLES = 3
    CLOCK_OFFSET = 4
    BOUNDARY = 5
    STREAM_FOOTER = 6


class RunHeader(msgspec.Struct, frozen=True, kw_only=True):
    """Kept as JSON in the ECG stream's `desc/fwave/run`, since XML cannot hold every name."""

    bed: str
    fs: float
    channels: tuple[str, ...]
    start_time: datetime | None
    settings: Settings
    protocol: Protocol | None
    # The first release wrote none of these.
    patient: str | None = None
    origin: Origin | None = None
    software: str | None = None
    types: tuple[str, ...] = ()  # ECG for each channel that was analysed as a lead
    belt: Belt | None = None
