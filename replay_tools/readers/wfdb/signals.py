"""WFDB signal files. The common formats are decoded here, and the others by the library."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from dsp import InputError
from replay_tools.readers.wfdb.header import WfdbHeader

Stored = Sequence[NDArray[np.integer]]

# The type of each stored number, and what is added to it in the formats with no sign.
_PLAIN = {16: ("<i2", 0), 61: (">i2", 0), 32: ("<i4", 0), 80: ("u1", 2**7), 160: ("<u2", 2**15)}
DIRECT_FORMATS = (*_PLAIN, 24, 212)
# So many samples take so many bytes. FLAC is absent, since only decoding tells what it holds.
_PACKING = {8: (1, 1), 80: (1, 1), 16: (1, 2), 61: (1, 2), 160: (1, 2), 24: (1, 3), 32: (1, 4)}
_PACKING |= {212: (2, 3), 310: (3, 4), 311: (3, 4)}


class SignalFile:
    """The signals that share one file.

    Attributes:
        columns: Their positions in the header.
        frames: How many the file holds, up to the number that the header claims.
    """

    def __init__(self, header: WfdbHeader, name: str) -> None:
        self._header = header
        self._path = header.path.parent / name
        self.columns = [n for n, stored in enumerate(header.signals) if stored.file == name]
        self._signals = [header.signals[n] for n in self.columns]
        self._format, self._offset = self._signals[0].format, self._signals[0].offset
        self._frame_values = sum(stored.signal.per_frame for stored in self._signals)
        self._whole: Stored | None = None
        if not self._path.is_file():
            where = "at that path from the header" if "/" in name else "in the same folder"
            raise InputError(f"{header.path} needs {name}; put it {where}")
        if self._format not in DIRECT_FORMATS and any("/" in s.file for s in header.signals):
            raise InputError(
                f"{header.path} is in format {self._format}, which cannot be read from a subfolder;"
                " move its signal files beside it, and leave only their names in the header"
            )
        if any(stored.format != self._format for stored in self._signals):
            raise InputError(f"{header.path} gives {name} several formats; check its header")
        self._held = self.frames = header.frames or 0
        if self._format in _PACKING:
            samples, size = _PACKING[self._format]
            values = max(0, self._path.stat().st_size - self._offset) * samples // size
            self._held = values // self._frame_values
            self.frames = min(self._held, header.frames or self._held)
        self.has_more = self._held > self.frames + max(1, *(s.skew for s in self._signals))

    def read(self, start: int, stop: int) -> Stored:
        """Each signal's stored numbers in these frames, or in as many as can be read."""
        if start >= (stop := min(stop, self.frames)):
            return [np.empty(0, np.int16) for _ in self.columns]
        if self._format in DIRECT_FORMATS:
            return self._decode(start, stop)
        try:
            return self._from_library(start, stop)
        except Exception as error:  # the library raises all kinds, bare Exception included
            self.frames = self._readable_until(start, stop)
            if not self.frames:
                raise InputError(
                    f"cannot read {self._path} as WFDB; check that its files are whole"
                ) from error
            return self.read(start, stop)

    def _decode(self, start: int, stop: int) -> Stored:
        beyond = min(stop + max(stored.skew for stored in self._signals), self._held)
        first, count = start * self._frame_values, (beyond - start) * self._frame_values
        values: NDArray[np.integer]
        if self._format in _PLAIN:
            kind, added = _PLAIN[self._format]
            at = self._offset + np.dtype(kind).itemsize * first
            values = np.fromfile(self._path, kind, count, offset=at)
            if added:
                values = values.astype(np.int32) - added
        elif self._format == 24:
            values = _unpack_24(self._path, self._offset + 3 * first, count)
        else:
            values = _unpack_212(self._path, self._offset, first, count)
        frames = values[: len(values) - len(values) % self._frame_values]
        frames, signals, end = frames.reshape(-1, self._frame_values), [], 0
        for stored in self._signals:
            where = slice(end, end := end + stored.signal.per_frame)
            signals.append(frames[stored.skew : stored.skew + stop - start, where])
        return signals

    def _from_library(self, start: int, stop: int) -> Stored:
        # It cannot seek without a length, nor in format 8, which stores differences.
        if self._header.frames and self._format != 8:
            return self._record(start, stop)
        if self._whole is None:
            self._whole = self._record(0, self.frames if self._header.frames else None)
        sizes = (stored.signal.per_frame for stored in self._signals)
        return [x[start * n : stop * n] for x, n in zip(self._whole, sizes, strict=True)]

    def _record(self, start: int, stop: int | None) -> Stored:
        import wfdb  # brings in pandas, which the common formats should not wait for

        name = str(self._header.path.absolute().with_suffix(""))
        record = wfdb.rdrecord(name, start, stop, self.columns, physical=False, smooth_frames=False)
        return list(record.e_d_signal)

    def _readable_until(self, good: int, bad: int) -> int:
        while bad - good > 1:
            middle = (good + bad) // 2
            try:
                self._from_library(good, middle)
                good = middle
            except Exception:
                bad = middle
        return good


def _unpack_24(path: Path, offset: int, count: int) -> NDArray[np.int32]:
    data = np.fromfile(path, np.uint8, 3 * count, offset=offset)
    low, middle, high = data[: len(data) // 3 * 3].astype(np.int32).reshape(-1, 3).T
    values: NDArray[np.int32] = (low << 8 | middle << 16 | high << 24) >> 8
    return values


def _unpack_212(path: Path, offset: int, first: int, count: int) -> NDArray[np.int16]:
    """Two 12-bit numbers share three bytes, with the high bits of both in the middle one."""
    pair, odd = divmod(first, 2)
    data = np.fromfile(path, np.uint8, (count + odd + 1) // 2 * 3, offset=offset + 3 * pair)
    low, high, second_low = np.pad(data, (0, -len(data) % 3)).astype(np.int16).reshape(-1, 3).T
    values = np.column_stack([low | (high & 15) << 8, second_low | (high >> 4) << 8]).ravel()
    return ((values << 4) >> 4)[: len(data) * 2 // 3][odd : odd + count].astype(np.int16)
