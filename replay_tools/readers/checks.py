"""Limits and checks that the readers share."""

import logging
import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from pathlib import Path

import numpy as np

from dsp import Array, InputError
from streamer.contracts import Block
from streamer.device import NO_UNIT, Device
from streamer.limits import MAX_GAP_S

log = logging.getLogger(__name__)

MAX_DAYS = 366
MAX_MARKERS = 10_000
LONGEST_OUTAGE_S = 30 * 86400  # a longer step is a damaged timestamp


def check_size(path: Path, what: str, claimed: float, limit: int) -> None:
    """Refuse a size that no real recording has, before anything is allocated for it."""
    if not 0 <= claimed <= limit:
        raise InputError(
            f"{path} claims {claimed:g} {what}, and the limit is {limit}; check its header"
        )


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Put the system's refusals in our words."""
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot read {path} ({error.strerror}); check the file") from error


def decode(text: bytes) -> str:
    """Headers should be ASCII, but a micro sign comes in UTF-8 or in Latin-1."""
    try:
        return text.decode("utf-8-sig")
    except UnicodeDecodeError:
        return text.decode("latin-1")


def describe(
    path: Path, device: Device, names: Sequence[str], units: Sequence[str]
) -> tuple[tuple[str, ...], Array]:
    """The channels' names, and the factors that bring their ECG to microvolts."""
    channels = device.name(path, names)
    if device.lacks_unit(channels, units):
        log.warning("%s %s", path, NO_UNIT)
    return channels, device.scales(channels, units)


def first_markers(
    path: Path, markers: Iterable[tuple[float, str]]
) -> tuple[tuple[float, str], ...]:
    """At most MAX_MARKERS of them, in order of time."""
    kept = list(islice(markers, MAX_MARKERS + 1))
    if len(kept) > MAX_MARKERS:
        log.warning("%s holds over %d markers; passing over the rest", path, MAX_MARKERS)
    return tuple(sorted(kept[:MAX_MARKERS], key=lambda marker: marker[0]))


def numbered(numbers: Array, samples: Array) -> Iterator[Block]:
    """Rows with rising sample numbers, as a block for each stretch without a gap."""
    starts = np.flatnonzero(np.diff(numbers, prepend=-math.inf) != 1)
    for start, rows in zip(starts, np.split(samples, starts[1:]), strict=True):
        yield Block(int(numbers[start]), rows)


def unbroken(path: Path, blocks: Iterable[Block], fs: float) -> Iterator[Block]:
    """Keep a recording one run from index 0, with a missing row wherever a bed would end it."""
    end, longest_gap = 0, max(1, math.floor(min(MAX_GAP_S * fs, 2**62)))
    for block in blocks:
        if not end <= block.index < end + LONGEST_OUTAGE_S * fs:
            log.warning("%s has a damaged time after %g s; reading up to there", path, end / fs)
            return
        for bridge in range(end + longest_gap if end else 0, block.index, longest_gap):
            yield Block(bridge, np.full((1, block.samples.shape[1]), np.nan))
        yield block
        end = block.index + len(block.samples)
