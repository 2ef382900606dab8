"""Limits and checks that the readers share."""

import math
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from importlib import import_module
from itertools import islice
from pathlib import Path
from types import ModuleType
from typing import BinaryIO

import numpy as np

from dsp import Array, InputError
from streamer.contracts import Block
from streamer.limits import MAX_GAP_S
from streamer.markers import Marker
from streamer.notices import NoticeLog

log = NoticeLog(__name__)

MAX_DAYS = 366
MAX_MARKERS = 10_000
MAX_EXPANDED_BYTES = 2**30  # of a file that has to be unpacked into memory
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


@contextmanager
def parsing(path: Path, kind: str) -> Iterator[None]:
    """Refuse a file that a library fails on. Its own words may quote the file, so they are lost."""
    try:
        yield
    except (InputError, PermissionError):
        raise
    except Exception as error:  # the libraries raise all kinds, bare Exception included
        raise InputError(f"cannot read {path} as {kind}; check that it is whole") from error


def import_extra(path: Path, module: str, extra: str) -> ModuleType:
    """An optional library, or a refusal that says how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        library = module.partition(".")[0]
        raise InputError(
            f"reading {path} needs fwave's {extra} extra; add it with `pip install {library}`,"
            f" or with `pipx inject fwave {library}` if pipx installed fwave"
        ) from error


def check_expansion(path: Path, size_bytes: int, advice: str) -> None:
    """Refuse a file that would fill the memory when it is unpacked."""
    if size_bytes > MAX_EXPANDED_BYTES:
        limit = f"{MAX_EXPANDED_BYTES / 2**30:g} GiB"
        raise InputError(f"{path} expands to more than the limit of {limit}; {advice}")


def inflated_size(file: BinaryIO, length: int) -> int:
    """What the next `length` bytes of zlib data expand to, counted until it passes the limit."""
    inflater, size = zlib.decompressobj(), 0
    while size <= MAX_EXPANDED_BYTES and not inflater.eof:
        if not (data := file.read(max(0, min(length, 2**14)))):
            break
        length -= len(data)
        size += len(inflater.decompress(data))
    return size


def decode(text: bytes) -> str:
    """Headers should be ASCII, but a micro sign comes in UTF-8 or in Latin-1."""
    try:
        return text.decode("utf-8-sig")
    except UnicodeDecodeError:
        return text.decode("latin-1")


def first_markers(path: Path, markers: Iterable[Marker]) -> tuple[Marker, ...]:
    """At most MAX_MARKERS of them, in order of time."""
    kept = list(islice(markers, MAX_MARKERS + 1))
    if len(kept) > MAX_MARKERS:
        log.warning("%s holds over %d markers; passing over the rest", path, MAX_MARKERS)
    return tuple(sorted(kept[:MAX_MARKERS], key=lambda marker: marker.onset_s))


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
