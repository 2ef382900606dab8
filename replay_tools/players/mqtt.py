"""Send a playback to an MQTT topic."""

import asyncio
import logging
from contextlib import aclosing

from replay_tools.players.playback import Playback
from streamer.address import MqttAddress
from streamer.contracts import Block
from streamer.mqtt import sample_message
from streamer.mqtt.connection import RETRY_S, connect
from streamer.mqtt.faults import Fault, explain

log = logging.getLogger(__name__)


async def play_to_mqtt(playback: Playback, address: MqttAddress) -> None:
    """Return once the broker has confirmed every block, waiting for it whenever it is away."""
    unconfirmed: bytes | None = None
    away: str | None = None  # why the last attempt failed
    async with aclosing(playback.read()) as items:
        while True:
            try:
                async with connect(address) as client:
                    if away:
                        log.info("reached %s", address.broker)
                        # A monitor that was waiting too needs its own next try to subscribe.
                        await asyncio.sleep(2 * RETRY_S)
                        away = None
                    if unconfirmed:
                        await client.publish(address.topic, unconfirmed, qos=1)
                    async for item in items:
                        if isinstance(item, Block):
                            unconfirmed = sample_message.encode(playback.info, item)
                            await client.publish(address.topic, unconfirmed, qos=1)
                    return
            except Fault as error:
                if (reason := explain(address, error)) != away:
                    log.warning("%s (still trying)", reason)
                away = reason
            await asyncio.sleep(RETRY_S)
