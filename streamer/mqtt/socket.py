"""The socket to a broker, opened in steps that can each be cancelled."""

import asyncio
import io
import socket
import ssl
import threading
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

from streamer.address import MqttAddress
from streamer.mqtt.faults import handshake_fault

_READ_AHEAD = 2**14  # bytes, as in a TLS record


class Line:
    """The socket as paho sees it. It reads ahead, since paho asks for a header byte by byte.

    Attributes:
        heard: Set whenever paho reads, for the client to clear.
        drained: The last read found nothing.
    """

    def __init__(self, sock: socket.socket) -> None:
        self.heard, self.drained = True, False
        self._sock = sock
        self._ahead, self._left = io.BytesIO(), 0
        self.send, self.close = sock.send, sock.close
        self.fileno, self.setblocking = sock.fileno, sock.setblocking

    def recv(self, size: int) -> bytes:
        """Up to `size` bytes, and none once the broker has hung up."""
        if not self._left:
            self.heard = self.drained = True
            # Not beyond the rest of a message, or in a flood `pending` would never be 0.
            data = self._sock.recv(_READ_AHEAD if size == 1 else size)  # raises if nothing is there
            self._ahead, self._left, self.drained = io.BytesIO(data), len(data), not data
        data = self._ahead.read(size)
        self._left -= len(data)
        return data

    def pending(self) -> int:
        """Bytes that have already left the socket, and so will not wake the event loop."""
        return self._left or (self._sock.pending() if isinstance(self._sock, ssl.SSLSocket) else 0)


async def resolve(address: MqttAddress) -> list[Any]:
    """The places where the broker may be, as `getaddrinfo` gives them."""

    def look_up(flags: int = 0) -> list[Any]:
        return socket.getaddrinfo(address.host, address.port, type=socket.SOCK_STREAM, flags=flags)

    def report() -> None:
        try:
            found.set_result(look_up())
        except Exception as error:
            found.set_exception(error)

    with suppress(socket.gaierror):
        return look_up(socket.AI_NUMERICHOST)
    found: Future[list[Any]] = Future()
    found.set_running_or_notify_cancel()
    # Not an executor: its threads are joined at exit, and a resolver can hang for long.
    threading.Thread(target=report, daemon=True).start()
    return await asyncio.wrap_future(found)


async def dial_any(places: list[Any], within_s: float) -> socket.socket:
    """Try each place for its share of the time. The caller sets the limit for the last."""
    for place in places[:-1]:
        with suppress(OSError):
            async with asyncio.timeout(max(within_s / len(places), 1.0)):
                return await _dial(place)
    return await _dial(places[-1])


async def encrypt(address: MqttAddress, sock: socket.socket) -> socket.socket:
    """The socket after a TLS handshake. If that fails, it is closed."""
    try:
        sock = address.access.tls_context().wrap_socket(
            sock, server_hostname=address.host, do_handshake_on_connect=False
        )
        await _shake_hands(sock)
    except BaseException as error:
        sock.close()
        if isinstance(error, OSError):
            raise handshake_fault(address, error) from None
        raise
    return sock


async def _dial(place: Any) -> socket.socket:
    family, kind, protocol, _, where = place
    sock = socket.socket(family, kind, protocol)
    try:
        sock.setblocking(False)
        # Nagle's algorithm would hold a small message back until the last is acknowledged.
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        await asyncio.get_running_loop().sock_connect(sock, where)
    except BaseException:
        sock.close()
        raise
    return sock


async def _shake_hands(sock: ssl.SSLSocket) -> None:
    loop, ready = asyncio.get_running_loop(), asyncio.Event()
    while True:
        try:
            return sock.do_handshake()
        except ssl.SSLWantReadError:
            loop.add_reader(sock.fileno(), ready.set)
        except ssl.SSLWantWriteError:
            loop.add_writer(sock.fileno(), ready.set)
        try:
            ready.clear()
            await ready.wait()
        finally:
            loop.remove_reader(sock.fileno())
            loop.remove_writer(sock.fileno())
