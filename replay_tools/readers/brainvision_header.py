"""The text files of a BrainVision recording: its header, and its markers."""

import re
from pathlib import Path, PureWindowsPath

from dsp import InputError
from replay_tools.readers.checks import check_size, decode

_MAX_BYTES = 2**26

Sections = dict[str, dict[str, str]]


def read_sections(path: Path) -> Sections:
    """The entries of each section, with the names of both in lower case."""
    check_size(path, "bytes of text", path.stat().st_size, _MAX_BYTES)
    first, *lines = re.split("[\r\n]+", decode(path.read_bytes()).strip())
    if not re.match(r"Brain ?Vision", first, re.IGNORECASE):
        raise InputError(f"{path} is not a BrainVision file; check that it is whole")
    sections: Sections = {}
    entries: dict[str, str] = {}
    for line in map(str.strip, lines):
        if line.casefold() == "[comment]":  # free text, up to the end
            break
        if line.startswith("[") and line.endswith("]"):
            entries = sections.setdefault(line[1:-1].casefold(), {})
        elif "=" in line and not line.startswith(";"):
            key, _, value = line.partition("=")
            entries[key.strip().casefold()] = value.strip()
    return sections


def named_file(header: Path, sections: Sections, key: str) -> Path | None:
    """The data or marker file, which lies beside the header whatever folder is written."""
    written = sections.get("common infos", {}).get(key, "")
    name = PureWindowsPath(written.replace("$b", header.stem)).name
    return header.parent / name if name else None


def fields(entry: str, count: int) -> list[str]:
    r"""The first fields of an entry, in which \1 stands for a comma."""
    found = [field.strip().replace("\\1", ",") for field in entry.split(",")]
    return (found + [""] * count)[:count]
