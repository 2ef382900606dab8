"""What a result folder remembers of how it was made, and how it finds its recording again."""

import json
import math
import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import msgspec

from dsp import InputError
from fwave.batch.older_results import made_from, options_behind
from fwave.batch.result_folders import PROVENANCE_FILE, recording_behind
from fwave.config import toml_file
from fwave.config.corrections import NO_CORRECTIONS, Corrections
from fwave.config.plan import Options
from fwave.runtime import without_warnings
from replay_tools.readers import main_file, open_recording
from replay_tools.readers.fingerprint import Fingerprint, fingerprint, matches
from sinks.files import folders
from sinks.files.disk import replace_whole
from sinks.files.summary import Summary
from streamer.device import NO_OPTIONS, DeviceOptions

VERSION = 1
_RATE_TOLERANCE = 1e-4


class Provenance(msgspec.Struct, frozen=True, kw_only=True):
    """How a result folder was made.

    Attributes:
        paths: Where the recording was: from the folder, and then from the root.
        fingerprint: The recording's, or None if it is not known.
        options: Without the corrections.
        corrections: Those that the folder's results include.
    """

    version: int = VERSION
    paths: tuple[str, ...] = ()
    fingerprint: Fingerprint | None = None
    options: Options = msgspec.field(default_factory=Options)
    corrections: Corrections = NO_CORRECTIONS


class RecordingNotFound(InputError):
    """Its message says how to name the recording."""


def remember(folder: Path, recording: Path, options: Options, corrections: Corrections) -> None:
    """Note in the folder that its results come from these."""
    path = recording.parent.resolve() / recording.name  # a link keeps its name and neighbours
    paths = [str(path)]
    with suppress(ValueError):  # on another drive
        paths.insert(0, Path(os.path.relpath(path, folder.resolve())).as_posix())
    made = Provenance(
        paths=tuple(paths),
        fingerprint=fingerprint(recording),
        options=options,
        corrections=corrections.changes,
    )
    # Unlike msgspec, `json` keeps an endless time, and a file name that is not Unicode.
    replace_whole(folder / PROVENANCE_FILE, json.dumps(msgspec.to_builtins(made)).encode())


def provenance(folder: Path) -> Provenance:
    """What the folder remembers, or else what can be told from its results."""
    path = folder / PROVENANCE_FILE
    if not path.exists():
        known = recording_behind(folder)
        if (folder / folders.RECORDING_FILE).is_file():  # which remembers its session
            return Provenance(paths=(folders.RECORDING_FILE,), fingerprint=known)
        summary = Summary.read(folder)
        name = known and summary.source.name
        paths = tuple(f"{near}/{name}" for near in (".", "..", "../..")) if name else ()
        return Provenance(paths=paths, fingerprint=known, options=options_behind(summary))
    try:
        stored = json.loads(path.read_bytes())
        version = stored["version"]
    except (OSError, ValueError, TypeError, KeyError) as error:
        raise InputError(f"{path} cannot be read; analyse the recording again") from error
    if version != VERSION:
        raise InputError(f"{path} has version {version!r}, and not {VERSION}; upgrade fwave")
    return toml_file.checked(stored, Provenance, path)


def find_recording(folder: Path) -> Path:
    """The very file that the folder's results came from. Raises RecordingNotFound if it is gone."""
    made = provenance(folder)
    places = [Path(os.path.normpath(folder.resolve() / path)) for path in made.paths]
    files = [path for path in places if main_file(path).is_file()]
    if found := next((path for path in files if fingerprint(path) == made.fingerprint), None):
        if not (folder / PROVENANCE_FILE).exists() and not folders.holds_live_session(folder):
            _check_reading(folder, found, made.options)
        return found
    if files:
        why = f"was not made from the file that is now at {files[0]}"
    elif places:
        why = f"cannot find its recording, {places[0].name}"
    else:
        why = "does not say where its recording is"
    raise RecordingNotFound(
        f"{folder} {why}; name the recording with `fwave review {folder} --recording FILE`"
    )


def name_recording(folder: Path, recording: Path, device: DeviceOptions = NO_OPTIONS) -> None:
    """Have the folder remember where its recording is. Any other file is refused.

    `device` says how to read it, for a folder that does not remember that.
    """
    made, found = provenance(folder), fingerprint(recording)
    options = made.options
    if device not in (NO_OPTIONS, options.device):
        if (folder / PROVENANCE_FILE).exists():
            raise InputError(
                f"{folder} remembers how its recording was read; give --recording alone, "
                "or run `fwave analyze` with the other options"
            )
        options = replace(options, device=device, corrections=device)
    if made.fingerprint and made.fingerprint != found and matches(recording, made.fingerprint):
        raise InputError(f"{recording} has grown since {folder} was made; analyse it again")
    if not (
        made.fingerprint == found if made.fingerprint else made_from(folder, recording, options)
    ):
        raise InputError(f"{recording} is not the recording that {folder} was made from")
    _check_reading(folder, recording, made.corrections.applied_to(options))
    with folders.writing_to(folder):
        remember(folder, recording, options, made.corrections)


@without_warnings()
def _check_reading(folder: Path, recording: Path, options: Options) -> None:
    """Options that were not remembered must at least give the same rate and channels."""
    source = Summary.read(folder).source
    try:
        info = open_recording(recording, options.device_for(recording)).info
        same_rate = math.isclose(info.fs, source.fs or info.fs, rel_tol=_RATE_TOLERANCE)
        same_samples = info.origin.correction == source.correction
        if same_rate and same_samples and set(source.channels) <= set(info.channels):
            return
    except InputError:
        pass
    raise RecordingNotFound(
        f"{folder} does not remember the options that {recording} was read with; "
        f"give them with `fwave review {folder} --recording FILE`"
    )
