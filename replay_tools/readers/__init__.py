"""File readers. A new format is one module here and one line in `_READERS`."""

from collections.abc import Callable
from pathlib import Path

from dsp import InputError
from replay_tools.readers.wfdb_record import WfdbRecord
from replay_tools.readers.xdf_recording import open_xdf
from replay_tools.recording import Recording

_READERS: dict[str, Callable[[Path], Recording]] = {
    ".hea": WfdbRecord,
    ".xdf": open_xdf,
}


def open_recording(path: Path) -> Recording:
    """Open a file by its suffix. A WFDB record may also be named bare, or by its .dat file."""
    try:
        if path.name and path.suffix in ("", ".dat") and path.with_suffix(".hea").is_file():
            path = path.with_suffix(".hea")
        if path.is_dir():
            raise InputError(f"{path} is a folder; name the recordings in it")
        if not path.exists():
            raise InputError(f"{path} does not exist; check the path")
    except OSError as error:
        raise InputError(f"cannot open {path} ({error.strerror}); check the path") from error
    reader = _READERS.get(path.suffix.lower())
    if reader is None:
        raise InputError(
            f"{path} is in no format that fwave reads; give a {' or '.join(_READERS)} file"
        )
    return reader(path)
