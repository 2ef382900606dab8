"""`fwave broker`."""

import asyncio
import logging
from typing import Annotated

from typer import Option

from fwave.runtime import run

log = logging.getLogger(__name__)


def broker(
    host: Annotated[str, Option(metavar="ADDRESS", help="Where to listen.")] = "127.0.0.1",
    port: Annotated[int, Option(metavar="N", min=0, max=65535, help="0 picks a free one.")] = 1883,
) -> None:
    """Run the embedded MQTT broker, and print its address."""
    from streamer.mqtt.broker import embedded_broker

    async def serve(stop: asyncio.Event) -> None:
        async with embedded_broker(host, port) as address:
            print(address, flush=True)
            if host not in ("localhost", "::1") and not host.startswith("127."):
                log.warning("anyone who can reach this address can read and publish on it")
            await stop.wait()

    run(serve)
