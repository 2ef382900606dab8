"""The --config file."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec

from dsp import InputError, Settings
from fwave.config.toml_file import checked, read_tables
from streamer.broker_access import ANONYMOUS, MqttAccess
from streamer.device import NO_OPTIONS, DeviceOptions

if TYPE_CHECKING:
    from replay_tools.simulator import Patient

VERSION = 1


class Config(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """The file's tables."""

    analysis: Settings | None = None
    device: DeviceOptions = NO_OPTIONS
    mqtt: MqttAccess = ANONYMOUS
    patient: dict[str, Any] = {}  # checked on use, since the simulator is slow to import


def load_settings(path: Path | None) -> Settings | None:
    """The file's analysis settings, if it has any."""
    return _load(path).analysis if path else None


def load_device(path: Path | None, options: dict[str, Any]) -> DeviceOptions:
    """The file's description of the source, with the options laid over it."""
    fields = msgspec.structs.asdict(_load(path).device) if path else {}
    if {"unit", "scale"} & options.keys():
        fields |= {"unit": None, "scale": None}
    if "channels" in options:
        given = options["channels"]
        names = given.split(",") if isinstance(given, str) else given
        options = options | {"channels": tuple(str(name).strip() for name in names)}
    try:
        return DeviceOptions(**fields | options)
    except InputError as error:
        raise InputError(f"bad option: {error}") from None


def load_access(path: Path | None, options: dict[str, Any]) -> MqttAccess:
    """The file's way in to a broker, with the options laid over it."""
    fields = msgspec.structs.asdict(_load(path).mqtt) if path else {}
    for name, value in fields.items():
        if path and value and name.endswith("_file"):  # a file is named from beside the config
            fields[name] = str(path.parent / Path(value).expanduser())
    return MqttAccess(**fields | options)


def load_patient(path: Path | None, **options: Any) -> "Patient":
    """The file's simulated patient, with the options that are not None laid over it."""
    from replay_tools.simulator import Patient

    patient = checked(_load(path).patient if path else {}, Patient, f"{path}, [patient]")
    fields = msgspec.structs.asdict(patient)
    return Patient(**fields | {name: value for name, value in options.items() if value is not None})


def _load(path: Path) -> Config:
    tables = read_tables(path, VERSION)
    if isinstance(mqtt := tables.get("mqtt"), dict) and "password" in mqtt:
        raise InputError(f"{path} holds a password; move it to a file, and give password_file")
    if isinstance(device := tables.get("device"), dict) and "lead" in device:
        raise InputError(f"{path} has lead under [device]; move it to [analysis]")
    return checked(tables, Config, path)
