"""`fwave monitor`."""

from typing import Annotated

from typer import Argument, Option

from fwave.commands.options import (
    BELT_OPTIONS,
    BROKER_OPTIONS,
    FILE_OPTIONS,
    MESSAGE_OPTIONS,
    Config,
    Duration,
    GivenOptions,
    KnownAf,
    Lead,
    Out,
    Patient,
    Protocol,
    Web,
    WebUrl,
    group,
    length,
    number,
)
from fwave.runtime import run


@group("access", BROKER_OPTIONS)
@group("device", FILE_OPTIONS | BELT_OPTIONS | MESSAGE_OPTIONS)
def monitor(
    source: Annotated[
        str, Argument(metavar="SOURCE", help="lsl:, lsl:NAME, mqtt://HOST[:PORT]/TOPIC or a file.")
    ],
    bed: Annotated[
        str | None, Option(metavar="NAME", help="The bed's name. Default: from the source.")
    ] = None,
    publish: Annotated[
        list[str] | None,
        Option(metavar="TARGET", help="lsl:NAME or mqtt://HOST[:PORT][/PREFIX]. Repeatable."),
    ] = None,
    out: Out = None,
    patient: Patient = None,
    protocol: Protocol = None,
    markers: Annotated[
        str | None, Option(metavar="lsl:NAME", help="Take phases and marks from this LSL stream.")
    ] = None,
    lead: Lead = None,
    duration: Duration = None,
    speed: Annotated[float | None, number("X", "Play a file at X times real time.")] = None,
    forget_after: Annotated[
        float | None, length("On a ward, end a bed after this silence. Default: 60.")
    ] = None,
    jobs: Annotated[
        int | None,
        Option(
            metavar="N", min=1, max=64, help="On a ward, analyse on N cores. Default: all, up to 4."
        ),
    ] = None,
    config: Config = None,
    *,
    known_af: KnownAf = False,
    web: Web = None,
    web_url: WebUrl = None,
    device: GivenOptions,
    access: GivenOptions,
) -> int:
    """Analyse a stream as it arrives.

    Shows the dashboard on a terminal, and otherwise prints a line of JSON for each second.
    A topic with +, as in fwave/+/ecg, is a ward: each match is a bed.
    """
    from fwave.config.config_file import load_access
    from fwave.config.plan import load_options
    from fwave.live.monitor import monitor
    from fwave.live.web import WebOptions

    options = load_options(
        config, device, protocol, bed=bed, patient=patient, lead=lead, known_af=known_af
    )
    return run(
        lambda stop: monitor(
            stop,
            source,
            options,
            access=load_access(config, access),
            markers=markers,
            publish=publish or (),
            out=out,
            duration_s=duration,
            speed=speed,
            forget_after_s=forget_after,
            jobs=jobs,
            web=WebOptions(web, web_url),
        )
    )
