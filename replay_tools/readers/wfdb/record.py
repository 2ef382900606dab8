"""PhysioNet's WFDB records, of one segment or many."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from dsp import Array, InputError
from dsp.ecg.channels import is_ecg
from replay_tools.readers.frames import Chunk, Framed, Signal
from replay_tools.readers.wfdb.header import WfdbHeader, read_header
from replay_tools.readers.wfdb.signals import SignalFile
from streamer.device import NO_UNIT, DeviceOptions

_NOTHING = "~"  # as the name of a segment or a signal file


class WfdbRecord(Framed):
    """The first segment names the channels. One that a later segment lacks is NaN there."""

    def __init__(self, path: Path, device: DeviceOptions) -> None:
        self._path, self._device = path, device
        self._header = first = read_header(path)
        if first.segments:
            name = next((name for name, _ in first.segments if name != _NOTHING), _NOTHING)
            first = self._segment(name)
        frames = self._header.frames
        if not self._header.segments:
            held = max((file.frames for file in _files(first)), default=0)
            if not held:
                raise InputError(f"{path} holds no samples; check that its files are whole")
            frames = frames or held
        self._layout = self._signals(first)
        super().__init__(
            path, device, self._layout, first.frame_hz, frames or 0, self._header.start_clock
        )

    def _segment(self, name: str) -> WfdbHeader:
        path = self._path.with_name(f"{name}.hea")
        if not path.is_file():
            raise InputError(f"{self._path} needs {path.name}; put it in the same folder")
        segment = read_header(path)
        if segment.segments or segment.frame_hz != self._header.frame_hz:
            raise InputError(f"{path} does not fit as a segment of {self._path}; check its header")
        return segment

    def _signals(self, header: WfdbHeader) -> list[Signal]:
        """With a scale from the user, a signal that has no gain is taken as counts."""
        return [
            stored.signal
            if stored.calibrated or self._device.scale is None
            else replace(stored.signal, gain=1.0, unit="counts")
            for stored in header.signals
        ]

    def _chunks(self) -> Iterator[Chunk]:
        if not self._header.segments:
            yield from self._segment_chunks(self._header, 0, self._header.frames)
        first = 0
        for name, frames in self._header.segments:
            if name != _NOTHING and frames:
                try:
                    yield from self._segment_chunks(self._segment(name), first, frames)
                except InputError as error:
                    self._warn(f"has a gap in place of its segment {name}: {error}")
            first += frames

    def _segment_chunks(
        self, header: WfdbHeader, first: int, frames: int | None
    ) -> Iterator[Chunk]:
        files, signals, places = _files(header), self._signals(header), self._places(header)
        scales = self._segment_scales(header, places)
        frames = frames or max(file.frames for file in files)
        if any(file.has_more for file in files):
            self._warn("has more samples than its header says; reading as many as it says")
        for start, stop in self._spans(frames):
            stored = {
                column: numbers
                for file in files
                for column, numbers in zip(file.columns, file.read(start, stop), strict=True)
            }
            if any(file.frames < frames for file in files):
                self._warn_cut_short()
            stop = min(stop, max((file.frames for file in files), default=0))
            if stop <= start:
                return
            columns = [np.full(1, np.nan)] * len(self._layout)
            for column, numbers in stored.items():
                signal, place = signals[column], places[column]
                values = signal.physical(numbers, scales[place])
                if short := (stop - start) * signal.per_frame - len(values):
                    values = np.append(values, np.full(short, np.nan))
                columns[place] = values
            rows = self._frame_rows
            yield Chunk((first + start) * rows, (stop - start) * rows, columns)

    def _places(self, header: WfdbHeader) -> list[int]:
        """Where each of a segment's signals goes among the record's channels."""
        free: list[str | None] = [signal.name for signal in self._layout]
        places = []
        for stored in header.signals:
            if stored.signal.name not in free:
                raise InputError(f"the record has no channel {stored.signal.name}")
            places.append(free.index(stored.signal.name))
            free[places[-1]] = None
        return places

    def _segment_scales(self, header: WfdbHeader, places: list[int]) -> Array:
        """A segment may have units of its own."""
        usual = [signal.unit for signal in self._layout]
        units = usual.copy()
        for stored, signal, place in zip(
            header.signals, self._signals(header), places, strict=True
        ):
            units[place], name = signal.unit, self.info.channels[place]
            if not stored.calibrated and self._device.scale is None and is_ecg(name):
                self._warn(
                    f"gives no gain for {name}; amplitudes assume {signal.gain:g} counts per"
                    f" {signal.unit} unless you give --scale"
                )
        if units == usual:
            return self._scales
        if self._device.unitless(self.info.channels, units):
            self._warn(NO_UNIT)
        return self._device.scales(self.info.channels, units)


def _files(header: WfdbHeader) -> list[SignalFile]:
    names = dict.fromkeys(stored.file for stored in header.signals if stored.format)
    return [SignalFile(header, name) for name in names if name != _NOTHING]
