"""`fwave plan`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, BadParameter, Option

_TYPICAL_FLOOR_HZ = 0.1
_MINUTES = (2.0, 5.0, 10.0, 20.0)


def plan(
    pilot: Annotated[
        list[Path] | None, Argument(metavar="[DIR...]", help="A pilot's result folders.")
    ] = None,
    modulation: Annotated[
        float, Option("--swing", "--modulation", metavar="HZ", help="The modulation to find.")
    ] = 0.05,
    floor: Annotated[
        float | None,
        Option(metavar="HZ", help="The median floor in five minutes; 0.1 without a pilot."),
    ] = None,
    minutes: Annotated[
        list[float] | None, Option(metavar="N", help="Usable minutes in a phase. May be repeated.")
    ] = None,
) -> None:
    """Say how many patients and minutes a study needs."""
    if pilot and floor is not None:
        raise BadParameter("give either a pilot's folders or --floor")
    floor = _TYPICAL_FLOOR_HZ if floor is None else floor
    for name, hertz in (("--modulation", modulation), ("--floor", floor)):
        if not 0.001 <= hertz <= 1:
            raise BadParameter(f"{name} must be from 0.001 to 1 Hz")
    if not all(1 <= each <= 1440 for each in minutes or ()):
        raise BadParameter("--minutes must be from 1 to 1440")

    from fwave.studies import planning

    floors = planning.pilot_floors(pilot) if pilot else planning.floors_around(floor)
    print(*planning.lines(modulation, floors, minutes or _MINUTES), sep="\n")
