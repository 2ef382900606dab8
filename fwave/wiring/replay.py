"""A recording, sent to a broker or an LSL outlet."""

import asyncio

from fwave.runtime import until
from replay_tools.players.lsl import play_to_lsl
from replay_tools.players.mqtt import play_to_mqtt
from replay_tools.players.playback import Playback
from streamer.address import LslAddress, MqttAddress


async def replay(stop: asyncio.Event, playback: Playback, target: MqttAddress | LslAddress) -> None:
    """Play the recording to its end, or until stopped."""
    if isinstance(target, MqttAddress):
        await until(stop, play_to_mqtt(playback, target))
    else:
        await until(stop, play_to_lsl(playback, target))
