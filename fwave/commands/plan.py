"""`fwave plan`."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, BadParameter, Option

_TYPICAL_FLOOR_HZ = 0.11
_MINUTES = (2.0, 5.0, 10.0, 20.0)
_MINUTES_AT_MOST = (10.0, 20.0, 30.0)


def plan(
    pilot: Annotated[
        list[Path] | None, Argument(metavar="[DIR...]", help="A pilot's result folders.")
    ] = None,
    modulation: Annotated[
        float, Option("--swing", "--modulation", metavar="HZ", help="The modulation to find.")
    ] = 0.05,
    floor: Annotated[
        float | None,
        Option(metavar="HZ", help="The median floor in five minutes; 0.11 without a pilot."),
    ] = None,
    minutes: Annotated[
        list[float] | None, Option(metavar="N", help="Usable minutes in a phase. May be repeated.")
    ] = None,
    between: Annotated[
        Literal["phases", "visits", "groups"] | None,
        Option(help="Plan a difference between two of these."),
    ] = None,
    against: Annotated[
        float | None,
        Option(metavar="HZ", help="The modulation in the other phase, visit or group. Default: 0."),
    ] = None,
    power: Annotated[
        float, Option(metavar="SHARE", help="The share of studies that should find it.")
    ] = 0.8,
    until_floor: Annotated[
        float | None,
        Option(
            "--until-floor",
            "--until-floor-hz",
            metavar="HZ",
            help="Each phase ends at this floor, and lasts --minutes at most.",
        ),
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
    if not 0.5 <= power <= 0.99:
        raise BadParameter("--power must be from 0.5 to 0.99, such as 0.9 for 90%")
    if until_floor is not None and not 0.005 <= until_floor < 1:
        raise BadParameter("--until-floor must be at least 0.005 Hz and under 1 Hz")
    if against is not None and not between:
        raise BadParameter("--against needs --between phases, visits or groups")
    if against is not None and (against == modulation or not 0 <= against <= 1):
        raise BadParameter("--against must be from 0 to 1 Hz, and differ from --modulation")

    from fwave.studies import planning

    floors = planning.pilot_floors(pilot) if pilot else planning.floors_around(floor)
    aim = planning.Aim(modulation, power, between, against or 0.0)
    lengths = minutes or (_MINUTES_AT_MOST if until_floor else _MINUTES)
    for line in planning.lines(aim, floors, lengths, until_floor):
        print(line, flush=True)
