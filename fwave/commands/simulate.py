"""`fwave simulate`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from fwave.commands.options import Config, length


def simulate(
    out: Annotated[Path, Argument(metavar="OUT", help="The WFDB record to write, as NAME.hea.")],
    duration: Annotated[float, length("Its length.")] = 300.0,
    seed: Annotated[int | None, Option(metavar="N", help="Picks the patient. Default: 0.")] = None,
    rhythm: Annotated[
        str | None, Option(metavar="NAME", help="af, paced, sinus or flutter. Default: af.")
    ] = None,
    config: Config = None,
) -> None:
    """Write a simulated recording with known truth."""
    from fwave.config.config_file import load_patient
    from replay_tools.simulator import write_recording

    print(write_recording(out, load_patient(config, seed=seed, rhythm=rhythm), duration))
