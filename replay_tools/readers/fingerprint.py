"""Know a recording by its content, wherever it lies and even after it has grown."""

import hashlib
from collections.abc import Iterator
from pathlib import Path

import msgspec

from dsp import InputError
from replay_tools.readers import main_file
from replay_tools.readers.brainvision import named_file, read_sections
from replay_tools.readers.checks import decode, reading
from replay_tools.readers.text.dialects.bids import same_run

_END_BYTES = 2**22  # of each end of a file, so that a long Holter is not read twice


class FilePrint(msgspec.Struct, frozen=True):
    """A file's length, and a hash of the start and the end of that many bytes."""

    size_bytes: int
    sha256: str


Fingerprint = tuple[FilePrint, ...]


def fingerprint(path: Path) -> Fingerprint:
    """One entry for each file that holds the recording's samples."""
    with reading(path):
        return tuple(_print(file, file.stat().st_size) for file in _sample_files(path))


def matches(path: Path, known: Fingerprint) -> bool:
    """Whether the recording is the known one, or that one with more at its end."""
    try:
        files = _sample_files(path)
        return 0 < len(known) <= len(files) and all(
            _print(file, each.size_bytes) == each for file, each in zip(files, known, strict=False)
        )
    except (OSError, ValueError):
        return False


def _print(path: Path, size: int) -> FilePrint:
    length = min(size, _END_BYTES)
    with path.open("rb") as file:
        digest = hashlib.sha256(file.read(length))
        file.seek(size - length)
        digest.update(file.read(length))
    return FilePrint(size, digest.hexdigest())


def _sample_files(path: Path) -> list[Path]:
    path = main_file(path)
    if not path.is_file():
        raise FileNotFoundError(path)
    if path.suffix.lower() == ".vhdr":  # left out for the same reasons as a WFDB header
        return [_brainvision_data(path) or path]
    if path.suffix.lower() != ".hea":
        return [path, *same_run(path)]  # in BIDS, the belt may be in one of those
    # A WFDB header is left out: patients can have equal ones, and it changes as a record grows.
    files = []
    for name in _named_in(path):
        if (segment := path.parent / f"{name}.hea").is_file():
            files += [path.parent / each for each in _named_in(segment)]
        else:
            files.append(path.parent / name)
    return [file for file in dict.fromkeys(files) if file.is_file()] or [path]


def _brainvision_data(header: Path) -> Path | None:
    try:
        file = named_file(header, read_sections(header), "datafile")
    except InputError:  # its reader will say why
        return None
    return file if file and file.is_file() else None


def _named_in(header: Path) -> Iterator[str]:
    """The signal files or segments, which start each line after the record's own."""
    lines = (line.split() for line in decode(header.read_bytes()).splitlines())
    names = (words[0] for words in lines if words and not words[0].startswith("#"))
    next(names, None)
    return names
