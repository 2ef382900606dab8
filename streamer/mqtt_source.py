"""Samples from MQTT: one subscription, and for each topic a source of its own."""

import asyncio
from collections.abc import AsyncGenerator, Callable, Iterable

import aiomqtt

from streamer.address import MqttAddress
from streamer.contracts import Link, SourceItem
from streamer.device import NOTHING_ADDED, Device
from streamer.inbox import SILENCE_S, Inbox
from streamer.mqtt_connection import RETRY_S, connect, explain
from streamer.mqtt_feed import MqttFeed

_FLUSH_AFTER_S = 0.75 * SILENCE_S


async def stay_subscribed(
    address: MqttAddress,
    on_message: Callable[[str, bytes], None],
    on_link: Callable[[Link], None],
) -> None:
    """Hand on each topic and payload for ever, subscribing again whenever the broker is back."""

    def take(message: aiomqtt.Message) -> None:
        if not message.retain:  # those samples are stale, and amqtt hands out other topics' too
            on_message(message.topic.value, message.payload)

    while True:
        try:
            async with connect(address, on_message=take) as client:
                # With a clean session QoS 1 recovers nothing, and only limits throughput.
                (answer,) = await client.subscribe(address.topic, qos=0)
                if isinstance(answer, int) or not answer.is_failure:
                    on_link(Link(True))
                else:
                    refusal = f"{address.broker} does not let us read {address.topic}"
                    on_link(Link(False, f"{refusal}; check --username and the broker's rules"))
                async for _ in client.messages:  # yields nothing; raises on disconnection
                    pass
        except aiomqtt.MqttError as error:
            on_link(Link(False, explain(address, error)))
        await asyncio.sleep(RETRY_S)


class TopicReader:
    """Puts what the messages of one topic hold into an inbox."""

    def __init__(self, topic: str, device: Device, inbox: Inbox) -> None:
        self._feed, self._inbox = MqttFeed(topic, device), inbox
        self._flush: asyncio.TimerHandle | None = None

    def take(self, payload: bytes, arrived_s: float) -> None:
        """Read one message, which arrived at this time of the event loop's clock."""
        self._put(self._feed.take(payload, arrived_s))
        if self._feed.heard_s != arrived_s:
            return
        self._inbox.expect()  # even while the feed holds the samples
        if self._flush:
            self._flush.cancel()
        self._flush = asyncio.get_running_loop().call_later(
            _FLUSH_AFTER_S, lambda: self._put(self._feed.flush())
        )

    def set_link(self, link: Link) -> None:
        """Take the state of the subscription."""
        if link.online:
            self._inbox.expect()
        else:
            self._put([*self._feed.flush(), link])

    def _put(self, items: Iterable[SourceItem]) -> None:
        for item in items:
            self._inbox.put(item)


class MqttSource:
    """One topic, on a connection of its own."""

    def __init__(self, address: MqttAddress, device: Device = NOTHING_ADDED) -> None:
        self.subscribed = asyncio.Event()
        self._address, self._device = address, device

    def read(self) -> AsyncGenerator[SourceItem, None]:
        """Yield samples for ever."""
        return Inbox(str(self._address)).fill_from(self._receive)

    async def _receive(self, inbox: Inbox) -> None:
        reader = TopicReader(self._address.topic, self._device, inbox)
        clock = asyncio.get_running_loop().time

        def on_message(topic: str, payload: bytes) -> None:
            if topic == self._address.topic:
                reader.take(payload, clock())

        def on_link(link: Link) -> None:
            (self.subscribed.set if link.online else self.subscribed.clear)()
            reader.set_link(link)

        await stay_subscribed(self._address, on_message, on_link)
