"""The header of an EDF or BDF file: fields of fixed width, in text."""

import math
from dataclasses import dataclass
from pathlib import Path

from dsp import InputError
from replay_tools.readers.checks import MAX_DAYS, check_size, decode
from replay_tools.readers.frames import MAX_FRAME_VALUES, Signal
from streamer.limits import MAX_CHANNELS

_ANNOTATIONS = ("EDF Annotations", "BDF Annotations")
_FIELD_BYTES = (16, 80, 8, 8, 8, 8, 8, 80, 8, 32)


@dataclass(frozen=True, slots=True)
class EdfHeader:
    """What is needed to read the data records.

    Attributes:
        claimed: The number of records; -1 or 0 if the recorder never came back to write it.
        signals: Each with the bytes that it takes in a record.
        annotations: The bytes of a record that hold text. The first part starts with its time.
    """

    size: int
    sample_bytes: int
    record_bytes: int
    record_s: float
    claimed: int
    continuous: bool
    signals: list[tuple[Signal, slice]]
    annotations: list[slice]


def read_header(path: Path) -> EdfHeader:
    """The first bytes tell EDF from BDF, whatever the suffix says."""
    try:
        return _parse(path)
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"cannot read {path} as EDF ({error}); check that it is whole") from error


def _parse(path: Path) -> EdfHeader:
    with path.open("rb") as file:
        fixed = file.read(256)
        sample_bytes = {b"0": 2, b"\xffBIOSEMI": 3}.get(fixed[:8].rstrip(b" \0"))
        if sample_bytes is None or len(fixed) < 256:
            raise ValueError("it does not start with an EDF or BDF header")
        count = _whole(fixed[252:], "number of signals")
        check_size(path, "signals", count, MAX_CHANNELS)
        fields = [[file.read(size) for _ in range(count)] for size in _FIELD_BYTES]
        size = 256 * (count + 1)
        if file.tell() < size:
            raise ValueError("it ends within the header")
    if _whole(fixed[184:192], "header size") != size:
        raise ValueError("the header's size does not fit its number of signals")
    signals, annotations, end = [], [], 0
    for number, (label, _, unit, *limits, _, length, _) in enumerate(zip(*fields, strict=True), 1):
        per_record = _whole(length, "number of samples")
        check_size(path, "samples in a record", per_record, MAX_FRAME_VALUES)
        where = slice(end, end := end + per_record * sample_bytes)
        if _text(label) in _ANNOTATIONS:
            annotations.append(where)
        elif per_record:
            name = _text(label) or f"signal {number}"
            signals.append((_signal(name, _text(unit), per_record, limits), where))
    check_size(path, "samples in a record", end // sample_bytes, MAX_FRAME_VALUES)
    if not signals:
        raise InputError(f"{path} holds no signals; choose another recording")
    record_s = _number(fixed[244:252], "record duration")
    if record_s <= 0:
        raise ValueError("its records have no duration")
    claimed = _whole(fixed[236:244], "number of records") if _text(fixed[236:244]) else -1
    check_size(path, "days", max(claimed, 1) * record_s / 86400, MAX_DAYS)
    continuous = fixed[192:197] not in (b"EDF+D", b"BDF+D")
    if not continuous and not annotations:
        raise ValueError("it is discontinuous, but its records carry no times")
    return EdfHeader(size, sample_bytes, end, record_s, claimed, continuous, signals, annotations)


def _signal(name: str, unit: str, per_record: int, limits: list[bytes]) -> Signal:
    low, high, stored_low, stored_high = (_number(x, f"range of {name}") for x in limits)
    gain = (stored_high - stored_low) / (high - low) if high != low else 0
    if not 1e-30 < abs(gain) < 1e30:
        return Signal(name, "counts", per_record)
    return Signal(name, unit, per_record, gain, baseline=stored_low - low * gain)


def _text(field: bytes) -> str:
    return decode(field).strip(" \0")


def _number(field: bytes, what: str) -> float:
    try:
        value = float(_text(field).replace(",", "."))
    except ValueError:
        value = math.nan
    if not abs(value) < 1e30:
        raise ValueError(f"the {what} is {_text(field)!r}")
    return value


def _whole(field: bytes, what: str) -> int:
    if not (value := _number(field, what)).is_integer():
        raise ValueError(f"the {what} is {_text(field)!r}")
    return int(value)
