"""The one place where MQTT clients are made.

aiomqtt connects in a thread that cannot be cancelled, leaves the socket open when the broker does
not answer, and hides why a connection ended. So the socket is opened, watched and closed here.
"""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Any, Self, TypeVar

import aiomqtt

from streamer.address import MqttAddress
from streamer.mqtt.faults import Fault, check_access, identity_fault, login_fault, network_fault
from streamer.mqtt.socket import Line, dial_any, encrypt, resolve

T = TypeVar("T")

KEEPALIVE_S = 10  # the broker sends our last will after one and a half of these
TIMEOUT_S = 3.5  # for a whole attempt, and for silence once connected
RETRY_S = 1.0

_TICK_S = 0.5
_READ_FOR_S = 0.01
_PING_AFTER_S = 1.0
_CONFIRM_S = 30.0  # for a broker that answers pings and nothing else
_LOGIN_REFUSED = (134, 135)  # MQTT's reason codes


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
        self._waits: set[asyncio.Timeout] = set()
        self._client.username_pw_set(*address.access.login())  # type: ignore[arg-type]

    @property
    def is_open(self) -> bool:
        """Whether anything can still arrive."""
        return self._client.socket() is not None

    async def __aenter__(self) -> Self:
        dialled, line = False, None
        try:
            # The resolver keeps its own time: cut short, a slow one would never be heard.
            places = await resolve(self._address)
            async with asyncio.timeout(TIMEOUT_S):
                sock, dialled = await dial_any(places, TIMEOUT_S), True
                line = Line(await encrypt(self._address, sock) if self._address.tls else sock)
                vars(self._client)["_create_socket_connection"] = lambda: line
                self._client.connect(self._address.host, self._address.port, KEEPALIVE_S)
                await self._wait_for(self._connected, None)
        except BaseException as error:
            self.close()
            if isinstance(error, TimeoutError) and dialled and self._address.tls and not line:
                # A plain broker may take the greeting for the start of a long message.
                remedy = "check that it is running, and if this port is plain, write mqtt://"
                raise Fault("it does not answer in TLS", remedy) from None
            if isinstance(error, OSError):
                raise network_fault(error) from None
            raise
        self._watch(line, 0.0, 0.0)
        return self

    async def __aexit__(self, *_: object) -> None:
        failed = self._disconnected.done()
        if not (failed and self.linger):
            self.close(keep_will=failed)

    def close(self, *, keep_will: bool = False) -> None:
        """Close at once. With `keep_will`, the broker publishes the last will."""
        self._fail(Fault("connection closed"))
        if self.is_open and not keep_will:
            self._client.disconnect()
            self._client.loop_write()
        self._client._sock_close()

    async def _wait_for(self, fut: Awaitable[T], timeout: float | None) -> T:  # noqa: ASYNC109
        """The answer, or the fault that means it will not come: `_fail` ends the wait early."""
        wait = asyncio.timeout(0 if self._disconnected.done() else timeout or self.timeout)
        try:
            async with wait:
                self._waits.add(wait)
                return await fut
        except TimeoutError as error:
            failure = self._disconnected.exception() if self._disconnected.done() else None
            raise failure or network_fault(error) from None
        finally:
            self._waits.discard(wait)

    def _fail(self, error: Exception) -> None:
        if self._timer:
            self._timer.cancel()
        if not self._disconnected.done():
            self._disconnected.set_exception(error)
            self._disconnected.exception()  # or asyncio complains where nobody was waiting
            for wait in self._waits:
                if not wait.expired():
                    wait.reschedule(0)

    def _watch(self, line: Line, quiet_s: float, unpinged_s: float) -> None:
        """Time is counted in ticks, so that a stall of our own is not blamed on the broker."""
        quiet_s = 0.0 if line.heard else quiet_s + _TICK_S
        line.heard = False
        if quiet_s >= TIMEOUT_S:
            self._fail(network_fault(TimeoutError()))
        if self._disconnected.done():
            return
        if quiet_s == _PING_AFTER_S or unpinged_s >= KEEPALIVE_S / 2:
            self._client._send_pingreq()
            unpinged_s = 0.0
        self._timer = self._loop.call_later(
            _TICK_S, self._watch, line, quiet_s, unpinged_s + _TICK_S
        )

    def _read(self, line: Line) -> None:
        try:
            # All that has come, or one topic's flood would queue ahead of the other topics.
            line.drained, until_s = False, self._loop.time() + _READ_FOR_S
            while self.is_open and not line.drained:
                self._client.loop_read()
                line.drained |= self._loop.time() > until_s and not line.pending()
        except Exception as error:
            self._fail(Fault(f"a message could not be handled: {type(error).__name__}"))
            self.close(keep_will=True)

    def _write(self, line: Line) -> None:
        """The socket nearly always has room, so it is watched only once it has had none."""
        self._client.loop_write()
        if self.is_open and self._client.want_write():
            self._loop.add_writer(line.fileno(), self._client.loop_write)

    # What follows is called by paho, the client inside aiomqtt.

    def _on_connect(self, client: Any, userdata: Any, flags: Any, code: Any, *_: Any) -> None:
        if code.value in _LOGIN_REFUSED:
            self._fail(login_fault(self._address.access))
        elif code.is_failure:
            self._fail(Fault(f"refused: {str(code).lower()}", "see the broker's log"))
        elif not self._connected.done():
            self._connected.set_result(None)

    def _on_disconnect(self, *_: Any) -> None:
        if self._connected.done():
            self._fail(Fault("connection lost"))
        elif self._address.tls:  # TLS 1.3 turns a client away only after the handshake
            self._fail(identity_fault(self._address.access))
        else:
            remedy = "if this port expects TLS, write mqtts://"
            self._fail(Fault("it hung up without an answer in plain MQTT", remedy))

    def _on_publish(self, *arguments: Any) -> None:
        self.confirmed += 1
        super()._on_publish(*arguments)

    def _on_socket_open(self, client: Any, userdata: Any, sock: Any) -> None:
        self._loop.add_reader(sock.fileno(), self._read, sock)

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        self._loop.call_soon(self._write, sock)
