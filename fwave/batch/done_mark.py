"""Know a result folder that needs no second analysis."""

import hashlib
from pathlib import Path

import msgspec

from dsp import InputError
from fwave.config.plan import Options
from replay_tools.readers import main_file
from replay_tools.readers.checks import reading
from replay_tools.readers.fingerprint import fingerprint
from sinks.files import folders
from sinks.files.disk import replace_whole
from streamer.version import SOFTWARE_VERSION

DONE_FILE = ".done"
_HEADER_BYTES = 2**16
_SIZED = (
    folders.METRICS_FILE,
    folders.REPORT_FILE,
    folders.BEATS_FILE,
    folders.FWAVE_FILE,
    folders.EVENTS_FILE,
)


def hash_inputs(recording: Path, options: Options) -> str:
    """A hash of what the results depend on."""
    with reading(recording), main_file(recording).open("rb") as file:
        header = file.read(_HEADER_BYTES)  # the fingerprint leaves it out, but it holds the gains
    inputs = SOFTWARE_VERSION, options, fingerprint(recording), header
    return hashlib.sha256(msgspec.json.encode(inputs)).hexdigest()


def mark_done(folder: Path, inputs: str) -> None:
    """Call it once every file is written. A folder that lacks its report gets no mark."""
    if (folder / folders.REPORT_FILE).exists():
        replace_whole(folder / DONE_FILE, _mark(folder, inputs))


def is_done(folder: Path, recording: Path, options: Options) -> bool:
    """Whether the folder still holds the whole results of these very inputs."""
    try:
        return (folder / DONE_FILE).read_bytes() == _mark(folder, hash_inputs(recording, options))
    except (OSError, InputError):  # the analysis will say what is wrong
        return False


def _mark(folder: Path, inputs: str) -> bytes:
    summary = hashlib.sha256((folder / folders.SUMMARY_FILE).read_bytes()).hexdigest()
    sizes = {name: (folder / name).stat().st_size for name in _SIZED}
    return msgspec.json.encode({"inputs": inputs, "summary": summary, "bytes": sizes})
