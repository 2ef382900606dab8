"""`fwave study`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, BadParameter, Option

from fwave.commands.options import (
    BELT_OPTIONS,
    FIELD_OPTIONS,
    FILE_OPTIONS,
    Config,
    GivenOptions,
    Jobs,
    KnownAf,
    Lead,
    Protocol,
    Scheduler,
    group,
)


@group("device", FILE_OPTIONS | FIELD_OPTIONS | BELT_OPTIONS)
def study(
    sheet: Annotated[
        Path | None, Argument(metavar="SHEET", help="CSV or .xlsx, with a row for each recording.")
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Where to write. Default: cohort.")
    ] = None,
    template: Annotated[
        Path | None,
        Option(metavar="FOLDER", help="Only list its recordings in SHEET, or FOLDER/study.csv."),
    ] = None,
    protocol: Protocol = None,
    lead: Lead = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    config: Config = None,
    *,
    known_af: KnownAf = False,
    device: GivenOptions,
) -> int | None:
    """Analyse what a sheet lists, and compare phases, visits and groups."""
    from fwave.config.plan import load_options

    options = load_options(config, device, protocol, lead=lead, known_af=known_af)
    if template:
        from fwave.studies.template import write_template

        if out:
            raise BadParameter("name the new sheet without it", param_hint="--out")
        sheet = sheet or template / "study.csv"
        write_template(template, sheet, options)
        print(sheet)
        return None
    if sheet is None:
        raise BadParameter("give a sheet, or write one with --template FOLDER", param_hint="SHEET")
    from fwave.studies import study

    return study(sheet, out or Path("cohort"), options, jobs=jobs, scheduler=scheduler)
