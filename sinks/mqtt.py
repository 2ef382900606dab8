"""A bed's metrics, status and events on an MQTT broker."""

import asyncio
import logging
import re
from collections.abc import AsyncGenerator
from contextlib import suppress
from typing import NamedTuple

import aiomqtt
import msgspec

from dsp import Event, Step
from dsp.results import SCHEMA
from streamer.address import MqttAddress
from streamer.contracts import BedItem, Link, RunStarted
from streamer.mqtt_connection import RETRY_S, connect, explain

BACKLOG = 600  # messages held while the broker is away: about ten minutes
FAREWELL_S = 1.0

WAITING = Link(online=False, reason="waiting for the first samples")
STOPPED = Link(online=False, reason="the monitor has stopped")
VANISHED = Link(online=False, reason="the monitor lost its connection to the broker")


class _Message(NamedTuple):
    topic: str
    payload: bytes


class MqttSink:
    """Publishes under `PREFIX/BED/`, where the prefix is the address's topic or else `fwave`."""

    def __init__(self, address: MqttAddress, bed: str) -> None:
        self.name = address.broker
        self._log = logging.getLogger(__name__).getChild(self.name)
        self._address = address
        self._bed = bed
        prefix = address.topic.strip("/") or "fwave"
        level = re.sub(r"[/+#\x00-\x1f\x7f-\x9f]", "_", bed)
        self._root = f"{prefix}/{level}"
        self._link = WAITING
        self._backlog: asyncio.Queue[_Message | Link] = asyncio.Queue(BACKLOG)
        self._unconfirmed: _Message | Link | None = None
        self._away = asyncio.Event()  # the last attempt to reach the broker failed
        self._dropped = 0

    def wants(self, item: BedItem) -> bool:
        """Whatever yields a message or changes the status."""
        return isinstance(item, RunStarted | Step | Event | Link)

    async def run(self, items: AsyncGenerator[BedItem, None]) -> None:
        """Publish until the items end, then leave the status offline."""
        async with asyncio.TaskGroup() as tasks:
            delivery = tasks.create_task(self._stay_connected())
            async for item in items:
                for message in self._messages(item):
                    await self._enqueue(message)
            drained = tasks.create_task(self._backlog.join())
            away = tasks.create_task(self._away.wait())
            await asyncio.wait((drained, away), return_when=asyncio.FIRST_COMPLETED)
            for task in (delivery, drained, away):
                task.cancel()
        left = [self._backlog.get_nowait() for _ in range(self._backlog.qsize())]
        self._dropped += sum(isinstance(each, _Message) for each in (*left, self._unconfirmed))
        self._report_dropped()

    def _messages(self, item: BedItem) -> list[_Message | Link]:
        if isinstance(item, RunStarted | Link):
            self._link = item if isinstance(item, Link) else Link(online=True)
            return [self._link]
        if isinstance(item, Event):
            return [self._event(item)]
        if not isinstance(item, Step):
            return []
        messages: list[_Message | Link] = [self._event(event) for event in item.events]
        if item.metrics is not None:
            messages.append(_Message(f"{self._root}/metrics", msgspec.json.encode(item.metrics)))
        return messages

    def _event(self, event: Event) -> _Message:
        return self._message("events", msgspec.structs.asdict(event))

    def _status(self, link: Link) -> _Message:
        return self._message("status", {"online": link.online, "reason": link.reason})

    def _message(self, leaf: str, fields: dict[str, object]) -> _Message:
        payload = msgspec.json.encode({"schema": SCHEMA, "bed": self._bed, **fields})
        return _Message(f"{self._root}/{leaf}", payload)

    async def _enqueue(self, message: _Message | Link) -> None:
        """Wait for a slow broker, but not for an absent one."""
        if self._away.is_set():
            self._make_room()
        await self._backlog.put(message)

    def _make_room(self) -> None:
        if self._backlog.full():
            lost = isinstance(self._backlog.get_nowait(), _Message)
            self._backlog.task_done()
            self._dropped += lost
            if lost and self._dropped == 1:
                self._log.warning("%s is still away: dropping the oldest messages", self.name)

    def _report_dropped(self) -> None:
        if self._dropped:
            self._log.warning("messages never published to %s: %d", self.name, self._dropped)
            self._dropped = 0

    async def _stay_connected(self) -> None:
        will = aiomqtt.Will(*self._status(VANISHED), qos=1, retain=True)
        while True:
            try:
                async with connect(self._address, will=will) as client:
                    await self._serve(client)
            except aiomqtt.MqttError as error:
                if not self._away.is_set():
                    self._log.warning("%s; retrying", explain(self._address, error))
                self._away.set()
                self._make_room()
            task = asyncio.current_task()
            if task and task.cancelling():  # a failure while disconnecting hides the cancellation
                raise asyncio.CancelledError
            await asyncio.sleep(RETRY_S)

    async def _serve(self, client: aiomqtt.Client) -> None:
        if self._away.is_set():
            self._log.info("publishing to %s", self.name)
        self._away.clear()
        self._report_dropped()
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._publish_backlog(client))
                # Nothing is subscribed: this is how a broker that leaves while idle is noticed.
                async for _ in client.messages:
                    pass
        except ExceptionGroup as errors:
            raise errors.exceptions[0] from None
        except asyncio.CancelledError:
            # A clean disconnection discards the last will.
            with suppress(aiomqtt.MqttError):
                await client.publish(*self._status(STOPPED), qos=1, retain=True, timeout=FAREWELL_S)
            raise

    async def _publish_backlog(self, client: aiomqtt.Client) -> None:
        await self._publish(client, self._link)
        while True:
            if self._unconfirmed is None:
                self._unconfirmed = await self._backlog.get()
            await self._publish(client, self._unconfirmed)
            self._unconfirmed = None
            self._backlog.task_done()

    async def _publish(self, client: aiomqtt.Client, message: _Message | Link) -> None:
        if isinstance(message, Link):
            # The present state, not the queued one: a retained status must never be out of date.
            await client.publish(*self._status(self._link), qos=1, retain=True)
        else:
            await client.publish(*message, qos=1)
