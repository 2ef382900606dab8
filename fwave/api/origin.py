"""The way from a result in memory back to the recording that it was made from."""

from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from dsp import InputError
from fwave.api.array_source import open_array
from fwave.batch.provenance import find_recording, provenance, remember
from fwave.config.corrections import NO_CORRECTIONS
from fwave.config.plan import Options
from replay_tools.readers import main_file, open_recording
from replay_tools.readers.fingerprint import Fingerprint, fingerprint
from replay_tools.recording import Recording
from streamer.device import DeviceOptions


@dataclass(frozen=True)
class FromFile:
    """A file that `fwave.analyze` read."""

    fingerprint: Fingerprint
    path: Path
    options: Options

    def open(self) -> Recording:
        """Raises InputError unless it is as it was."""
        return open_recording(self._unchanged(), self.options.device_for(self.path))

    def note_in(self, folder: Path) -> None:
        """Have a folder of these results find the recording, if that is still there."""
        with suppress(InputError):
            remember(folder, self._unchanged(), self.options, NO_CORRECTIONS)

    def _unchanged(self) -> Path:
        if not main_file(self.path).is_file() or fingerprint(self.path) != self.fingerprint:
            raise InputError(f"{self.path} has been moved or changed since it was analysed")
        return self.path


@dataclass(frozen=True)
class FromFolder:
    """The recording behind a folder that `fwave.load` read. It is sought only when needed."""

    fingerprint: Fingerprint
    folder: Path

    def open(self) -> Recording:
        """Raises InputError if it cannot be found."""
        path = find_recording(self.folder)
        return open_recording(path, provenance(self.folder).options.device_for(path))

    def note_in(self, folder: Path) -> None:
        """Have a copy of the folder find the recording, if the folder itself can."""
        with suppress(InputError):
            made = provenance(self.folder)
            remember(folder, find_recording(self.folder), made.options, made.corrections)


@dataclass(frozen=True)
class FromArray:
    """The caller's array, which is neither copied nor pickled."""

    fingerprint: Fingerprint
    samples: ArrayLike | None
    device: DeviceOptions

    def open(self) -> Recording:
        """Raises InputError unless it is as it was."""
        if self.samples is None:
            raise InputError("a pickled result does not keep its array")
        recording, content = open_array(self.samples, self.device)
        if content != self.fingerprint:
            raise InputError("the array has been changed since it was analysed")
        return recording

    def note_in(self, folder: Path) -> None:
        """No folder can find an array."""

    def __getstate__(self) -> dict[str, Any]:
        return vars(replace(self, samples=None))


Origin = FromFile | FromFolder | FromArray
