"""The --config file."""

import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec

from dsp import InputError, Settings

if TYPE_CHECKING:
    from replay_tools.simulator import Patient

VERSION = 1


class Config(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """The file's tables."""

    version: int = VERSION
    analysis: Settings = msgspec.field(default_factory=Settings)
    patient: dict[str, Any] = {}  # checked on use, since the simulator is slow to import


def load_settings(path: Path | None, *, lead: str | None) -> Settings:
    """The file's analysis settings, with those from the command line laid over them."""
    settings = _load(path).analysis if path else Settings()
    return settings if lead is None else msgspec.structs.replace(settings, lead=lead)


def load_patient(path: Path | None, **options: Any) -> "Patient":
    """The file's simulated patient, with the options that are not None laid over it."""
    from replay_tools.simulator import Patient

    try:
        patient = msgspec.convert(_load(path).patient if path else {}, Patient)
    except msgspec.ValidationError as error:
        raise InputError(f"{path}, [patient]: {error}".replace("`$.", "`")) from error
    fields = msgspec.structs.asdict(patient)
    return Patient(**fields | {name: value for name, value in options.items() if value is not None})


def _load(path: Path) -> Config:
    try:
        tables = tomllib.loads(path.read_text("utf-8-sig"))
    except OSError as error:
        raise InputError(f"cannot read {path} ({error.strerror}); check the path") from error
    except ValueError as error:
        raise InputError(f"{path} is not valid TOML: {error}") from error
    if "version" not in tables:
        raise InputError(f"{path} has no version; make its first line 'version = {VERSION}'")
    if tables["version"] != VERSION:
        raise InputError(
            f"{path} has version {tables['version']!r}, and this fwave reads version {VERSION}; "
            "correct the file or upgrade fwave"
        )
    try:
        return msgspec.convert(tables, Config)
    except msgspec.ValidationError as error:
        raise InputError(f"{path}: {error}".replace("`$.", "`")) from error
