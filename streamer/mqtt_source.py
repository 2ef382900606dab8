"""Samples from one MQTT topic."""

import asyncio
import logging
from collections.abc import AsyncGenerator

import aiomqtt

from dsp import InputError
from streamer import wire
from streamer.address import MqttAddress
from streamer.contracts import Dropped, Link, SourceItem, StreamInfo
from streamer.inbox import Inbox
from streamer.mqtt_connection import RETRY_S, connect, explain

log = logging.getLogger(__name__)


class MqttSource:
    """Subscribes, and does so again whenever the broker comes back."""

    def __init__(self, address: MqttAddress) -> None:
        self.subscribed = asyncio.Event()
        self._address = address
        self._info: StreamInfo | None = None
        self._warned = False

    def read(self) -> AsyncGenerator[SourceItem, None]:
        """Yield samples for ever."""
        return Inbox(str(self._address)).fill_from(self._stay_subscribed)

    async def _stay_subscribed(self, inbox: Inbox) -> None:
        while True:
            try:
                async with connect(
                    self._address, on_message=lambda m: self._take(m, inbox)
                ) as client:
                    # With a clean session QoS 1 recovers nothing, and only limits throughput.
                    await client.subscribe(self._address.topic, qos=0)
                    self.subscribed.set()
                    inbox.connected()
                    async for _ in client.messages:  # yields nothing; raises on disconnection
                        pass
            except aiomqtt.MqttError as error:
                self.subscribed.clear()
                inbox.put(Link(False, explain(self._address, error)))
            await asyncio.sleep(RETRY_S)

    def _take(self, message: aiomqtt.Message, inbox: Inbox) -> None:
        # Retained samples are stale, and amqtt also hands out those of other topics.
        if message.retain or message.topic.value != self._address.topic:
            return
        try:
            info, block = wire.decode(message.payload)
        except InputError as error:
            if not self._warned:
                self._warned = True
                log.warning("skipping malformed messages on %s: %s", self._address.topic, error)
            inbox.put(Dropped("malformed messages"))
            return
        if info != self._info:
            self._info = info
            inbox.put(info)
        inbox.put(block)
