"""Send a playback to an MQTT topic."""

import asyncio
import logging
from collections import deque
from collections.abc import AsyncGenerator
from contextlib import aclosing

import numpy as np

from dsp import InputError
from replay_tools.players.playback import Playing
from streamer.address import MqttAddress
from streamer.contracts import Block, StreamInfo
from streamer.limits import MAX_REPEAT_S
from streamer.mqtt import binary_message, sample_message
from streamer.mqtt.connection import RETRY_S, Connection, connect
from streamer.mqtt.faults import Fault, explain, size_fault
from streamer.mqtt.terms import new_client_id

log = logging.getLogger(__name__)

_IN_FLIGHT = 16
_LEAST_MESSAGE_S = 0.075  # so that the 1000 messages that Mosquitto queues are over a minute


async def play_to_mqtt(playback: Playing, address: MqttAddress, *, binary: bool = False) -> None:
    """Return once the broker has confirmed every block, waiting for it whenever it is away."""
    outbox = _Outbox(playback.info, address, binary=binary)
    client_id = address.access.client_id or new_client_id()
    away: str | None = None  # why the last attempt failed
    async with aclosing(_gathered(playback)) as blocks:
        while True:
            try:
                async with connect(address, client_id=client_id) as client:
                    if away:
                        log.info("reached %s", address.broker)
                        # A broker that has forgotten its sessions needs them subscribed again.
                        await asyncio.sleep(2 * RETRY_S)
                        away = None
                    await outbox.send(client, blocks)
                    return
            except Fault as error:
                if (reason := explain(address, error)) != away:
                    log.warning("%s (still trying)", reason)
                away = reason
            await asyncio.sleep(RETRY_S)


async def _gathered(playback: Playing) -> AsyncGenerator[Block, None]:
    """The blocks, with short neighbours joined."""
    held: Block | None = None
    async with aclosing(playback.read()) as items:
        async for item in items:
            if not isinstance(item, Block):
                continue
            if held and _end(held) == item.index:
                held = Block(held.index, np.concatenate([held.samples, item.samples]))
            else:
                if held:
                    yield held
                held = item
            if len(held.samples) >= _LEAST_MESSAGE_S * playback.info.fs:
                yield held
                held = None
    if held:
        yield held


class _Outbox:
    """Keeps each block until the broker has confirmed it, from one connection to the next."""

    def __init__(self, info: StreamInfo, address: MqttAddress, *, binary: bool) -> None:
        self._info, self._address = info, address
        self._encode = binary_message.encode if binary else sample_message.encode
        self._unsent: deque[Block] = deque()
        self._in_flight: deque[tuple[Block, asyncio.Task[None]]] = deque()

    async def send(self, client: Connection, blocks: AsyncGenerator[Block, None]) -> None:
        try:
            await self._send_unsent(client)
            async for block in blocks:
                self._unsent.append(block)
                await self._send_unsent(client)
            while self._in_flight:
                await self._confirm_oldest()
        finally:
            while self._in_flight:
                block, confirmation = self._in_flight.pop()
                self._unsent.appendleft(block)
                if not confirmation.cancel() and not confirmation.cancelled():
                    confirmation.exception()  # the same fault as the one being raised

    async def _send_unsent(self, client: Connection) -> None:
        topic = self._address.topic
        while self._unsent:
            while self._in_flight and self._must_confirm(client, self._unsent[0]):
                await self._confirm_oldest()
            block = self._unsent.popleft()
            payload = self._encode(self._info, block, replay=True)
            if client.limits.fits(topic, payload):
                sending = asyncio.create_task(client.publish(topic, payload, qos=1))
                self._in_flight.append((block, sending))
            elif half := len(block.samples) // 2:
                self._unsent.appendleft(Block(block.index + half, block.samples[half:]))
                self._unsent.appendleft(Block(block.index, block.samples[:half]))
            else:
                fault = size_fault(client.limits.packet_bytes)
                raise InputError(f"cannot send to {self._address.broker} ({fault}); {fault.remedy}")

    def _must_confirm(self, client: Connection, following: Block) -> bool:
        """What would be sent again must look like a repeat, and not like a new start."""
        oldest, confirmation = self._in_flight[0]
        return (
            confirmation.done()
            or len(self._in_flight) >= min(_IN_FLIGHT, client.limits.in_flight)
            or _end(following) - oldest.index > MAX_REPEAT_S * self._info.fs
        )

    async def _confirm_oldest(self) -> None:
        await self._in_flight[0][1]
        self._in_flight.popleft()


def _end(block: Block) -> int:
    return block.index + len(block.samples)
