"""File readers. A new format is one module here and one line in `_READERS`."""

from dataclasses import replace
from importlib import import_module
from pathlib import Path

from dsp import InputError
from replay_tools.readers.checks import reading
from replay_tools.readers.missing_unit import with_inferred_unit
from replay_tools.readers.unread_formats import refuse_unread_format
from replay_tools.recording import Recording
from streamer.belt.choice import with_belt
from streamer.contracts import Origin
from streamer.device import NO_OPTIONS, DeviceOptions
from streamer.notices import Notices

# By suffix, a module that is imported when needed, and what in it takes a path and the options.
_READERS = {
    ".hea": ("wfdb.record", "WfdbRecord"),
    ".edf": ("edf", "EdfRecording"),
    ".bdf": ("edf", "EdfRecording"),
    ".xdf": ("xdf.recording", "open_xdf"),
    ".ecg": ("ishne", "IshneRecording"),
    ".vhdr": ("brainvision", "open_brainvision"),
    ".acq": ("biopac_acq", "AcqRecording"),
    ".mat": ("matlab.recording", "open_matlab"),
    ".npy": ("numpy_file", "open_numpy"),
    ".npz": ("numpy_file", "open_numpy"),
    ".csv": ("text", "open_text"),
    ".tsv": ("text", "open_text"),
    ".txt": ("text", "open_text"),
    ".jsonl": ("text", "open_text"),
    ".ndjson": ("text", "open_text"),
    ".json": ("text", "open_text"),
    ".log": ("text", "open_text"),
    ".gz": ("text", "open_text"),
}


def open_recording(path: Path, device: DeviceOptions = NO_OPTIONS) -> Recording:
    """Open a file by its suffix. A WFDB record may also be named bare, or by its signal file."""
    with Notices(path) as notices:
        recording = _open(path, device)
    recording.path, recording.notices = path, tuple(notices.texts)
    return recording


def _open(path: Path, device: DeviceOptions) -> Recording:
    with reading(path):
        path = main_file(path)
        if path.is_dir():
            raise InputError(f"{path} is a folder; name the recordings in it")
        if not path.exists():
            raise InputError(f"{path} does not exist; check the path")
        if not path.is_file():
            raise InputError(f"{path} is not a regular file; save it to one first")
        refuse_unread_format(path)
        if not has_known_suffix(path):
            raise InputError(
                f"{path} is in no format that fwave reads; give one of {', '.join(_READERS)}"
            )
        module, opener = _READERS[path.suffix.lower()]
        recording: Recording = getattr(import_module(f"{__name__}.{module}"), opener)(path, device)
    origin = recording.info.origin
    origin = origin if recording.session else Origin(path.name, stream=origin.stream)
    recording.info = replace(recording.info, origin=replace(origin, replay=True))
    if not recording.session:
        recording.info = replace(recording.info, types=device.types(recording.info.types))
    recording.info = with_belt(recording.info, device.resp, device.lead)
    return with_inferred_unit(path, recording)


def has_known_suffix(path: Path) -> bool:
    """Whether some reader takes files of this name."""
    return path.suffix.lower() in _READERS


def main_file(path: Path) -> Path:
    """The header of a WFDB or BrainVision recording that is named by another file, or `path`."""
    if path.suffix.lower() in (".eeg", ".vmrk") and path.with_suffix(".vhdr").is_file():
        return path.with_suffix(".vhdr")
    if path.name and path.suffix in ("", ".dat", ".mat") and path.with_suffix(".hea").is_file():
        return path.with_suffix(".hea")
    return path
