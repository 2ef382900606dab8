"""What passes between a ward and a worker, and the socket that carries it."""

import asyncio
import pickle
import socket
import struct
from collections.abc import AsyncIterator
from contextlib import suppress
from typing import Any, Self

from msgspec import Struct

from streamer.address import MqttAddress
from streamer.contracts import BedItem, Link

_LENGTH = struct.Struct("<I")
_BUFFER_BYTES = 2**22
GATHER_S = 0.025  # waking the other process for each message costs more than the message


class Admit(Struct):
    """To the worker: start this bed, with the topic of its belt if it has one."""

    bed: str
    address: MqttAddress
    belt: MqttAddress | None = None


class Deliver(Struct):
    """To the worker: a raw message, and how many before it there was no room for."""

    bed: str
    payload: bytes
    arrived_s: float
    dropped: int
    is_belt: bool = False


class SetLink(Struct):
    """To the worker: the subscription's state, or that the bed has left."""

    bed: str
    link: Link
    is_belt: bool = False


class PressKey(Struct):
    """To the worker: the operator's cue, for now."""

    bed: str
    kind: str
    text: str


class Stop(Struct):
    """To the worker: end every bed, and then leave."""


class Show(Struct):
    """To the ward: an item for the bed's display."""

    bed: str
    item: BedItem


class Log(Struct):
    """To the ward: a log line, and the bed that it is about, if any."""

    bed: str | None
    logger: str
    level: int
    text: str


class Ended(Struct):
    """To the ward: a bed is over.

    Attributes:
        failure: What ended it, unless it has left, had its duration or was stopped.
        whole: Whether every sink got through.
        done: Whether it has had its duration.
    """

    bed: str
    failure: str | None = None
    whole: bool = False
    done: bool = False


class Channel:
    """Carries pickles. Those that are sent at about the same time travel together."""

    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._reader, self._writer = reader, writer
        self._outgoing: list[object] = []
        self._due: asyncio.TimerHandle | None = None

    @classmethod
    async def over(cls, sock: socket.socket) -> Self:
        """Take over one end of a socket pair."""
        with suppress(OSError):
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _BUFFER_BYTES)
        return cls(*await asyncio.open_connection(sock=sock, limit=_BUFFER_BYTES))

    @property
    def unsent_bytes(self) -> int:
        """How much waits because the other side is not reading."""
        return self._writer.transport.get_write_buffer_size()

    def send(self, message: object, gather_s: float = GATHER_S) -> None:
        """Send without waiting: with those that are about to leave, or else after `gather_s`."""
        if self._due is None:
            self._due = asyncio.get_running_loop().call_later(gather_s, self.flush)
        self._outgoing.append(message)

    async def drain(self) -> None:
        """Wait while the other side is not reading."""
        with suppress(ConnectionError):
            await self._writer.drain()

    async def __aiter__(self) -> AsyncIterator[Any]:
        """The other side's messages, until it has gone."""
        with suppress(asyncio.IncompleteReadError, ConnectionError):
            while True:
                (size,) = _LENGTH.unpack(await self._reader.readexactly(_LENGTH.size))
                for message in pickle.loads(await self._reader.readexactly(size)):
                    yield message

    async def close(self) -> None:
        """Send what is left, and hang up."""
        self.flush()
        self._writer.close()
        with suppress(ConnectionError):
            await self._writer.wait_closed()

    def flush(self) -> None:
        """Send what has gathered."""
        if self._due:
            self._due.cancel()
        messages, self._outgoing, self._due = self._outgoing, [], None
        if messages and not self._writer.is_closing():
            body = pickle.dumps(messages, pickle.HIGHEST_PROTOCOL)
            self._writer.write(_LENGTH.pack(len(body)) + body)
