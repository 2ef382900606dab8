"""`fwave replay`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from fwave.commands.options import (
    BELT_OPTIONS,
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
@group("device", FILE_OPTIONS | BELT_OPTIONS | FIELD_OPTIONS)
def replay(
    recording: Annotated[Path, Argument(metavar="RECORDING", help="Any file that analyze reads.")],
    to: Annotated[str, Option(metavar="TARGET", help="lsl:NAME or mqtt://HOST[:PORT]/TOPIC.")],
    resp_to: Annotated[
        str | None, Option(metavar="TARGET", help="Send the belt here, as a stream of its own.")
    ] = None,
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
    from replay_tools.players.playback import Playback
    from replay_tools.players.targets import play
    from replay_tools.readers import open_recording
    from streamer.address import MqttAddress, beside_the_ecg, parse_replay_target

    login = load_access(config, access)
    target = parse_replay_target(to, login)
    belt = None if resp_to is None else parse_replay_target(resp_to, beside_the_ecg(login))
    if isinstance(belt, MqttAddress) and str(belt) == str(target):
        raise InputError(f"{belt} is the ECG's topic; give --resp-to another")
    if binary_messages and not isinstance(target, MqttAddress):
        raise InputError("--binary-messages is for MQTT; leave it out for an LSL outlet")
    opened = open_recording(recording, load_options(config, device).device_for(recording))
    playback = Playback(opened, speed=speed, repeat=loop)
    run(lambda stop: until(stop, play(playback, target, belt, binary=binary_messages)))
