"""The one place where MQTT clients are made.

aiomqtt connects in a thread that cannot be cancelled, leaves the socket open when the broker does
not answer, and hides why a connection ended. So the socket is opened, watched and closed here.
"""

import asyncio
import ipaddress
import logging
import os
import socket
import ssl
import threading
from collections.abc import Awaitable, Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import cache
from typing import Any, Self, TypeVar

import aiomqtt

from streamer.address import MqttAddress
from streamer.mqtt_access import PASSWORD_VARIABLE, MqttAccess

log = logging.getLogger(__name__)

T = TypeVar("T")

KEEPALIVE_S = 10  # the broker sends our last will after one and a half of these
TIMEOUT_S = 3.5  # for a whole attempt, and for silence once connected
RETRY_S = 1.0

_TICK_S = 0.5
_READ_FOR_S = 0.01
_PING_AFTER_S = 1.0
_CONFIRM_S = 30.0  # for a broker that answers pings and nothing else
_CHECK_BROKER = "check the address and that the broker is running"
_LOGIN_REFUSED = (134, 135)  # MQTT's reason codes
_OUT_OF_DATE = (9, 10)  # OpenSSL's verification codes
_WRONG_NAME = (62, 64)


class _Fault(aiomqtt.MqttError):
    """Why a connection failed, in our words."""

    def __init__(self, cause: str, remedy: str = _CHECK_BROKER) -> None:
        super().__init__(cause)
        self.remedy = remedy


def connect(
    address: MqttAddress,
    *,
    will: aiomqtt.Will | None = None,
    on_message: Callable[[aiomqtt.Message], None] | None = None,
) -> "Connection":
    """A client that connects on `async with`. Make a new one for each attempt.

    `on_message` gets each message as it arrives, in place of `client.messages`, whose queue is
    unbounded and drains more slowly than it can fill.
    """

    class Incoming(asyncio.Queue[aiomqtt.Message]):
        def put_nowait(self, item: aiomqtt.Message) -> None:
            (on_message or super().put_nowait)(item)

    check_access(address)
    return Connection(address, will, Incoming)


def check_access(address: MqttAddress) -> None:
    """Raise InputError for a bad file or login, and warn once of whatever is not protected."""
    access = address.access
    _, password = access.login()
    if address.tls or access.tls_options():
        access.tls_context()
    if address.tls:
        if access.insecure:
            _warn_once(f"--insecure: anyone on the way can pose as {address.broker}; use --ca-file")
    elif options := ", ".join(access.tls_options()):
        _warn_once(f"{address.broker} is not encrypted, in spite of {options}; write mqtts://")
    elif password and not _is_loopback(address.host):
        _warn_once(f"the password goes to {address.broker} unencrypted; write mqtts://")


def explain(address: MqttAddress, error: aiomqtt.MqttError) -> str:
    """One line on why the broker is out of reach, and what to check."""
    faults = (each for each in (error, error.__cause__) if isinstance(each, _Fault))
    fault = next(faults, _Fault("connection lost"))
    return f"cannot reach {address.broker} ({fault}); {fault.remedy}"


