"""`fwave analyze`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from fwave.commands.options import (
    FILE_OPTIONS,
    Config,
    GivenOptions,
    KnownAf,
    Lead,
    Patient,
    Protocol,
    Start,
    group,
    load_options,
)


@group("device", FILE_OPTIONS)
def analyze(
    recordings: Annotated[
        list[Path],
        Argument(metavar="RECORDING...", help="WFDB, EDF, XDF, MATLAB, text and other files."),
    ],
    out: Annotated[Path, Option(metavar="DIR", help="Write DIR/<file stem>/ for each.")],
    patient: Patient = None,
    protocol: Protocol = None,
    start: Start = None,
    next_s: Annotated[
        list[float] | None,
        Option("--next", metavar="SECONDS", help="When the operator ended a phase. Repeatable."),
    ] = None,
    lead: Lead = None,
    jobs: Annotated[
        int | None, Option(metavar="N", min=1, help="Recordings at a time. Default: one a core.")
    ] = None,
    config: Config = None,
    *,
    known_af: KnownAf = False,
    device: GivenOptions,
) -> int:
    """Analyse recordings into result folders."""
    from fwave.wiring.analyze import analyze

    options = load_options(
        config,
        protocol,
        device,
        patient=patient,
        lead=lead,
        known_af=known_af,
        start_s=start,
        next_s=tuple(next_s or ()),
    )
    return analyze(recordings, out, options, jobs=jobs)
