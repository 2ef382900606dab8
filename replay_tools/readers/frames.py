"""Formats that store frames, each with a fixed number of samples of every signal."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import compress
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from dsp import Array, InputError
from dsp.ecg.channels import MIN_WAVEFORM_HZ, SLOW_TYPE
from replay_tools.readers.checks import check_size, reading, unbroken
from replay_tools.recording import Recording
from streamer.contracts import Block, StreamInfo
from streamer.device import DeviceOptions
from streamer.notices import NoticeLog

log = NoticeLog(__name__)

CHUNK_VALUES = 2**18
MAX_FRAME_VALUES = 2**23


@dataclass(frozen=True, slots=True)
class Signal:
    """One channel. Its value in `unit` is (stored number - baseline) / gain.

    Attributes:
        invalid: The stored number that marks a missing sample.
    """

    name: str
    unit: str
    per_frame: int = 1
    gain: float = 1.0
    baseline: float = 0.0
    invalid: int | None = None

    def physical(self, stored: NDArray[np.integer], scale: float) -> Array:
        """The values of stored numbers times `scale`, flat, with NaN for the missing."""
        values = stored.astype(np.float64).ravel()
        if self.invalid is not None:
            values[values == self.invalid] = np.nan
        if self.baseline:
            values -= self.baseline
        values /= self.gain
        values *= scale
        return values


@dataclass(frozen=True, slots=True)
class Chunk:
    """Whole frames: the first one's row in the recording, and each signal at its own rate."""

    index: int
    rows: int
    signals: Sequence[Array]


def _after_midnight_s(clock: str) -> int:
    found = re.match(r"([01]?\d|2[0-3])[:.]([0-5]?\d)[:.]([0-5]?\d)(?!\d)", clock)
    return 3600 * int(found[1]) + 60 * int(found[2]) + int(found[3]) if found else 0


class Framed(Recording):
    """Brings every signal to the rate of the fastest ECG lead. A reader supplies `_chunks`.

    These formats give a date with no time zone, so their recordings are left undated.
    `start_clock` is the time of day as the header gives it, in hours, minutes and seconds.
    """

    def __init__(
        self,
        path: Path,
        device: DeviceOptions,
        signals: Sequence[Signal],
        frame_hz: float,
        frames: int,
        start_clock: str = "",
    ) -> None:
        self._path = path
        self._warnings: set[str] = set()
        channels = device.name(path, [signal.name for signal in signals])
        units = [signal.unit for signal in signals]
        # If all are slow, the rate is what is wrong.
        least = min(MIN_WAVEFORM_HZ, frame_hz * max(signal.per_frame for signal in signals))
        types = device.types([SLOW_TYPE if frame_hz * s.per_frame < least else "" for s in signals])
        self._scales = device.scales(channels, units, types)
        ecg = list(compress(signals, device.leads(channels, types)))
        leads = [signal.per_frame for signal in ecg]
        self._frame_rows = max(leads or [signal.per_frame for signal in signals])
        frame_values = sum(max(signal.per_frame, self._frame_rows) for signal in signals)
        check_size(path, "values in one frame", frame_values, MAX_FRAME_VALUES)
        self._chunk_frames = max(1, CHUNK_VALUES // frame_values)
        fs = frame_hz * self._frame_rows
        if not 0 < fs < np.inf:
            raise InputError(f"{path} gives a rate of {fs:g} Hz; check that it is whole")
        if len(set(leads)) > 1:
            self._warn(f"has ECG leads at several rates; interpolating the slower to {fs:g} Hz")
        if device.fs not in (None, fs):
            self._warn(f"gives its own rate, {fs:g} Hz, which is used in place of --fs")
        if device.scale and (lead := next((each for each in ecg if each.gain != 1), None)):
            self._warn(
                f"is calibrated, so --scale multiplies its values and not its counts; for "
                f"{device.scale:g} uV in one count, give --scale {device.scale * lead.gain:g}"
            )
        self.info = StreamInfo(
            fs,
            channels,
            types=types,
            unitless=device.unitless(channels, units, types),
            start_clock_s=_after_midnight_s(start_clock),
        )
        self.rows = frames * self._frame_rows

    def blocks(self) -> Iterator[Block]:
        """The samples, with NaN for those marked as missing."""
        with reading(self._path):
            yield from unbroken(self._path, self._at_one_rate(), self.info.fs)

    def _chunks(self) -> Iterator[Chunk]:
        raise NotImplementedError

    def _spans(self, frames: int) -> Iterator[tuple[int, int]]:
        for start in range(0, frames, self._chunk_frames):
            yield start, min(start + self._chunk_frames, frames)

    def _warn(self, what: str) -> None:
        if what not in self._warnings:
            self._warnings.add(what)
            log.warning("%s %s", self._path, what)

    def _warn_cut_short(self) -> None:
        self._warn("was cut short or is damaged; reading what it holds")

    def _at_one_rate(self) -> Iterator[Block]:
        chunks = self._chunks()
        chunk = next(chunks, None)
        while chunk:
            following = next(chunks, None)
            after = following if following and following.index == chunk.index + chunk.rows else None
            samples = np.empty((chunk.rows, len(chunk.signals)), order="F")  # filled by column
            for column, values in enumerate(chunk.signals):
                beyond = after.signals[column][0] if after else np.nan
                samples[:, column] = _resampled(values, chunk.rows, beyond)
            yield Block(chunk.index, samples)
            chunk = following


def _resampled(values: Array, rows: int, beyond: float) -> Array:
    """Average a faster signal, and draw lines through a slower one, up to the sample `beyond`."""
    if len(values) == rows:
        return values
    before, part = np.divmod(np.arange(rows) * len(values), rows)
    if len(values) > rows:
        means: Array = np.add.reduceat(values, before) / np.diff(before, append=len(values))
        return means
    slopes = np.nan_to_num(np.diff(values, append=beyond))
    lines: Array = values[before] + slopes[before] * (part / rows)
    return lines
