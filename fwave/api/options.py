"""Keyword arguments to the options that the commands run on."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import msgspec

from dsp import InputError
from fwave.config.config_file import load_device, load_settings
from fwave.config.plan import Options
from streamer.device import DeviceOptions

StrPath = str | PathLike[str]


def reading_options(
    config: StrPath | None, lead: str | None, channels: Sequence[str] | None, **device: Any
) -> Options:
    """How to open a source. `device` holds fields of `DeviceOptions`, or None if not given."""
    path = None if config is None else Path(config)
    given = {name: value for name, value in device.items() if value is not None}
    for name in given.keys() & {"fs", "scale"}:
        given[name] = number(name, given[name])

    def described(file: Path | None) -> DeviceOptions:
        fields = msgspec.structs.asdict(load_device(file, given))
        return DeviceOptions(
            **fields if channels is None else fields | {"channels": _names(channels)}
        )

    return Options(
        settings=load_settings(path), lead=lead, device=described(path), corrections=described(None)
    )


def number(name: str, value: Any) -> float:
    """The argument of this name as a plain float."""
    try:
        return float(value)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number, not {value!r}") from None


def _names(channels: Sequence[str]) -> tuple[str, ...]:
    names = channels.split(",") if isinstance(channels, str) else channels
    return tuple(str(name).strip() for name in names)
