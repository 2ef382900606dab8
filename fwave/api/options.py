"""Keyword arguments to the options that the commands run on."""

import math
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

from dsp import InputError
from fwave.config import times
from fwave.config.plan import Options, load_options

StrPath = str | PathLike[str]
Parsed = TypeVar("Parsed")


def reading_options(config: StrPath | None, lead: str | None, **device: Any) -> Options:
    """How to open a source. `device` holds fields of `DeviceOptions`, or None if not given."""
    path = None if config is None else Path(config)
    given = {name: value for name, value in device.items() if value is not None}
    for name in given.keys() & {"fs", "scale"}:
        given[name] = number(name, given[name])
    return load_options(path, given, lead=lead)


def number(name: str, value: Any) -> float:
    """The argument of this name as a plain float."""
    try:
        return float(value)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number, not {value!r}") from None


def time_s(name: str, value: object) -> float:
    """The argument of this name as a time."""
    if (seconds := parsed(name, times.seconds, value)) == math.inf:
        raise InputError(f"{name} must be a time within the recording")
    return seconds


def parsed(name: str, parse: Callable[[Any], Parsed], value: object) -> Parsed:
    """What `parse` makes of the argument of this name."""
    try:
        return parse(value)
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None
