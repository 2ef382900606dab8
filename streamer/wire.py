"""Samples as JSON, as they travel on `fwave/BED/ecg`."""

from functools import lru_cache
from typing import Annotated

import msgspec
import numpy as np

from dsp import Array, InputError
from streamer.contracts import Block, StreamInfo
from streamer.units import microvolt_scales


class _Message(msgspec.Struct):
    fs: Annotated[float, msgspec.Meta(gt=0)]
    channels: Annotated[tuple[str, ...], msgspec.Meta(min_length=1)]
    unit: str
    index: Annotated[int, msgspec.Meta(ge=0, le=2**53)]
    samples: list[list[float | None]]


_DECODER = msgspec.json.Decoder(_Message)


def encode(info: StreamInfo, block: Block) -> bytes:
    """One message that carries each sample exactly to float32. A missing one becomes null."""
    exact = block.samples.astype(np.float32).astype(np.float64)
    short = exact.round(6)
    samples = np.where(short.astype(np.float32) == exact, short, exact).tolist()
    return msgspec.json.encode(_Message(info.fs, info.channels, "uV", block.index, samples))


def decode(payload: bytes | bytearray) -> tuple[StreamInfo, Block]:
    """Read one message, with its ECG in microvolts. Raises InputError if it is malformed."""
    try:
        message = _DECODER.decode(payload)
    except (ValueError, msgspec.DecodeError, RecursionError) as error:
        raise InputError(str(error)) from None
    width = len(message.channels)
    if not set(map(len, message.samples)) <= {width}:
        raise InputError(f"each row of samples must hold {width} values, one for each channel")
    samples = np.array(message.samples, dtype=np.float64).reshape(-1, width)
    with np.errstate(over="ignore"):
        samples *= _scales(message.channels, message.unit)
    return StreamInfo(message.fs, message.channels), Block(message.index, samples)


@lru_cache(maxsize=16)
def _scales(channels: tuple[str, ...], unit: str) -> Array:
    return microvolt_scales(channels, [unit] * len(channels))
