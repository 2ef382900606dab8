"""`fwave review`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, BadParameter, Option

from fwave.commands.options import BELT_OPTIONS, FIELD_OPTIONS, FILE_OPTIONS, GivenOptions, group


@group("device", FILE_OPTIONS | FIELD_OPTIONS | BELT_OPTIONS)
def review(
    folder: Annotated[
        Path, Argument(metavar="FOLDER", help="A result folder, or a folder that holds several.")
    ],
    web: Annotated[
        str | None,
        Option(metavar="[HOST:]PORT", help="Where to serve the page. Default: a free local port."),
    ] = None,
    recording: Annotated[
        Path | None,
        Option(metavar="FILE", help="The recording that was analysed, if FOLDER cannot find it."),
    ] = None,
    *,
    device: GivenOptions,
) -> int:
    """Look at any minute of a recording in the browser, and correct its analysis."""
    from fwave.config.plan import load_options
    from fwave.live.review import review
    from streamer.device import NO_OPTIONS

    options = load_options(None, device).device
    if options != NO_OPTIONS and recording is None:
        raise BadParameter(
            "name the file that the other options describe", param_hint="--recording"
        )
    return review(folder, web or "0", recording, options)
