"""`fwave cohort`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option


def cohort(
    folders: Annotated[list[Path], Argument(metavar="DIR...", help="Result folders.")],
    out: Annotated[Path, Option(metavar="DIR", help="Where to write.")] = Path("cohort"),
) -> int:
    """Compare phases across result folders."""
    from fwave.studies import cohort

    return cohort(folders, out)
