"""The samples in an MQTT message, whichever way a device has written them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Annotated, Any

import msgspec
import numpy as np

from dsp import Array, InputError
from streamer.contracts import ECG, Signal
from streamer.device import LAYOUT, DeviceOptions
from streamer.limits import MAX_MESSAGE_BYTES
from streamer.mqtt import binary_message, sample_message

_SAMPLE_KEYS = {"samples", "sample", "values", "value", "data"}
_SEPARATOR = re.compile(" ?[,;] ?| ")
_TIME_KEY = re.compile(r"(?i)time(?!zone|out)|stamp|^(t|ts|millis|micros|epoch)(_\w+)?$")
_MAX_DEPTH = 8
_LISTED_KEYS = 8


class Header(msgspec.Struct, frozen=True):
    """What a message says about its samples."""

    fs: Annotated[float, msgspec.Meta(gt=0)] | None = None
    channels: Annotated[tuple[str, ...], msgspec.Meta(min_length=1)] | None = None
    unit: str | None = None
    index: Annotated[int, msgspec.Meta(ge=0, le=sample_message.MAX_INDEX)] | None = None
    replay: object = None  # only `true` counts: a device may use the key for something else


@dataclass(frozen=True, slots=True)
class Payload:
    """Samples shaped (rows, channels) in the sender's unit, and one timestamp or one a row."""

    header: Header
    samples: Array
    stamps: Array | None = None
    is_text: bool = False


def parse(payload: bytes, device: DeviceOptions, signal: Signal = ECG) -> Payload:
    """Raises InputError, naming the option that would make the message readable."""
    if len(payload) > MAX_MESSAGE_BYTES:
        raise InputError(f"it is larger than {MAX_MESSAGE_BYTES >> 20} MiB; send smaller ones")
    if payload.startswith(binary_message.MAGIC):
        compact = binary_message.decode(payload)
        return Payload(_header_of(compact), compact.samples)
    if device.binary:
        return Payload(Header(), _rows(_unpack(payload, device), device.channels))
    if not (device.field or device.time_field) and (documented := sample_message.decode(payload)):
        message, samples = documented
        return Payload(_header_of(message), samples)
    if payload and binary_message.MAGIC.startswith(payload):
        raise InputError(f"it is cut short after {len(payload)} bytes, within its header")
    if payload.lstrip()[:1] not in (b"{", b"["):
        return Payload(Header(), _rows(_from_text(payload), device.channels), is_text=True)
    try:
        return _from_json(msgspec.json.decode(payload), device, signal)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise InputError(f"its JSON is wrong: {error}") from None


def time_path(payload: bytes) -> str | None:
    """What --time-field might be given: the way to a number whose key looks like a time."""
    try:
        leaves = _leaves(msgspec.json.decode(payload))
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        return None
    times = (path for path, x in leaves if _TIME_KEY.search(path[-1]) and type(x) in (int, float))
    return next(map(_dotted, times), None)


def _header_of(message: sample_message.Message | binary_message.Message) -> Header:
    return Header(message.fs, message.channels, message.unit, message.index, message.replay)


def _unpack(payload: bytes, device: DeviceOptions) -> Array:
    layout = LAYOUT.fullmatch(device.binary or "")
    assert layout
    kind, order = layout[1], ">" if layout[2] == "be" else "<"
    data, size = payload[device.header_bytes :], int(kind.lstrip("uintfloa")) // 8
    if not data or len(data) % size:
        raise InputError(
            f"its {len(payload)} bytes are no whole number of {kind} values; "
            "check --binary and --header-bytes"
        )
    if size != 3:
        with np.errstate(invalid="ignore"):
            return np.frombuffer(data, order + np.dtype(kind).str[1:]).astype(np.float64)
    weights = np.array([1.0, 2**8, 2**16])[:: 1 if order == "<" else -1]
    values: Array = np.frombuffer(data, np.uint8).reshape(-1, 3) @ weights
    return values if kind == "uint24" else np.where(values >= 2**23, values - 2**24, values)


