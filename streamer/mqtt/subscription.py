"""A subscription that outlasts its connections to the broker."""

import asyncio
from collections.abc import Callable

from paho.mqtt.client import MQTTMessage

from streamer.address import MqttAddress
from streamer.contracts import Link
from streamer.mqtt.connection import RETRY_S, connect
from streamer.mqtt.faults import Fault, explain


async def stay_subscribed(
    address: MqttAddress,
    on_message: Callable[[str, bytes], None],
    on_link: Callable[[Link], None],
) -> None:
    """Hand on each topic and payload for ever, subscribing again whenever the broker is back."""

    def take(message: MQTTMessage) -> None:
        if not message.retain:  # those samples are stale, and amqtt hands out other topics' too
            on_message(message.topic, bytes(message.payload))

    while True:
        try:
            async with connect(address, on_message=take) as client:
                # With a clean session QoS 1 recovers nothing, and only limits throughput.
                if await client.subscribe(address.topic, qos=0):
                    on_link(Link(True))
                else:
                    refusal = f"{address.broker} does not let us read {address.topic}"
                    on_link(Link(False, f"{refusal}; check --username and the broker's rules"))
                await client.hold()
        except Fault as error:
            on_link(Link(False, explain(address, error)))
        await asyncio.sleep(RETRY_S)
