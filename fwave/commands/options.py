"""Options that several commands share. Like the commands, they import nothing heavy."""

import inspect
import math
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer
from typer import Option

from fwave.config import times

Command = Callable[..., Any]
Parsed = TypeVar("Parsed")
GivenOptions = dict[str, Any]


def _positive(value: float | None) -> float | None:
    if value is not None and (math.isnan(value) or value <= 0):
        raise typer.BadParameter("give a number above 0")
    return value


def parsed(parse: Callable[[Any], Parsed], given: Any, option: str | None = None) -> Parsed:
    """What one of the parsers of times makes of an option's value."""
    try:
        return parse(given)
    except ValueError as error:
        raise typer.BadParameter(str(error), param_hint=option) from None


def _moment(text: str) -> float:
    if (value := parsed(times.seconds, text)) == math.inf:
        raise typer.BadParameter("give a time within the recording")
    return value


def moment(text: str, *names: str) -> typer.models.OptionInfo:
    """An option that takes a time from the first sample."""
    option: typer.models.OptionInfo = Option(*names, metavar="TIME", help=text, parser=_moment)
    return option


def length(text: str) -> typer.models.OptionInfo:
    """An option that takes a length of time above 0."""
    option: typer.models.OptionInfo = Option(
        metavar="TIME",
        help=text,
        parser=lambda given: parsed(times.seconds, given),
        callback=_positive,
    )
    return option


def number(metavar: str, text: str) -> typer.models.OptionInfo:
    """An option that takes a number above 0."""
    option: typer.models.OptionInfo = Option(metavar=metavar, help=text, callback=_positive)
    return option


def _optional(kind: type, metavar: str, text: str) -> Any:
    return Annotated[kind | None, Option(metavar=metavar, help=text)]


Lead = Annotated[
    str | None, Option(metavar="NAME", help="The lead to analyse. Default: V1, or else the best.")
]
Patient = Annotated[
    str | None,
    Option(metavar="ID", help="Whose session it is. Default: as recorded, or --out's name."),
]
KnownAf = Annotated[
    bool, Option("--known-af", help="You vouch for AF: measure f-waves whatever the rhythm seems.")
]
Config = Annotated[Path | None, Option(metavar="FILE", help="A TOML file of settings.")]
Protocol = Annotated[
    str | None, Option(metavar="NAME|FILE", help="The protocol to run; see 'fwave protocols'.")
]
Jobs = Annotated[
    int | None, Option(metavar="N", min=1, help="Recordings at a time. Default: one a core.")
]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run the recordings on this Dask cluster.")
]
Duration = Annotated[float | None, length("End after this much signal.")]
Out = Annotated[
    Path | None, Option(metavar="DIR", help="Write the results and the raw recording here.")
]
Web = Annotated[
    str | None,
    Option(metavar="[HOST:]PORT", help="Serve / for the operator and /patient for the patient."),
]
WebUrl = Annotated[
    str | None, Option(metavar="URL", help="The address at which a proxy offers those pages.")
]
Start = Annotated[
    float | None, moment("When the protocol starts, as in 84 or 1:24. Default: as recorded, or 0.")
]

FILE_OPTIONS = {
    "fs": _optional(float, "HZ", "The sampling rate, if the source lacks it or has it wrong."),
    "channels": _optional(str, "NAMES", "A name for each channel, as in II,V1,Resp."),
    "unit": _optional(str, "uV|mV|V", "The unit of the ECG."),
    "scale": _optional(float, "UV", "Microvolts per count, or per unit of a calibrated file."),
    "stream": _optional(str, "NAME", "Which stream, topic or variable of a file holds the ECG."),
}
BELT_OPTIONS = {
    "resp": _optional(
        str,
        "NAME|none",
        "The channel or stream that holds the breathing. Live: also lsl:NAME or mqtt://…",
    ),
}
FIELD_OPTIONS = {
    "field": _optional(str, "KEY.KEY", "Where a JSON message holds its samples."),
    "time_field": _optional(str, "KEY.KEY", "Where it holds their timestamps."),
}
MESSAGE_OPTIONS = FIELD_OPTIONS | {
    "binary": _optional(str, "TYPE", "Messages are packed values, such as int16 or uint16be."),
    "header_bytes": _optional(int, "N", "Bytes to pass over in each packed message."),
}
BROKER_OPTIONS = {
    "username": _optional(str, "NAME", "Log in to the broker. Default: $FWAVE_MQTT_USERNAME."),
    "password_file": _optional(str, "FILE", "Holds the password. Default: $FWAVE_MQTT_PASSWORD."),
    "ca_file": _optional(str, "FILE", "Trust this certificate authority for mqtts://."),
    "cert_file": _optional(str, "FILE", "A client certificate for mqtts://."),
    "key_file": _optional(str, "FILE", "Its private key, if that is a file of its own."),
    "insecure": Annotated[
        bool | None, Option("--insecure", help="Do not verify the broker's certificate.")
    ],
    "client_id": _optional(str, "ID", "The MQTT client id for the samples. Default: a new one."),
}


def group(name: str, options: dict[str, Any]) -> Callable[[Command], Command]:
    """Give a command these options, and pass those that were given as its argument `name`."""

    def add(command: Command) -> Command:
        @wraps(command)
        def gathering(**arguments: Any) -> Any:
            given = {key: value for key in options if (value := arguments.pop(key)) is not None}
            return command(**arguments, **{name: given})

        signature = inspect.signature(command)
        kept = [each for each in signature.parameters.values() if each.name != name]
        added = [
            inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=hint)
            for key, hint in options.items()
        ]
        vars(gathering)["__signature__"] = signature.replace(parameters=[*kept, *added])
        gathering.__annotations__ = {each.name: each.annotation for each in (*kept, *added)}
        return gathering

    return add
