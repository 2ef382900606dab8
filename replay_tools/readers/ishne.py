"""The ISHNE Holter format: a fixed header, then 16-bit samples with the leads interleaved."""

import struct
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from dsp import InputError
from replay_tools.readers.checks import MAX_DAYS, check_size
from replay_tools.readers.frames import Chunk, Framed, Signal
from streamer.device import DeviceOptions

_MAGIC = b"ISHNE1.0"
_HEADER_BYTES = 522
_MAX_LEADS = 12
_LEAD_FAULT = -(2**15)
_LEADS = dict(
    enumerate(
        ["ECG X", "ECG Y", "ECG Z", "I", "II", "III", "aVR", "aVL", "aVF"]
        + [f"V{n}" for n in range(1, 7)]
        + ["ECG ES", "ECG AS", "ECG AI"],
        start=2,  # 0 is an unknown lead, and 1 any bipolar one
    )
)


class IshneRecording(Framed):
    """Every channel is ECG, whether or not the header says which lead it is."""

    def __init__(self, path: Path, device: DeviceOptions) -> None:
        with path.open("rb") as file:
            header = file.read(_HEADER_BYTES)
        if len(header) < _HEADER_BYTES or not header.startswith(_MAGIC):
            raise InputError(f"{path} is not an ISHNE recording; check that it is whole")
        claimed, _, self._offset = struct.unpack_from("<3I", header, 14)
        (count,) = struct.unpack_from("<H", header, 156)
        (fs,) = struct.unpack_from("<H", header, 272)
        check_size(path, "leads", count, _MAX_LEADS)
        self._frames = (path.stat().st_size - self._offset) // (2 * count) if count else 0
        if self._frames <= 0 or self._offset < _HEADER_BYTES:
            raise InputError(f"{path} holds no samples; choose another recording")
        codes = struct.unpack_from(f"<{count}h", header, 158)
        steps_nv = struct.unpack_from(f"<{count}h", header, 206)
        self._signals = [
            Signal(_LEADS.get(code, f"ECG {n}"), "uV", gain=1000 / step_nv, invalid=_LEAD_FAULT)
            if step_nv > 0
            else Signal(_LEADS.get(code, f"ECG {n}"), "counts", invalid=_LEAD_FAULT)
            for n, (code, step_nv) in enumerate(zip(codes, steps_nv, strict=True), 1)
        ]
        clock = ":".join(map(str, struct.unpack_from("<3h", header, 150)))
        super().__init__(path, device, self._signals, float(fs), self._frames, clock)
        check_size(path, "days", claimed / count / fs / 86400, MAX_DAYS)
        # Writers differ on whether the size counts one lead's samples or all of them.
        if claimed > self._frames and claimed != self._frames * count:
            self._warn_cut_short()

    def _chunks(self) -> Iterator[Chunk]:
        width = len(self._signals)
        with self._path.open("rb") as file:
            file.seek(self._offset)
            for start, stop in self._spans(self._frames):
                data = file.read(2 * width * (stop - start))
                if len(data) < 2 * width * (stop - start):
                    return self._warn_cut_short()
                stored = np.frombuffer(data, "<i2").reshape(-1, width)
                each = zip(self._signals, stored.T, self._scales, strict=True)
                yield Chunk(start, stop - start, [s.physical(x, scale) for s, x, scale in each])
