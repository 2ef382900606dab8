"""`fwave analyze`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from fwave.commands.options import (
    BELT_OPTIONS,
    FIELD_OPTIONS,
    FILE_OPTIONS,
    Config,
    GivenOptions,
    Jobs,
    KnownAf,
    Lead,
    Patient,
    Protocol,
    Scheduler,
    Start,
    group,
    length,
    moment,
    parsed,
)
from fwave.config import times


@group("device", FILE_OPTIONS | FIELD_OPTIONS | BELT_OPTIONS)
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
        list[float] | None, moment("When the operator ended a phase. Repeatable.", "--next")
    ] = None,
    phase: Annotated[
        list[str] | None,
        Option(metavar="NAME=FROM-TO", help="A phase, as in rest=0:30-5:30. Repeatable."),
    ] = None,
    every: Annotated[
        float | None, length("Consecutive phases of this length, such as 1:00:00.")
    ] = None,
    exclude: Annotated[
        list[str] | None,
        Option(metavar="FROM-TO", help="A stretch to leave out, as in 2:10-2:25. Repeatable."),
    ] = None,
    corrections: Annotated[
        Path | None, Option(metavar="FILE", help="Apply the file that `fwave review` saved.")
    ] = None,
    lead: Lead = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    config: Config = None,
    *,
    skip_done: Annotated[
        bool, Option("--skip-done", help="Skip recordings whose results are complete.")
    ] = False,
    known_af: KnownAf = False,
    device: GivenOptions,
) -> int:
    """Analyse recordings into result folders."""
    from fwave.batch.analyze import analyze
    from fwave.config.corrections import NO_CORRECTIONS, Corrections
    from fwave.config.plan import load_options

    options = load_options(
        config,
        device,
        protocol,
        patient=patient,
        lead=lead,
        known_af=known_af,
        start_s=start,
        next_s=tuple(next_s or ()),
        phases=parsed(times.named_spans, phase or (), "--phase"),
        every_s=every,
        exclude=parsed(times.spans, exclude or (), "--exclude"),
    )
    saved = Corrections.read(corrections) if corrections else NO_CORRECTIONS
    return analyze(
        recordings,
        out,
        options,
        jobs=jobs,
        skip_done=skip_done,
        scheduler=scheduler,
        corrections=saved,
    )
