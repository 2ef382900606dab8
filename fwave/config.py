"""The --config file."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec

from dsp import Settings
from fwave.toml_file import checked, read_tables

if TYPE_CHECKING:
    from replay_tools.simulator import Patient

VERSION = 1


class Config(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """The file's tables."""

    analysis: Settings | None = None
    patient: dict[str, Any] = {}  # checked on use, since the simulator is slow to import


def load_settings(path: Path | None) -> Settings | None:
    """The file's analysis settings, if it has any."""
    return _load(path).analysis if path else None


def load_patient(path: Path | None, **options: Any) -> "Patient":
    """The file's simulated patient, with the options that are not None laid over it."""
    from replay_tools.simulator import Patient

    patient = checked(_load(path).patient if path else {}, Patient, f"{path}, [patient]")
    fields = msgspec.structs.asdict(patient)
    return Patient(**fields | {name: value for name, value in options.items() if value is not None})


def _load(path: Path) -> Config:
    return checked(read_tables(path, VERSION), Config, path)
