"""Samples from MQTT: one subscription, and for each topic a source of its own."""

import asyncio
import math
import time
from collections import deque
from collections.abc import AsyncGenerator, Iterable
from contextlib import aclosing

from streamer.address import MqttAddress
from streamer.contracts import ECG, Block, Dropped, Link, Signal, SourceItem, StreamInfo
from streamer.device import NO_OPTIONS, DeviceOptions
from streamer.inbox import SILENCE_S, Inbox
from streamer.limits import MAX_MESSAGE_BYTES
from streamer.mqtt.feed import MqttFeed
from streamer.mqtt.subscription import stay_subscribed
from streamer.tasks import Wakeup, cancel

UNREAD_BYTES = 2 * MAX_MESSAGE_BYTES
_MESSAGE_BYTES = 256  # what holding one costs, beside its payload
_FLUSH_AFTER_S = 0.75 * SILENCE_S  # held samples go on before the silence is reported
_BACKLOG_WAIT_S = 10.0  # for a sender that finds the broker again later than we do
_SLOW_S = 0.02  # of CPU time for one message, after which the topic rests


class TopicSource:
    """The source for one topic of a subscription.

    Messages wait unread, and are read one at each turn of the event loop. So a flood costs the
    subscription next to nothing, and topics take turns.
    """

    def __init__(self, address: MqttAddress, device: DeviceOptions, signal: Signal = ECG) -> None:
        self._feed, self._inbox = MqttFeed(address.topic, device, signal), Inbox(str(address))
        self._unread: deque[tuple[bytes, float] | Link] = deque()
        self._room, self._dropped = UNREAD_BYTES, 0
        self._filled = Wakeup()
        self._ending = False
        self._fs = math.inf

    def deliver(self, payload: bytes, arrived_s: float, dropped: int = 0) -> None:
        """Take a message, and the count of those lost before it. If many wait, the oldest go."""
        self._dropped += dropped
        payload = payload[: MAX_MESSAGE_BYTES + 1]
        self._room -= len(payload) + _MESSAGE_BYTES
        while self._room < 0:
            self._dropped += not isinstance(self._next(), Link)
        self._unread.append((payload, arrived_s))
        self._filled.notify()

    def set_link(self, link: Link) -> None:
        """Take the state of the subscription."""
        self._unread.append(link)
        self._filled.notify()

    def end(self, link: Link) -> None:
        """End the source once its messages are read, with this as its last word."""
        self._ending = True
        self.set_link(link)

    def read(self) -> AsyncGenerator[SourceItem, None]:
        """Yield samples until `end`."""
        return self._inbox.fill_from(self._keep_reading)

    async def _keep_reading(self, inbox: Inbox) -> None:
        while self._unread or not self._ending:
            if not self._unread:
                await self._wait()
            elif not isinstance(entry := self._next(), Link):
                await self._read(*entry)
            elif entry.online:
                inbox.expect()
            else:
                self._put([*self._feed.flush(backlog_may_come=not self._ending), entry])

    def _next(self) -> tuple[bytes, float] | Link:
        entry = self._unread.popleft()
        self._room += 0 if isinstance(entry, Link) else len(entry[0]) + _MESSAGE_BYTES
        return entry

    async def _read(self, payload: bytes, arrived_s: float) -> None:
        began_s = time.thread_time()
        if self._dropped:
            self._inbox.put(Dropped("messages dropped unread", self._dropped))
            self._dropped = 0
        items = list(self._feed.take(payload, arrived_s))
        self._inbox.upstream_s = self._unread_s(items, len(payload), arrived_s)
        self._put(items)
        if self._feed.heard_s == arrived_s:
            self._inbox.expect()  # even while the feed holds the samples
        if (took_s := time.thread_time() - began_s) > _SLOW_S:
            await asyncio.sleep(2 * took_s)  # a huge message cannot be read in parts
        elif self._unread:
            await asyncio.sleep(0)

    def _unread_s(self, items: list[SourceItem], size: int, arrived_s: float) -> float:
        """Judged by the size of the message just read, or by its wait if that is more."""
        for item in items:
            if isinstance(item, StreamInfo):
                self._fs = item.fs
        rows = sum(len(item.samples) for item in items if isinstance(item, Block))
        messages = (UNREAD_BYTES - self._room) / (size + _MESSAGE_BYTES)
        return max(messages * rows / self._fs, time.monotonic() - arrived_s)

    async def _wait(self) -> None:
        """Wait for a message. Once the topic is quiet, hand on the samples that the feed holds."""
        now = asyncio.get_running_loop().time
        for quiet_s, backlog_may_come in ((_FLUSH_AFTER_S, True), (_BACKLOG_WAIT_S, False)):
            deadline_s = now() + quiet_s
            while now() < deadline_s:
                await self._filled.wait(deadline_s)
                if self._unread:
                    return
            self._put(self._feed.flush(backlog_may_come=backlog_may_come))
        while not self._unread:
            await self._filled.wait()

    def _put(self, items: Iterable[SourceItem]) -> None:
        for item in items:
            self._inbox.put(item)


class MqttSource:
    """One topic, on a connection of its own."""

    def __init__(
        self, address: MqttAddress, device: DeviceOptions = NO_OPTIONS, signal: Signal = ECG
    ) -> None:
        self.subscribed = asyncio.Event()
        self._address, self._topic = address, TopicSource(address, device, signal)

    async def read(self) -> AsyncGenerator[SourceItem, None]:
        """Yield samples for ever."""
        subscription = asyncio.create_task(
            stay_subscribed(self._address, self._on_message, self._on_link)
        )
        subscription.add_done_callback(lambda _: self._topic.end(Link(False, "unsubscribed")))
        try:
            async with aclosing(self._topic.read()) as items:
                async for item in items:
                    yield item
            subscription.result()
        finally:
            await cancel(subscription)

    def _on_message(self, topic: str, payload: bytes) -> None:
        if topic == self._address.topic:
            self._topic.deliver(payload, time.monotonic())

    def _on_link(self, link: Link) -> None:
        (self.subscribed.set if link.online else self.subscribed.clear)()
        self._topic.set_link(link)
