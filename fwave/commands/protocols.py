"""`fwave protocols`."""

from typing import Annotated

from typer import Argument


def protocols(
    name: Annotated[
        str | None, Argument(metavar="[NAME|FILE]", help="One to print, or your own to check.")
    ] = None,
) -> None:
    """List the built-in protocols, or print one to copy."""
    from fwave.config.protocol_files import show_protocols

    show_protocols(name)