class Connection(aiomqtt.Client):
    """A client that notices a silent broker, and never waits for one when it is left.

    Attributes:
        confirmed: How many of its messages the broker has confirmed.
        linger: Stay open after failing, until `close`, so that a late confirmation still counts.
    """

    def __init__(
        self,
        address: MqttAddress,
        will: aiomqtt.Will | None,
        incoming: type[asyncio.Queue[aiomqtt.Message]],
    ) -> None:
        super().__init__(
            address.host, address.port, will=will, queue_type=incoming, timeout=_CONFIRM_S
        )
        self.confirmed = 0
        self.linger = False
        self._address = address
        self._timer: asyncio.TimerHandle | None = None
        self._client.username_pw_set(*address.access.login())  # type: ignore[arg-type]

    @property
    def is_open(self) -> bool:
        """Whether anything can still arrive."""
        return self._client.socket() is not None

    async def __aenter__(self) -> Self:
        dialled, line = False, None
        try:
            # The resolver keeps its own time: cut short, a slow one would never be heard.
            places = await _resolve(self._address)
            async with asyncio.timeout(TIMEOUT_S):
                sock, dialled = await _dial_any(places), True
                line = _Line(await _encrypt(self._address, sock) if self._address.tls else sock)
                vars(self._client)["_create_socket_connection"] = lambda: line
                self._client.connect(self._address.host, self._address.port, KEEPALIVE_S)
                await self._either(self._connected)
        except BaseException as error:
            self.close()
            if isinstance(error, TimeoutError) and dialled and self._address.tls and not line:
                # A plain broker may take the greeting for the start of a long message.
                remedy = "check that it is running, and if this port is plain, write mqtt://"
                raise _Fault("it does not answer in TLS", remedy) from None
            if isinstance(error, OSError):
                raise _network_fault(error) from None
            raise
        self._watch(line, 0.0, 0.0)
        return self

    async def __aexit__(self, *_: object) -> None:
        failed = self._disconnected.done()
        if not (failed and self.linger):
            self.close(keep_will=failed)

    def close(self, *, keep_will: bool = False) -> None:
        """Close at once. With `keep_will`, the broker publishes the last will."""
        self._fail(_Fault("connection closed"))
        if self.is_open and not keep_will:
            self._client.disconnect()
            self._client.loop_write()
        self._client._sock_close()

    async def _wait_for(self, fut: Awaitable[T], timeout: float | None) -> T:  # noqa: ASYNC109
        answer = asyncio.ensure_future(fut)
        try:
            async with asyncio.timeout(timeout or self.timeout):
                return await self._either(answer)
        except TimeoutError as error:
            raise _network_fault(error) from None
        finally:
            answer.cancel()

    async def _either(self, answer: asyncio.Future[T]) -> T:
        """The answer, or the fault that means it will not come."""
        either: list[asyncio.Future[Any]] = [answer, self._disconnected]
        await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
        if not answer.done():
            self._disconnected.result()
        return answer.result()

    def _fail(self, error: Exception) -> None:
        if self._timer:
            self._timer.cancel()
        if not self._disconnected.done():
            self._disconnected.set_exception(error)
            self._disconnected.exception()  # or asyncio complains where nobody was waiting

    def _watch(self, line: "_Line", quiet_s: float, unpinged_s: float) -> None:
        """Time is counted in ticks, so that a stall of our own is not blamed on the broker."""
        quiet_s = 0.0 if line.heard else quiet_s + _TICK_S
        line.heard = False
        if quiet_s >= TIMEOUT_S:
            self._fail(_network_fault(TimeoutError()))
        if self._disconnected.done():
            return
        if quiet_s == _PING_AFTER_S or unpinged_s >= KEEPALIVE_S / 2:
            self._client._send_pingreq()
            unpinged_s = 0.0
        self._timer = self._loop.call_later(
            _TICK_S, self._watch, line, quiet_s, unpinged_s + _TICK_S
        )

    def _read(self, line: "_Line") -> None:
        try:
            # All that has come, or one topic's flood would queue ahead of the other topics.
            line.drained, until_s = False, self._loop.time() + _READ_FOR_S
            while self.is_open and not line.drained:
                self._client.loop_read()
                line.drained |= self._loop.time() > until_s and not line.pending()
        except Exception as error:
            self._fail(_Fault(f"a message could not be handled: {type(error).__name__}"))
            self.close(keep_will=True)

    # What follows is called by paho, the client inside aiomqtt.

    def _on_connect(self, client: Any, userdata: Any, flags: Any, code: Any, *_: Any) -> None:
        if code.value in _LOGIN_REFUSED:
            self._fail(_login_fault(self._address.access))
        elif code.is_failure:
            self._fail(_Fault(f"refused: {str(code).lower()}", "see the broker's log"))
        elif not self._connected.done():
            self._connected.set_result(None)

    def _on_disconnect(self, *_: Any) -> None:
        if self._connected.done():
            self._fail(_Fault("connection lost"))
        elif self._address.tls:  # TLS 1.3 turns a client away only after the handshake
            self._fail(_identity_fault(self._address.access))
        else:
            remedy = "if this port expects TLS, write mqtts://"
            self._fail(_Fault("it hung up without an answer in plain MQTT", remedy))

    def _on_publish(self, *arguments: Any) -> None:
        self.confirmed += 1
        super()._on_publish(*arguments)

    def _on_socket_open(self, client: Any, userdata: Any, sock: Any) -> None:
        self._loop.add_reader(sock.fileno(), self._read, sock)

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        self._loop.add_writer(sock.fileno(), client.loop_write)


