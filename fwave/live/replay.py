"""A recording, sent to a broker or an LSL outlet."""

import asyncio

from dsp import InputError
from fwave.runtime import until
from replay_tools.players.lsl import play_to_lsl
from replay_tools.players.mqtt import play_to_mqtt
from replay_tools.players.playback import Playback
from streamer.address import LslAddress, MqttAddress


async def replay(
    stop: asyncio.Event,
    playback: Playback,
    target: MqttAddress | LslAddress,
    *,
    binary: bool = False,
) -> None:
    """Play the recording to its end, or until stopped."""
    if isinstance(target, MqttAddress):
        await until(stop, play_to_mqtt(playback, target, binary=binary))
    elif binary:
        raise InputError("--binary-messages is for MQTT; leave it out for an LSL outlet")
    else:
        await until(stop, play_to_lsl(playback, target))
