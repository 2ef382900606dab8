"""Recordings whose channels are arrays, in memory or mapped from a file."""

import math
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any

import numpy as np

from dsp import Array, InputError
from replay_tools.readers.checks import LONGEST_OUTAGE_S, MAX_DAYS, check_size, parsing
from replay_tools.readers.frames import Chunk, Framed, Signal
from streamer.device import DeviceOptions
from streamer.limits import MAX_CHANNELS, MAX_NAME
from streamer.notices import NoticeLog

log = NoticeLog(__name__)

Stored = Any  # an array, a memory map or an HDF5 dataset: only the part that is sliced is read


@dataclass(frozen=True, slots=True)
class Column:
    """One channel of a stored array. Its values are (stored number + offset) * factor.

    Attributes:
        index: Where the channel is in the array, with None for the axis of time.
        span: Which part of that axis is the channel's, if not all.
    """

    array: Stored
    index: tuple[int | None, ...] = (None,)
    factor: float = 1.0
    offset: float = 0.0
    span: range | None = None

    def __len__(self) -> int:
        if self.span is not None:
            return len(self.span)
        return int(self.array.shape[self.index.index(None)])

    def part(self, start: int, stop: int) -> "Column":
        """The same channel, from one sample up to another."""
        return replace(self, span=self._places(start, stop))

    def _places(self, start: int, stop: int) -> range:
        return (range(len(self)) if self.span is None else self.span)[start:stop]

    def read(self, start: int, stop: int, scale: float = 1.0) -> Array:
        """These values times `scale`, with NaN for any that are infinite or beyond the end."""
        part = self._places(start, stop)
        where = tuple(slice(part.start, part.stop) if at is None else at for at in self.index)
        values, stored = np.full(stop - start, np.nan), self.array[where]
        with np.errstate(all="ignore"):
            values[: len(stored)] = stored
            values += self.offset
            values *= self.factor * scale
        values[np.isinf(values)] = np.nan
        return values


@dataclass(frozen=True, slots=True)
class Stretch:
    """Frames that were recorded without a pause.

    Attributes:
        clock_s: When it began, on any clock that the stretches share, or NaN.
    """

    frames: int
    columns: Sequence[Column]
    clock_s: float = math.nan


class ArrayRecording(Framed):
    """The pauses between the stretches become gaps."""

    def __init__(
        self,
        path: Path,
        device: DeviceOptions,
        signals: Sequence[Signal],
        frame_hz: float,
        stretches: Sequence[Stretch],
    ) -> None:
        check_size(path, "signals", len(signals), MAX_CHANNELS)
        self._stored_starts = [0, *accumulate(stretch.frames for stretch in stretches)]
        if not signals or not self._stored_starts[-1]:
            raise InputError(f"{path} holds no samples; choose another recording")
        if not 0 < frame_hz < math.inf:
            raise InputError(f"{path} gives no usable rate; check that it is whole")
        check_size(path, "days", self._stored_starts[-1] / frame_hz / 86400, MAX_DAYS)
        self._array_signals, self._stretches, self._frame_hz = signals, stretches, frame_hz
        self._starts = _starts(path, stretches, frame_hz)
        super().__init__(path, device, signals, frame_hz, self._starts[-1] + stretches[-1].frames)

    def start_s(self, stretch: int) -> float:
        """When a stretch begins in the recording."""
        return self._starts[stretch] / self._frame_hz

    def time_s(self, stored_frame: int) -> float:
        """The time of a frame that is counted as the file stores them, with no pauses."""
        stretch = min(bisect_right(self._stored_starts, stored_frame), len(self._starts)) - 1
        within = stored_frame - self._stored_starts[stretch]
        return self.start_s(stretch) + within / self._frame_hz

    def _chunks(self) -> Iterator[Chunk]:
        rows = self._frame_rows
        for first, stretch in zip(self._starts, self._stretches, strict=True):
            for start, stop in self._spans(stretch.frames):
                each = zip(self._array_signals, stretch.columns, self._scales, strict=True)
                with parsing(self._path, "an array of samples"):
                    values = [
                        c.read(start * s.per_frame, stop * s.per_frame, k) for s, c, k in each
                    ]
                yield Chunk((first + start) * rows, (stop - start) * rows, values)


def tidy(text: object) -> str:
    """A name or a unit from a file, fit to be shown."""
    return "".join(filter(str.isprintable, " ".join(str(text).split())))[:MAX_NAME]


def _starts(path: Path, stretches: Sequence[Stretch], frame_hz: float) -> list[int]:
    """Each stretch's first frame. A pause of unknown length is one missing frame."""
    starts, unknown = [0], False
    for before, stretch in pairwise(stretches):
        pause = (stretch.clock_s - before.clock_s) * frame_hz - before.frames
        known = -frame_hz < pause < LONGEST_OUTAGE_S * frame_hz  # clocks may keep whole seconds
        unknown |= not known
        starts.append(starts[-1] + before.frames + (max(0, round(pause)) if known else 1))
    if unknown:
        log.warning("%s has pauses of unknown length; each is closed up to a short gap", path)
    return starts
