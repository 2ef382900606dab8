"""A bed's metrics, status and events on an MQTT broker."""

import asyncio
import logging
import re
import time
from collections import Counter, deque
from collections.abc import AsyncIterator, Mapping
from contextlib import suppress
from typing import NamedTuple

import msgspec
from paho.mqtt.client import MQTTMessage

from dsp import Event, Step
from dsp.results import SCHEMA
from streamer.address import MqttAddress
from streamer.contracts import LEFT, BedItem, Behind, Link, RunStarted
from streamer.mqtt.connection import RETRY_S, Connection, connect
from streamer.mqtt.faults import Fault, check_access, explain, size_fault
from streamer.mqtt.terms import new_client_id

BACKLOG = 4000  # messages held while the broker is away: an hour of metrics, and their events
PATIENCE_S = 2.0  # for each confirmation, once the items have ended
FAREWELL_S = 1.0
RESTATE_S = 10.0  # while metrics flow, for a broker that does not let us read our own status

_AHEAD = 16  # messages taken on while a broker that is there has yet to confirm them

WAITING = Link(online=False, reason="waiting for the first samples")
STOPPED = Link(online=False, reason="the monitor has stopped")
VANISHED = Link(online=False, reason="the monitor lost its connection to the broker")


class _Message(NamedTuple):
    topic: str
    payload: bytes


class _Status(msgspec.Struct):
    online: bool


