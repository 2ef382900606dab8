"""An MQTT broker inside this process, for the demo and a first try."""

import asyncio
import logging
import os
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from amqtt.broker import Broker

from dsp import InputError
from streamer.address import MqttAddress

_CONFIG = {
    # The socket is ours, so that port 0 works and nothing listens anywhere unasked.
    "listeners": {"default": {"type": "external"}},
    "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
}
_SHUTDOWN_S = 2.0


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
                await broker.stream_connected(reader, writer, "default")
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
