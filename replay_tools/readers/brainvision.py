"""BrainVision: a header (.vhdr) that names a file of samples and a file of markers."""

import math
import re
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

import numpy as np

from dsp import InputError
from replay_tools.readers.arrays import ArrayRecording, Column, Stretch, tidy
from replay_tools.readers.checks import check_size, decode, first_markers, parsing
from replay_tools.readers.frames import Signal
from streamer.device import DeviceOptions
from streamer.limits import MAX_CHANNELS
from streamer.markers import Marker
from streamer.notices import NoticeLog

log = NoticeLog(__name__)

_MAX_BYTES = 2**26

Sections = dict[str, dict[str, str]]

_TYPES = {"INT_16": "i2", "UINT_16": "u2", "INT_32": "i4", "IEEE_FLOAT_32": "f4"}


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


class _Marker(NamedTuple):
    frame: int
    text: str
    frames: int
    starts_segment: bool
    clock_s: float


def open_brainvision(path: Path, device: DeviceOptions) -> ArrayRecording:
    """The pause before each new segment becomes a gap."""
    sections = read_sections(path)
    with parsing(path, "BrainVision"):
        common = sections["common infos"]
        check_size(path, "signals", count := int(common["numberofchannels"]), MAX_CHANNELS)
        fs = 1e6 / float(common["samplinginterval"])
        channels = [fields(sections["channel infos"][f"ch{n + 1}"], 4) for n in range(count)]
        signals = [Signal(tidy(name), tidy(unit) or "µV") for name, _, _, unit in channels]
        frames, stored = _stored(path, sections, count)
        columns = [
            replace(column, factor=float(resolution or 1))
            for column, (_, _, resolution, _) in zip(stored, channels, strict=True)
        ]
    markers = [marker for marker in _markers(path, sections) if marker.frame < frames]
    clocks = {0: math.nan} | {m.frame: m.clock_s for m in markers if m.starts_segment}
    starts = sorted(clocks)
    stretches = [
        Stretch(stop - start, [column.part(start, stop) for column in columns], clocks[start])
        for start, stop in zip(starts, [*starts[1:], frames], strict=True)
    ]
    recording = ArrayRecording(path, device, signals, fs, stretches)
    events = (
        Marker(recording.time_s(m.frame), m.text, m.frames / fs if m.frames > 1 else None)
        for m in markers
        if not m.starts_segment
    )
    recording.markers = first_markers(path, events)
    return recording


def _stored(path: Path, sections: Sections, count: int) -> tuple[int, list[Column]]:
    """How many frames there are, and each channel's stored numbers."""
    common, binary = sections["common infos"], sections.get("binary infos", {})
    kind = _TYPES.get(binary.get("binaryformat", "INT_16").upper())
    if (
        kind is None
        or common.get("dataformat", "").upper() != "BINARY"
        or common.get("datatype", "TIMEDOMAIN").upper() != "TIMEDOMAIN"
        or any(int(binary.get(key, 0)) for key in ("channeloffset", "segmentheadersize"))
    ):
        raise InputError(
            f"{path} does not describe plain binary samples; export it as binary data in the"
            " time domain"
        )
    file = named_file(path, sections, "datafile")
    if file is None or not file.is_file():
        raise InputError(
            f"{path} needs the file that its DataFile line names; put that in the same folder,"
            " or correct the line if the file was renamed"
        )
    dtype = np.dtype((">" if binary.get("usebigendianorder", "").upper() == "YES" else "<") + kind)
    offset = int(binary.get("dataoffset", 0))
    size = file.stat().st_size - offset - int(binary.get("trailersize", 0))
    frames, spare = divmod(size, count * dtype.itemsize)
    if frames <= 0:
        raise InputError(f"{path} holds no samples; check that its files are whole")
    claimed = int(common.get("datapoints") or 0)
    is_whole = not spare and claimed in (0, frames)
    by_channel = {"MULTIPLEXED": False, "VECTORIZED": True}[
        common.get("dataorientation", "MULTIPLEXED").upper()
    ]
    if by_channel and not is_whole:  # every channel but the first would begin at the wrong place
        raise InputError(f"{path} does not fit the size of its data file; copy or export it again")
    if spare or claimed > frames:
        log.warning("%s was cut short or is damaged; reading what it holds", path)
    array = np.memmap(file, dtype, "r", offset, (count, frames) if by_channel else (frames, count))
    return frames, [Column(array, (n, None) if by_channel else (None, n)) for n in range(count)]


def _markers(path: Path, sections: Sections) -> list[_Marker]:
    if (file := named_file(path, sections, "markerfile")) is None:
        return []
    try:
        entries = [fields(e, 6) for e in read_sections(file).get("marker infos", {}).values()]
    except (InputError, OSError):
        log.warning("%s has no readable marker file, so its markers and pauses are unknown", path)
        return []
    markers = [
        _Marker(
            max(0, int(at) - 1),
            text or kind,
            int(size) if size.isdecimal() and len(size) < 20 else 1,
            kind.casefold() == "new segment",
            _clock_s(date),
        )
        for kind, text, at, size, _, date in entries
        if at.isdecimal() and len(at) < 20
    ]
    if len(markers) < len(entries):
        log.warning("%s has markers with no position; passing over them", path)
    return markers


def _clock_s(date: str) -> float:
    try:
        return datetime.strptime(date, "%Y%m%d%H%M%S%f").replace(tzinfo=UTC).timestamp()
    except ValueError:
        return math.nan
