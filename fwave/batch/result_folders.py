"""Which folder a recording's results go to, and whether they are there already."""

import hashlib
import itertools
import logging
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import msgspec

from dsp import InputError
from fwave.batch.older_results import made_from
from fwave.config.plan import Options
from replay_tools.readers import main_file
from replay_tools.readers.checks import reading
from replay_tools.readers.fingerprint import Fingerprint, fingerprint, matches
from sinks.files import folders
from sinks.files.disk import replace_whole
from sinks.files.folders import FINGERPRINT_FILE
from streamer.version import SOFTWARE_VERSION

log = logging.getLogger(__name__)

DONE_FILE = ".done"
PROVENANCE_FILE = ".provenance"
_HEADER_BYTES = 2**16


def choose_folders(
    recordings: Sequence[Path], out: Path, options: Options, names: Sequence[str] = ()
) -> list[Path]:
    """For each, the folder that has its results, or else the first free of NAME, NAME-2, …

    The names are those of the files, unless they are given.
    """
    names = names or [path.stem if path.stem.strip(".") else path.name for path in recordings]
    # Names are compared in any case, since some file systems do so.
    used = {folder.name.casefold(): folder for folder in _used_folders(out)}
    chosen: dict[int, Path] = {}
    for number, (path, name) in enumerate(zip(recordings, names, strict=True)):
        numbered = re.compile(rf"{re.escape(name.casefold())}(-\d+)?")
        for folder in (used[key] for key in sorted(filter(numbered.fullmatch, used))):
            if folder not in chosen.values() and holds_results_of(folder, path, options):
                chosen[number] = folder
                break
    taken, reserved = set(used), {name.casefold() for name in names}
    for number, (path, name) in enumerate(zip(recordings, names, strict=True)):
        if number in chosen:
            continue
        free = name
        if name.casefold() in taken and not folders.holds_live_session(out / name):
            others = (f"{name}-{n}" for n in itertools.count(2))
            free = next(each for each in others if each.casefold() not in taken | reserved)
            if path.exists() and path not in recordings[:number]:
                log.warning(
                    "%s is for another recording, so the results of %s go to %s",
                    out / name,
                    path,
                    out / free,
                )
        taken.add(free.casefold())
        chosen[number] = out / free
    return [chosen[number] for number in range(len(recordings))]


def claim_folder(folder: Path, origin: Fingerprint, is_own: Callable[[], bool]) -> None:
    """Make the folder that of the recording `origin`. If it is used, `is_own` must vouch for it."""
    folders.prepare(folder)
    mark = msgspec.json.encode(origin)
    with folders.writing_to(folder):
        folders.refuse_live_session(folder)
        if not folders.claim(folder, FINGERPRINT_FILE, mark):
            if not is_own():
                raise InputError(
                    f"{folder} may hold another recording's results; choose another folder"
                )
            replace_whole(folder / FINGERPRINT_FILE, mark)  # the recording may have grown
        for outdated in (DONE_FILE, PROVENANCE_FILE):
            (folder / outdated).unlink(missing_ok=True)


def read_fingerprint(folder: Path) -> Fingerprint | None:
    """That of the recording which the folder's results came from, if it was kept."""
    try:
        return msgspec.json.decode((folder / FINGERPRINT_FILE).read_bytes(), type=Fingerprint)
    except (OSError, ValueError, msgspec.DecodeError):
        return None


def recording_behind(folder: Path) -> Fingerprint | None:
    """The recording that these results came from. A live session's is the one that it made."""
    try:
        return read_fingerprint(folder) or fingerprint(folder / folders.RECORDING_FILE)
    except InputError:
        return None


def _used_folders(out: Path) -> Iterator[Path]:
    with suppress(OSError):  # an unusable folder is refused when it is written to
        for folder in out.iterdir():
            with suppress(OSError):
                if folders.is_used(folder):
                    yield folder


def holds_results_of(folder: Path, recording: Path, options: Options) -> bool:
    """Whether the folder has an analysis of this recording, which may have grown since."""
    if folders.holds_live_session(folder):
        return False
    if (folder / FINGERPRINT_FILE).exists():
        return matches(recording, read_fingerprint(folder) or ())
    return made_from(folder, recording, options)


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
    sizes = {name: (folder / name).stat().st_size for name in folders.RESULT_FILES}
    return msgspec.json.encode({"inputs": inputs, "summary": summary, "bytes": sizes})
