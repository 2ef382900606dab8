"""`fwave.read`: a whole recording in memory."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import msgspec
import numpy as np

from dsp import Array, InputError
from dsp.ecg.channels import lead_columns
from fwave.api.options import StrPath, reading_options
from fwave.api.progress import progress_line
from fwave.config.plan import Options
from replay_tools import recording as readers
from replay_tools.readers import open_recording
from replay_tools.readers.fingerprint import fingerprint
from streamer.contracts import Block
from streamer.device import NO_OPTIONS, DeviceOptions
from streamer.notices import Notices


class Recording(readers.Recording):
    """What `fwave.read` gives. `fwave.analyze` takes it in place of the file.

    Attributes:
        samples: Read-only and shaped (rows, channels), with ECG in microvolts and NaN in gaps.
        markers: Another program's markers, as pairs of seconds from the first sample and text.
            Each also has a `duration_s`, which may be None.
        notices: What was warned of while it was read.
    """

    path: Path

    def __init__(
        self, path: Path, device: DeviceOptions, opened: readers.Recording, blocks: Sequence[Block]
    ) -> None:
        self.path, self.fingerprint, self.device = path, fingerprint(path), device
        self.absolute_path = path.absolute()
        self.info, self.session = opened.info, opened.session
        self.cues, self.markers = opened.cues, opened.markers
        self.notices = opened.notices
        self.rows = max(block.index + len(block.samples) for block in blocks)
        self.samples: Array = np.full((self.rows, len(self.channels)), np.nan)
        for block in blocks:
            self._part(block)[:] = block.samples
        self.samples.flags.writeable = False
        self._blocks = [replace(block, samples=self._part(block)) for block in blocks]

    @property
    def fs(self) -> float:
        """Samples per second."""
        return float(self.info.fs)

    @property
    def channels(self) -> list[str]:
        """The name of each column of `samples`."""
        return list(self.info.channels)

    @property
    def duration_s(self) -> float:
        """The length, gaps included."""
        return len(self.samples) / self.fs

    @property
    def start_time(self) -> datetime | None:
        """When the first sample was taken, if the file says so with a time zone."""
        return self.info.start_time

    def blocks(self) -> Iterator[Block]:
        """The samples as the reader gave them, so that a gap is still known as one."""
        return iter(self._blocks)

    def refuse_other_reading(self, options: Options) -> None:
        """Raise InputError if these options would have read the file differently."""
        device = options.device_for(self.path)
        asked, used = (msgspec.structs.replace(d, lead=None) for d in (device, self.device))
        if asked not in (NO_OPTIONS, used):
            raise InputError(
                f"{self.path} has been read already; give fs, channels, unit, scale, stream "
                "and resp to fwave.read"
            )
        wanted, converted = (
            set(lead_columns(self.info.channels, each.lead, self.info.types))
            for each in (device, self.device)
        )
        if not self.session and not wanted <= converted:
            raise InputError(
                f"{device.lead} was not read as ECG; give lead={device.lead!r} to fwave.read too"
            )

    def _part(self, block: Block) -> Array:
        return self.samples[block.index : block.index + len(block.samples)]

    def __repr__(self) -> str:
        channels = ", ".join(self.channels)
        return f"<Recording {self.path.name}: {self.duration_s:g} s at {self.fs:g} Hz; {channels}>"


def read(
    path: StrPath,
    *,
    fs: float | None = None,
    channels: Sequence[str] | None = None,
    unit: str | None = None,
    scale: float | None = None,
    stream: str | None = None,
    resp: str | None = None,
    field: str | None = None,
    time_field: str | None = None,
    lead: str | None = None,
    config: StrPath | None = None,
    progress: bool | None = None,
) -> Recording:
    """Read a file in any format that the commands take. The options are those of `analyze`.

    Raises:
        InputError: The file or an option cannot be used. The message says why.
    """
    file = Path(path)
    options = reading_options(
        config,
        lead,
        channels=channels,
        fs=fs,
        unit=unit,
        scale=scale,
        stream=stream,
        resp=resp,
        field=field,
        time_field=time_field,
    )
    device = options.device_for(file)
    opened, blocks = open_recording(file, device), []
    notices = Notices(file, opened.notices)
    with notices, progress_line(f"Reading {file.name}", progress) as report:
        for block in opened.blocks():
            blocks.append(block)
            if opened.rows:
                report(min(1, block.index / opened.rows))
    if not any(len(block.samples) for block in blocks):
        raise InputError(f"{file} holds no samples; choose another recording")
    opened.notices = tuple(notices.texts)
    return Recording(file, device, opened, blocks)
