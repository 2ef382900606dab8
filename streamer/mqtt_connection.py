"""The one place where MQTT clients are made."""

import asyncio
import re
import socket
import ssl
from collections.abc import Callable

import aiomqtt

from streamer.address import MqttAddress

KEEPALIVE_S = 10
TIMEOUT_S = 5.0
RETRY_S = 1.0


def connect(
    address: MqttAddress,
    *,
    will: aiomqtt.Will | None = None,
    on_message: Callable[[aiomqtt.Message], None] | None = None,
) -> aiomqtt.Client:
    """A client that connects on `async with`. Make a new one for each attempt.

    `on_message` gets each message as it arrives, in place of `client.messages`, whose queue is
    unbounded and drains more slowly than it can fill.
    """

    class Incoming(asyncio.Queue[aiomqtt.Message]):
        def put_nowait(self, item: aiomqtt.Message) -> None:
            (on_message or super().put_nowait)(item)

    return aiomqtt.Client(
        address.host,
        address.port,
        will=will,
        queue_type=Incoming,
        keepalive=KEEPALIVE_S,
        timeout=TIMEOUT_S,
        tls_context=ssl.create_default_context() if address.tls else None,
        # Nagle's algorithm would hold a small message back until the last is acknowledged.
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
    )


def explain(address: MqttAddress, error: aiomqtt.MqttError) -> str:
    """One line on why the broker is out of reach, and what to check."""
    cause = re.sub(r"\[(Errno |WinError |code:)-?\d+] ", "", str(error)).rstrip(".")
    if cause.startswith("Disconnected"):
        cause = "connection lost"
    return (
        f"cannot reach {address.broker} ({cause[:1].lower()}{cause[1:]}); "
        "check the address and that the broker is running"
    )