def _from_text(payload: bytes) -> Array:
    try:
        text = payload.decode("ascii").strip(" \t\r\n\0,;")
        values = np.array(_SEPARATOR.split(" ".join(text.split())), dtype=np.float64)
    except ValueError:
        raise InputError(
            "it is neither JSON nor a list of numbers; for packed values give --binary"
        ) from None
    if ";" in text and "," in text and "." not in text:
        raise InputError("its commas could be decimal marks; send points, or no semicolons")
    return values


def _from_json(value: Any, device: DeviceOptions, signal: Signal) -> Payload:
    header = msgspec.convert(value, Header, strict=False) if isinstance(value, dict) else Header()
    path = device.field.split(".") if device.field else _only_path(value, signal)
    samples = _rows(_numbers(_follow(value, path), "--field"), device.channels or header.channels)
    if not device.time_field:
        return Payload(header, samples)
    stamps = _numbers(_follow(value, device.time_field.split(".")), "--time-field").ravel()
    if len(stamps) not in (1, len(samples)):
        raise InputError("--time-field must name one number, or one for each row of samples")
    return Payload(header, samples, stamps)


def _only_path(value: Any, signal: Signal) -> list[str]:
    """The way to the samples, as long as there is one key at each level that could be it."""
    path: list[str] = []
    part = "ecg|ekg" if signal == ECG else "^(belt|force)$"
    while len(path) < _MAX_DEPTH:
        while isinstance(value, list) and value:
            value = value[0]
        if not isinstance(value, dict):
            return path
        named = [key for key in value if signal.is_named(key) or re.search(part, key.casefold())]
        keys = ["samples"] if "samples" in value else named
        keys = keys or [key for key in value if key.casefold() in _SAMPLE_KEYS]
        if len(keys) != 1:
            break
        path.append(keys[0])
        value = value[keys[0]]
    remedy = "name one with --field" if signal == ECG else "call it 'resp'"
    raise InputError(
        f"no key is plainly the {signal.name} ({_listed(value, tuple(path))}); {remedy}"
    )


def _follow(value: Any, path: list[str], message: Any = None) -> Any:
    """Through lists too. A last step of several keys, as in `I+II`, gives a column for each."""
    if not path:
        return value
    message = value if message is None else message
    if isinstance(value, list):
        return [_follow(each, path, message) for each in value]
    keys = [path[0]] if isinstance(value, dict) and path[0] in value else path[0].split("+")
    if not isinstance(value, dict) or not all(key in value for key in keys):
        raise InputError(
            f"it has no key {path[0]!r} ({_listed(message)}); check --field and --time-field"
        )
    found = [_follow(value[key], path[1:], message) for key in keys]
    return found[0] if len(keys) == 1 else _numbers(found, "--field").T


def _leaves(value: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Any]]:
    """The whole way to each value. A list's first item stands for all."""
    while isinstance(value, list) and value:
        value = value[0]
    if isinstance(value, dict) and value and len(path) < _MAX_DEPTH:
        for key, inner in value.items():
            yield from _leaves(inner, (*path, key))
    elif path:
        yield path, value


def _dotted(path: tuple[str, ...]) -> str:
    return ".".join(key[:40] for key in path)


def _listed(value: Any, path: tuple[str, ...] = ()) -> str:
    """The keys as --field takes them, given that `path` leads to `value`."""
    keys = [_dotted(whole) for whole, _ in islice(_leaves(value, path), _LISTED_KEYS)]
    return f"its keys: {', '.join(keys)}" if keys else "it has no keys"


def _numbers(value: Any, option: str) -> Array:
    if isinstance(value, str):
        return _from_text(value.encode())
    try:
        if value is not None and not isinstance(value, bool):
            return np.array(value, dtype=np.float64)
    except (ValueError, TypeError, OverflowError):
        pass
    raise InputError(f"it holds no numbers in rows of equal length; check the sender, or {option}")


def _rows(values: Array, channels: tuple[str, ...] | None) -> Array:
    """A flat list is read row by row."""
    width = len(channels) if channels else values.shape[1] if values.ndim == 2 else 1
    fits = values.shape[1] == width if values.ndim == 2 else values.size % max(width, 1) == 0
    if values.ndim > 2 or not width or not fits:
        raise InputError(
            f"its samples are not rows of {width} values, one for each channel; check --channels"
        )
    return values.reshape(-1, width)
