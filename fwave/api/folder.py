"""A result folder as its files' bytes, and back."""

import hashlib
from collections.abc import Mapping
from pathlib import Path

import msgspec

from dsp import InputError
from fwave.batch.done_mark import DONE_FILE
from fwave.batch.result_folders import FINGERPRINT_FILE, read_fingerprint
from replay_tools.readers.fingerprint import FilePrint, Fingerprint
from sinks.files import folders
from sinks.files.disk import replace_whole
from sinks.files.folders import (
    BEATS_FILE,
    EVENTS_FILE,
    FWAVE_FILE,
    METRICS_FILE,
    REPORT_FILE,
    SUMMARY_FILE,
)

Files = Mapping[str, bytes]

# The summary is last, since it is what says that a folder is complete.
_NAMES = (METRICS_FILE, BEATS_FILE, EVENTS_FILE, FWAVE_FILE, REPORT_FILE, SUMMARY_FILE)


def read_files(folder: Path) -> Files:
    """The results in the folder, without its raw recording. Only the report may be missing."""
    try:
        if not (folder / SUMMARY_FILE).is_file():
            inside = sorted(path.parent for path in folder.glob(f"*/{SUMMARY_FILE}"))
            advice = f"name one inside it, such as {inside[0]}" if inside else "check the path"
            raise InputError(f"{folder} is not a result folder, with a {SUMMARY_FILE}; {advice}")
        names = [name for name in _NAMES if name != REPORT_FILE or (folder / name).exists()]
        return {name: (folder / name).read_bytes() for name in names}
    except OSError as error:
        raise InputError(f"cannot read {error.filename}: {error.strerror}") from error


def origin_of(folder: Path, files: Files) -> Fingerprint:
    """The fingerprint of the folder's recording. If it kept none, the results stand in for it."""
    content = files[METRICS_FILE] + files[BEATS_FILE]
    stand_in = FilePrint(len(content), hashlib.sha256(content).hexdigest())
    return read_fingerprint(folder) or (stand_in,)


def write_files(folder: Path, files: Files, origin: Fingerprint) -> None:
    """Write a result folder, which may replace only results of the same recording."""
    folders.prepare(folder)
    try:
        _claim(folder, origin)
        for stale in (DONE_FILE, SUMMARY_FILE, REPORT_FILE):
            (folder / stale).unlink(missing_ok=True)
        for name, content in files.items():
            replace_whole(folder / name, content)
    except OSError as error:
        raise folders.unwritable(folder, error) from error


def _claim(folder: Path, origin: Fingerprint) -> None:
    if folders.holds_live_session(folder):
        raise InputError(f"{folder} holds a live session's files; choose another folder")
    if read_fingerprint(folder) == origin:
        return
    taken = InputError(f"{folder} may hold another recording's results; choose another folder")
    if any((folder / name).exists() for name in _NAMES):
        raise taken
    try:
        with (folder / FINGERPRINT_FILE).open("xb") as mark:  # of two at once, only one succeeds
            mark.write(msgspec.json.encode(origin))
    except FileExistsError:
        raise taken from None
