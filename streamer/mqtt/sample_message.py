"""Samples as JSON, as they travel on `fwave/BED/ecg`."""

import struct
from itertools import chain, starmap
from typing import Annotated

import msgspec
import numpy as np

from dsp import Array
from streamer.contracts import Block, StreamInfo

MAX_INDEX = 2**53


class Message(msgspec.Struct, gc=False, omit_defaults=True):
    """The documented message, with every field in its place."""

    fs: Annotated[float, msgspec.Meta(gt=0)]
    channels: Annotated[tuple[str, ...], msgspec.Meta(min_length=1)]
    unit: str
    index: Annotated[int, msgspec.Meta(ge=0, le=MAX_INDEX)]
    samples: list[list[float | None]]
    replay: bool = False


_DECODER = msgspec.json.Decoder(Message)


def encode(info: StreamInfo, block: Block, *, replay: bool = False) -> bytes:
    """One message that carries each sample exactly to float32. A missing one becomes null."""
    exact = block.samples.astype(np.float32).astype(np.float64)
    short = exact.round(6)
    samples = np.where(short.astype(np.float32) == exact, short, exact).tolist()
    return msgspec.json.encode(Message(info.fs, info.channels, "uV", block.index, samples, replay))


def decode(payload: bytes) -> tuple[Message, Array] | None:
    """The message and its samples, or None if the payload is anything else."""
    try:
        message = _DECODER.decode(payload)
    except (ValueError, msgspec.DecodeError, RecursionError):
        return None
    width = len(message.channels)
    pack = struct.Struct(f"{width}d").pack
    try:
        # Twice as fast as NumPy's own ways, and it checks the length of each row.
        values = np.frombuffer(bytearray().join(starmap(pack, message.samples)))
    except struct.error:  # a null, or a row of another length
        if any(len(row) != width for row in message.samples):
            return None
        values = np.fromiter(chain.from_iterable(message.samples), np.float64)
    return message, values.reshape(-1, width)
