"""`fwave inspect`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from fwave.commands.options import (
    BELT_OPTIONS,
    FIELD_OPTIONS,
    FILE_OPTIONS,
    Config,
    GivenOptions,
    Lead,
    group,
)


@group("device", FILE_OPTIONS | FIELD_OPTIONS | BELT_OPTIONS)
def inspect(
    recording: Annotated[Path, Argument(metavar="RECORDING", help="Any file that analyze reads.")],
    lead: Lead = None,
    config: Config = None,
    *,
    device: GivenOptions,
) -> int:
    """Say how a recording is read, and which options it still needs."""
    from fwave.batch.inspection import inspect
    from fwave.config.plan import load_options

    return inspect(recording, load_options(config, device, lead=lead))
