"""WFDB headers. The library's parser imports pandas, and drops the µ of a unit without a word."""

import re
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath

from dsp import InputError
from replay_tools.readers.checks import MAX_DAYS, check_size, decode
from replay_tools.readers.frames import MAX_FRAME_VALUES, Signal
from streamer.limits import MAX_CHANNELS

_MAX_BYTES = 2**22
_DEFAULT_FS, _DEFAULT_GAIN = 250.0, 200.0
# The least number of each format marks a missing sample.
_BITS = {16: 16, 24: 24, 32: 32, 61: 16, 80: 8, 160: 16, 212: 12, 310: 10, 311: 10}
_BITS |= {508: 8, 516: 16, 524: 24}

_WHOLE = r"[+-]?\d{1,20}"
_REAL = r"[+-]?(?:\d{1,40}(?:\.\d{0,40})?|\.\d{1,40})(?:[eE][+-]?0{0,2}\d\d?)?"
_RECORD = re.compile(
    rf"[^\s/]+(?:/(?P<segments>{_WHOLE}))?\s+(?P<signals>{_WHOLE})"
    rf"(?:\s+(?P<fs>{_REAL})(?:/\S*)?(?:\s+(?P<frames>{_WHOLE})"
    r"(?:\s+(?P<clock>\d+:\d+:\d+)?.*)?)?)?"
)
_SEGMENT = re.compile(r"(?P<name>[^\s/\\\0]+)\s+(?P<frames>\d{1,20})")
_SIGNAL = re.compile(
    r"(?P<file>[^\s\\\0]+)\s+(?P<format>\d{1,3})(?:x(?P<per_frame>\d{1,20}))?"
    r"(?::(?P<skew>\d{1,20}))?(?:\+(?P<offset>\d{1,18}))?"
    rf"(?:\s+(?P<gain>{_REAL})(?:\((?P<baseline>{_WHOLE})\))?(?:/(?P<unit>\S*))?"
    rf"(?:\s+{_WHOLE}(?:\s+(?P<zero>{_WHOLE})(?:\s+{_WHOLE}){{0,3}})?)?(?:\s+(?P<name>\S.*))?)?"
)


@dataclass(frozen=True, slots=True)
class StoredSignal:
    """A signal and where it is kept.

    Attributes:
        skew: How many frames later than the other signals it was written.
        offset: What comes before the file's first frame, in bytes (in FLAC, in samples).
    """

    signal: Signal
    file: str
    format: int
    skew: int
    offset: int
    calibrated: bool


@dataclass(frozen=True, slots=True)
class WfdbHeader:
    """Has signals, or else segments as names and lengths. `frames` may be left unsaid."""

    path: Path
    frame_hz: float
    frames: int | None
    signals: list[StoredSignal]
    segments: list[tuple[str, int]]
    start_clock: str


def read_header(path: Path) -> WfdbHeader:
    """Every line must make sense as a whole: a guess at a gain or a rate would go unseen."""
    check_size(path, "bytes of header", path.stat().st_size, _MAX_BYTES)
    lines = [line.strip() for line in re.split("[\r\n\x1a]", decode(path.read_bytes()))]
    first, *lines = [line for line in lines if line and not line.startswith("#")] or [""]
    record = _match(path, _RECORD, first, "the first line")
    check_size(path, "signals", int(record["signals"]), MAX_CHANNELS)
    frame_hz = float(record["fs"] or _DEFAULT_FS)
    if not int(record["signals"]) or frame_hz <= 0:
        raise InputError(f"{path} describes no samples; choose another recording")
    count = int(record["segments"] or record["signals"])
    if len(lines) != count or not count:
        raise _unreadable(path, f"it announces {count} lines, and {len(lines)} follow")
    frames = int(record["frames"] or 0)
    signals, segments = [], []
    if record["segments"]:
        found = (_match(path, _SEGMENT, line, "the line of a segment") for line in lines)
        segments = [(each["name"], int(each["frames"])) for each in found]
        frames = sum(length for _, length in segments)
    else:
        signals = [_signal(path, line, number) for number, line in enumerate(lines, 1)]
        frame_values = sum(stored.signal.per_frame for stored in signals)
        check_size(path, "values in one frame", frame_values, MAX_FRAME_VALUES)
        skew = max(stored.skew for stored in signals)
        check_size(path, "values of skew", skew * frame_values, MAX_FRAME_VALUES)
    check_size(path, "days", frames / frame_hz / 86400, MAX_DAYS)
    return WfdbHeader(path, frame_hz, frames or None, signals, segments, record["clock"] or "")


def _signal(path: Path, line: str, number: int) -> StoredSignal:
    found = _match(path, _SIGNAL, line, f"the line of signal {number}")
    file = PureWindowsPath(found["file"])  # knows the roots of every system
    if file.anchor or ".." in file.parts:
        raise InputError(
            f"{path} names a signal file outside its folder; move that file beside the header,"
            " and leave only its name there"
        )
    form, gain = int(found["format"]), float(found["gain"] or 0)
    if form not in (0, 8, *_BITS):
        raise _unreadable(path, f"there is no signal format {form}")
    signal = Signal(
        found["name"] or f"signal {number}",
        found["unit"] or "mV",
        per_frame=int(found["per_frame"] or 1) or 1,
        gain=gain or _DEFAULT_GAIN,
        baseline=int(found["baseline"] or found["zero"] or 0),
        invalid=-(2 ** (_BITS[form] - 1)) if form in _BITS else None,
    )
    skew, offset = int(found["skew"] or 0), int(found["offset"] or 0)
    return StoredSignal(signal, found["file"], form, skew, offset, calibrated=bool(gain))


def _match(path: Path, pattern: re.Pattern[str], line: str, which: str) -> re.Match[str]:
    if found := pattern.fullmatch(line):
        return found
    raise _unreadable(path, f"{which} makes no sense")


def _unreadable(path: Path, cause: str) -> InputError:
    return InputError(f"cannot read {path} as WFDB ({cause}); check that its files are whole")