class _Line:
    """The socket as paho sees it, with a note of whether anything has come from it."""

    def __init__(self, sock: socket.socket) -> None:
        self.heard, self.drained = True, False
        self._sock = sock
        self.send, self.close = sock.send, sock.close
        self.fileno, self.setblocking = sock.fileno, sock.setblocking

    def recv(self, size: int) -> bytes:
        self.heard = self.drained = True
        data = self._sock.recv(size)  # raises if there is nothing
        self.drained = not data
        return data

    def pending(self) -> int:
        """Bytes that are already decrypted, and so will not wake the event loop."""
        return self._sock.pending() if isinstance(self._sock, ssl.SSLSocket) else 0


async def _resolve(address: MqttAddress) -> list[Any]:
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


async def _dial_any(places: list[Any]) -> socket.socket:
    for place in places[:-1]:
        with suppress(OSError):
            async with asyncio.timeout(max(TIMEOUT_S / len(places), 1.0)):
                return await _dial(place)
    return await _dial(places[-1])


async def _encrypt(address: MqttAddress, sock: socket.socket) -> socket.socket:
    try:
        sock = address.access.tls_context().wrap_socket(
            sock, server_hostname=address.host, do_handshake_on_connect=False
        )
        await _shake_hands(sock)
    except BaseException as error:
        sock.close()
        if isinstance(error, OSError):
            raise _handshake_fault(address, error) from None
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


def _network_fault(error: OSError) -> _Fault:
    if isinstance(error, TimeoutError):
        return _Fault("it does not answer")
    known = error.errno and not isinstance(error, socket.gaierror)
    cause = os.strerror(error.errno or 0) if known else error.strerror or str(error)
    return _Fault(cause[:1].lower() + cause[1:])


def _handshake_fault(address: MqttAddress, error: OSError) -> _Fault:
    if isinstance(error, ssl.SSLCertVerificationError):
        if error.verify_code in _WRONG_NAME:
            return _Fault(
                f"its certificate is not for the host name {address.host}",
                "write the name that the certificate bears, or use --insecure for a trial",
            )
        if error.verify_code in _OUT_OF_DATE:
            return _Fault(
                f"its {error.verify_message}", "renew it, or check --ca-file and this clock"
            )
        return _Fault(
            f"its certificate is not trusted: {error.verify_message}",
            "give the authority that signed it with --ca-file",
        )
    reason = getattr(error, "reason", None) or ""
    if "ALERT" not in reason:
        return _Fault("it did not answer in TLS", "if this port is not encrypted, write mqtt://")
    if reason.endswith(("HANDSHAKE_FAILURE", "UNKNOWN_CA")) or "CERTIFICATE" in reason:
        return _identity_fault(address.access)
    return _Fault(
        f"TLS failed: {reason.lower().replace('_', ' ')}", "the broker must offer TLS 1.2 or later"
    )


def _identity_fault(access: MqttAccess) -> _Fault:
    if access.cert_file is None:
        return _Fault("it seems to demand a client certificate", "give --cert-file and --key-file")
    return _Fault(
        "it seems to refuse the client certificate",
        "check that --cert-file is in date, and from an authority that the broker trusts",
    )


def _login_fault(access: MqttAccess) -> _Fault:
    password = f"--password-file or {PASSWORD_VARIABLE}"
    if access.login()[0] is None:
        return _Fault("it demands a login", f"give --username, and {password}")
    return _Fault("it refused the user name or password", f"check --username, and {password}")


@cache
def _warn_once(text: str) -> None:
    log.warning("%s", text)


def _is_loopback(host: str) -> bool:
    with suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host == "localhost"
