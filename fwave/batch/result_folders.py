"""Which folder each recording's results go to, so that they replace only their own."""

import itertools
import logging
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import msgspec

from dsp import InputError
from fwave.batch.older_results import made_from
from fwave.config.plan import Options
from replay_tools.readers.fingerprint import Fingerprint, fingerprint, matches
from sinks.files import folders
from sinks.files.disk import replace_whole

log = logging.getLogger(__name__)

FINGERPRINT_FILE = ".fingerprint"


def choose_folders(recordings: Sequence[Path], out: Path, options: Options) -> list[Path]:
    """For each, the folder that has its results, or else the first free of NAME, NAME-2, …"""
    names = [path.stem if path.stem.strip(".") else path.name for path in recordings]
    # Names are compared in any case, since some file systems do so.
    used = {folder.name.casefold(): folder for folder in _used_folders(out)}
    chosen: dict[int, Path] = {}
    for number, (path, name) in enumerate(zip(recordings, names, strict=True)):
        numbered = re.compile(rf"{re.escape(name.casefold())}(-\d+)?")
        for folder in (used[key] for key in sorted(filter(numbered.fullmatch, used))):
            if folder not in chosen.values() and _holds_results_of(folder, path, options):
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


def claim_folder(folder: Path, recording: Path) -> None:
    """Mark the folder as this recording's. Of two commands that chose it, only one succeeds."""
    if folders.holds_live_session(folder):
        return  # ResultFiles refuses it
    mark, content = folder / FINGERPRINT_FILE, msgspec.json.encode(fingerprint(recording))
    try:
        with mark.open("xb") as file:
            file.write(content)
    except FileExistsError:
        if not ((known := read_fingerprint(folder)) and matches(recording, known)):
            raise InputError(
                f"{folder} has just been taken for another recording; run the command again"
            ) from None
        replace_whole(mark, content)  # the recording may have grown
    except OSError as error:
        raise folders.unwritable(folder, error) from error


def read_fingerprint(folder: Path) -> Fingerprint | None:
    """That of the recording which the folder's results came from, if it was kept."""
    try:
        return msgspec.json.decode((folder / FINGERPRINT_FILE).read_bytes(), type=Fingerprint)
    except (OSError, ValueError, msgspec.DecodeError):
        return None


def _used_folders(out: Path) -> Iterator[Path]:
    signs = FINGERPRINT_FILE, folders.SUMMARY_FILE, folders.METRICS_FILE
    with suppress(OSError):  # an unusable folder is refused when it is written to
        for folder in out.iterdir():
            with suppress(OSError):
                if folders.holds_live_session(folder) or any((folder / s).exists() for s in signs):
                    yield folder


def _holds_results_of(folder: Path, recording: Path, options: Options) -> bool:
    if folders.holds_live_session(folder):
        return False
    if (folder / FINGERPRINT_FILE).exists():
        return matches(recording, read_fingerprint(folder) or ())
    return made_from(folder, recording, options)
