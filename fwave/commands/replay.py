"""`fwave replay`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from fwave.commands.options import (
    BROKER_OPTIONS,
    FILE_OPTIONS,
    Config,
    GivenOptions,
    group,
    load_options,
    number,
)
from fwave.runtime import run


@group("access", BROKER_OPTIONS)
@group("device", FILE_OPTIONS)
def replay(
    recording: Annotated[Path, Argument(metavar="RECORDING", help="Any file that analyze reads.")],
    to: Annotated[str, Option(metavar="TARGET", help="lsl:NAME or mqtt://HOST[:PORT]/TOPIC.")],
    speed: Annotated[float, number("X", "Play at X times real time.")] = 1.0,
    loop: Annotated[bool, Option("--loop", help="Start over at the end.")] = False,
    binary_messages: Annotated[
        bool, Option("--binary-messages", help="Send MQTT messages in binary, and not as JSON.")
    ] = False,
    config: Config = None,
    *,
    device: GivenOptions,
    access: GivenOptions,
) -> None:
    """Send a recording as if it were a device."""
    from fwave.config.config_file import load_access
    from fwave.live.replay import replay
    from replay_tools.players.playback import Playback
    from replay_tools.readers import open_recording
    from streamer.address import parse_replay_target

    target = parse_replay_target(to, load_access(config, access))
    opened = open_recording(recording, load_options(config, None, device).device_for(recording))
    playback = Playback(opened, speed=speed, repeat=loop)
    run(lambda stop: replay(stop, playback, target, binary=binary_messages))
