"""An MQTT broker inside this process, for the demo and a first try."""

import asyncio
import logging
import os
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from amqtt.broker import Broker

from dsp import InputError
from streamer.address import MqttAddress
from streamer.mqtt.terms import SESSION_EXPIRY_S

_CONFIG = {
    # The socket is ours, so that port 0 works and nothing listens anywhere unasked.
    "listeners": {"default": {"type": "external"}},
    "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
    "session_expiry_interval": SESSION_EXPIRY_S,
}
_SHUTDOWN_S = 2.0
_MQTT5 = b"\x00\x04MQTT\x05"  # how such a login begins
_WRONG_VERSION = b"\x20\x02\x00\x01"  # the refusal that MQTT 3.1.1 prescribes


@asynccontextmanager
async def embedded_broker(host: str = "127.0.0.1", port: int = 0) -> AsyncIterator[MqttAddress]:
    """Serve anonymous clients while the block runs. Port 0 picks a free port."""
    for chatty in ("amqtt", "transitions"):
        logging.getLogger(chatty).setLevel(logging.CRITICAL)
    broker = Broker(_CONFIG)
    clients: dict[asyncio.Task[None], asyncio.StreamWriter] = {}

    async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        try:
            with suppress(Exception):  # whatever one client sends ends only that client
                header, login = await _first_packet(reader)
                if login.startswith(_MQTT5):  # amqtt would never answer
                    writer.write(_WRONG_VERSION)
                else:
                    await broker.stream_connected(
                        _Rewound(header + login, reader), writer, "default"
                    )
        finally:
            writer.close()

    def accept(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        task = asyncio.create_task(serve(reader, writer))
        clients[task] = writer
        task.add_done_callback(clients.pop)

    try:
        server = await asyncio.start_server(accept, host, port, start_serving=False)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        raise InputError(
            f"cannot listen on {host}:{port} ({cause}); choose another --port or --host"
        ) from error
    try:
        await broker.start()
        await server.start_serving()
        yield MqttAddress(host, server.sockets[0].getsockname()[1])
    finally:
        server.close()
        for writer in clients.values():
            writer.transport.abort()
        if clients:
            await asyncio.wait(list(clients), timeout=_SHUTDOWN_S)
        await broker.shutdown()


async def _first_packet(reader: asyncio.StreamReader) -> tuple[bytes, bytes]:
    """Its fixed header and the rest. Raises ValueError unless it is a login."""
    header, length = await reader.readexactly(1), 0
    for shift in (0, 7, 14) if header == b"\x10" else ():
        header += await reader.readexactly(1)
        length |= (header[-1] & 0x7F) << shift
        if header[-1] < 0x80:
            return header, await reader.readexactly(length)
    raise ValueError("not an MQTT login")


class _Rewound(asyncio.StreamReader):
    """A stream with the bytes that were read from it put back."""

    def __init__(self, taken: bytes, rest: asyncio.StreamReader) -> None:
        super().__init__()
        self._taken, self._rest = taken, rest

    async def readexactly(self, n: int) -> bytes:
        if not self._taken:
            return await self._rest.readexactly(n)
        part, self._taken = self._taken[:n], self._taken[n:]
        return part + await self._rest.readexactly(n - len(part))

    def feed_eof(self) -> None:
        self._rest.feed_eof()