class MqttSink:
    """Publishes under `PREFIX/BED/`, where the prefix is the address's topic or else `fwave`.

    Args:
        losses: Where to count the messages that were never published, usually `Bed.losses`.
    """

    def __init__(self, address: MqttAddress, bed: str, losses: Counter[str] | None = None) -> None:
        check_access(address)
        self.name = address.broker
        self._log = logging.getLogger(__name__).getChild(self.name)
        self._address = address
        self._bed = bed
        self._losses = losses
        prefix = address.topic.strip("/") or "fwave"
        level = re.sub(r"[/+#\x00-\x1f\x7f-\x9f]", "_", bed)
        self._root = f"{prefix}/{level}"
        self._link = WAITING
        self._behind_s = 0.0
        self._status_due = True
        self._stated_s = time.monotonic()
        self._stating = False  # the status is sent, and not yet confirmed
        self._may_listen = True
        self._told_of_size = False
        self._backlog: deque[_Message] = deque()
        self._in_flight: _Message | None = None  # sent, and not yet confirmed
        self._away: str | None = None  # why the last attempt failed
        self._work = asyncio.Event()
        self._moved = asyncio.Event()
        self._dropped = 0

    def wants(self, item: BedItem) -> bool:
        """Whatever yields a message or changes the status."""
        return isinstance(item, RunStarted | Step | Event | Link | Behind)

    async def run(self, items: AsyncIterator[BedItem]) -> None:
        """Publish until the items end, then leave the status offline."""
        try:
            async with asyncio.TaskGroup() as tasks:
                delivery = tasks.create_task(self._stay_connected())
                async for item in items:
                    await self._take(item)
                with suppress(TimeoutError):
                    while self._has_work() and not self._away:
                        async with asyncio.timeout(PATIENCE_S):
                            await self._progress()
                delivery.cancel()
        finally:
            self._drop(len(self._backlog) + (self._in_flight is not None))
            if self._losses is None:  # otherwise their owner reports them
                self._report_dropped()

    def _has_work(self) -> bool:
        return bool(self._backlog or self._in_flight or self._status_due or self._stating)

    async def _take(self, item: BedItem) -> None:
        if isinstance(item, RunStarted | Link):
            self._link = item if isinstance(item, Link) else Link(online=True)
            self._renew_status()
        elif isinstance(item, Behind):
            self._behind_s = item.seconds
            self._renew_status()
        elif isinstance(item, Step) and time.monotonic() - self._stated_s > RESTATE_S:
            self._renew_status()
        for message in self._messages(item):
            if len(self._backlog) >= min(_AHEAD, BACKLOG) and not self._away:
                await self._progress()  # wait for a slow broker, but not for an absent one
            if len(self._backlog) >= BACKLOG:
                if not self._dropped:
                    self._log.warning("%s is still away: dropping the oldest messages", self.name)
                self._backlog.popleft()
                self._drop(1)
            self._backlog.append(message)
            self._work.set()

    def _messages(self, item: BedItem) -> list[_Message]:
        if isinstance(item, Event):
            return [self._event(item)]
        if not isinstance(item, Step):
            return []
        messages = [self._event(event) for event in item.events]
        if item.metrics is not None:
            messages.append(_Message(f"{self._root}/metrics", msgspec.json.encode(item.metrics)))
        return messages

    def _event(self, event: Event) -> _Message:
        return self._message("events", msgspec.structs.asdict(event))

    def _status(self, link: Link) -> _Message:
        behind_s = self._behind_s if link.online else 0.0
        fields = {"online": link.online, "reason": link.reason, "behind_s": behind_s}
        return self._message("status", fields)

    def _message(self, leaf: str, fields: Mapping[str, object]) -> _Message:
        payload = msgspec.json.encode({"schema": SCHEMA, "bed": self._bed, **fields})
        return _Message(f"{self._root}/{leaf}", payload)

    def _renew_status(self) -> None:
        self._status_due = True
        self._work.set()

    async def _progress(self) -> None:
        """Wait until the broker has confirmed a message, or turns out to be away."""
        self._moved.clear()
        await self._moved.wait()

    def _drop(self, count: int) -> None:
        self._dropped += count
        if count and self._losses is not None:
            self._losses[f"messages never published to {self.name}"] += count

    def _report_dropped(self) -> None:
        if self._dropped:
            self._log.warning("messages never published to %s: %d", self.name, self._dropped)
            self._dropped = 0

    async def _stay_connected(self) -> None:
        # With one id, each connection ends the last, whose will then cannot come late.
        will, client_id = self._status(VANISHED), new_client_id()
        while True:
            try:
                async with connect(
                    self._address, will=will, on_message=self._correct_status, client_id=client_id
                ) as client:
                    await self._serve(client)
            except Fault as error:
                if (reason := explain(self._address, error)) != self._away:
                    self._log.warning("%s (still trying)", reason)
                self._away = reason
                self._moved.set()
            task = asyncio.current_task()
            if task and task.cancelling():  # a failure at the same moment hides the cancellation
                raise asyncio.CancelledError
            await asyncio.sleep(RETRY_S)

    async def _serve(self, client: Connection) -> None:
        try:
            async with asyncio.TaskGroup() as tasks:
                if self._away:
                    self._log.info("publishing to %s", self.name)
                self._away = None
                self._report_dropped()
                tasks.create_task(self._publish_backlog(client))
                tasks.create_task(self._listen_to_status(client))
                await client.hold()
        except ExceptionGroup as errors:
            raise errors.exceptions[0] from None
        except asyncio.CancelledError:
            # A clean disconnection discards the last will.
            farewell = self._status(LEFT if self._link == LEFT else STOPPED)
            with suppress(Fault, TimeoutError):
                async with asyncio.timeout(FAREWELL_S):
                    await client.publish(*farewell, qos=1, retain=True)
                    if not client.limits.qos:
                        # Closing can discard what the broker has not read, so await an answer.
                        await client.subscribe(farewell.topic)
            raise

    async def _listen_to_status(self, client: Connection) -> None:
        if self._may_listen:
            self._may_listen = False  # some brokers refuse a subscription by hanging up
            await client.subscribe(f"{self._root}/status")
            self._may_listen = True

    def _correct_status(self, message: MQTTMessage) -> None:
        """Another monitor's will or farewell may come after our status.

        Only "offline" is answered, and only by "online", so two monitors cannot argue for ever.
        """
        if self._link.online and message.topic == f"{self._root}/status":
            with suppress(ValueError, msgspec.DecodeError, RecursionError):
                if not msgspec.json.decode(message.payload, type=_Status).online:
                    self._renew_status()

    async def _publish(self, client: Connection, message: _Message, *, retain: bool) -> None:
        if client.limits.fits(*message):
            await client.publish(*message, qos=1, retain=retain)
            return
        if not self._told_of_size:
            self._told_of_size = True
            fault = size_fault(client.limits.packet_bytes)
            self._log.warning(
                "cannot publish %s to %s (%s); %s", message.topic, self.name, fault, fault.remedy
            )
        self._drop(1)

    async def _publish_backlog(self, client: Connection) -> None:
        self._status_due = True
        while True:
            if self._status_due:
                # The present state, ahead of the backlog: a retained status must not be old.
                self._status_due, self._stated_s = False, time.monotonic()
                self._stating = True
                await self._publish(client, self._status(self._link), retain=True)
                self._stating = False
                if not self._backlog:
                    self._moved.set()
            elif self._in_flight or self._backlog:
                self._in_flight = self._in_flight or self._backlog.popleft()
                await self._publish(client, self._in_flight, retain=False)
                self._in_flight = None
                self._moved.set()
            else:
                self._work.clear()
                await self._work.wait()
