"""`fwave replay`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from fwave.commands.options import (
    BROKER_OPTIONS,
    FIELD_OPTIONS,
    FILE_OPTIONS,
    Config,
    GivenOptions,
    group,
    number,
)
from fwave.runtime import run, until


@group("access", BROKER_OPTIONS)
@group("device", FILE_OPTIONS | FIELD_OPTIONS)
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
    from dsp import InputError
    from fwave.config.config_file import load_access
    from fwave.config.plan import load_options
    from replay_tools.players.lsl import play_to_lsl
    from replay_tools.players.mqtt import play_to_mqtt
    from replay_tools.players.playback import Playback
    from replay_tools.readers import open_recording
    from streamer.address import MqttAddress, parse_replay_target

    target = parse_replay_target(to, load_access(config, access))
    opened = open_recording(recording, load_options(config, device).device_for(recording))
    playback = Playback(opened, speed=speed, repeat=loop)
    if isinstance(target, MqttAddress):
        run(lambda stop: until(stop, play_to_mqtt(playback, target, binary=binary_messages)))
    elif binary_messages:
        raise InputError("--binary-messages is for MQTT; leave it out for an LSL outlet")
    else:
        run(lambda stop: until(stop, play_to_lsl(playback, target)))
