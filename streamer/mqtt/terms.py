"""What a client asks of a broker as it logs in, and what the broker allows."""

import math
import secrets
from dataclasses import dataclass
from typing import Any

from paho.mqtt.client import Client, MQTTv5, MQTTv311
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

SESSION_EXPIRY_S = 300  # how long a broker queues for a monitor that is cut off, or was killed

_RECEIVE_AT_ONCE = 1000  # Mosquitto's own 20 would tie a ward's throughput to the round trip
_FRAMING_BYTES = 10  # of a published message, at most


def new_client_id() -> str:
    """Unique, and of the 23 letters and digits that every broker must accept."""
    return f"fwave{secrets.token_hex(9)}"


@dataclass(frozen=True, slots=True)
class Request:
    """One way to log in.

    Attributes:
        lasting: Resume the session of this id, and keep it after the connection.
        will: The topic and payload that the broker publishes if the connection breaks.
    """

    client_id: str
    lasting: bool = False
    will: tuple[str, bytes] | None = None
    will_qos: int = 1
    will_retained: bool = True
    mqtt5: bool = True

    def client(self) -> Client:
        """A client that has yet to connect."""
        client = Client(
            CallbackAPIVersion.VERSION2,
            self.client_id,
            clean_session=None if self.mqtt5 else not self.lasting,
            protocol=MQTTv5 if self.mqtt5 else MQTTv311,
            reconnect_on_failure=False,
        )
        if self.will:
            client.will_set(*self.will, qos=self.will_qos, retain=self.will_retained)
        return client

    def connect_options(self) -> dict[str, Any]:
        """For that client's `connect`."""
        if not self.mqtt5:
            return {}
        properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
        if self.lasting:
            properties.SessionExpiryInterval = SESSION_EXPIRY_S
            properties.ReceiveMaximum = _RECEIVE_AT_ONCE
        return {"clean_start": not self.lasting, "properties": properties}


@dataclass(frozen=True, slots=True)
class Limits:
    """What a broker allows. Only MQTT 5 can say, so any other is taken to allow everything."""

    qos: int = 2
    retains: bool = True
    packet_bytes: float = math.inf
    in_flight: int = 65535

    @classmethod
    def stated_in(cls, answer: Properties | None) -> "Limits":
        """From the broker's answer to the login."""
        return cls(
            getattr(answer, "MaximumQoS", 2),
            bool(getattr(answer, "RetainAvailable", True)),
            getattr(answer, "MaximumPacketSize", math.inf),
            getattr(answer, "ReceiveMaximum", 65535),
        )

    def fits(self, topic: str, payload: bytes) -> bool:
        """Whether the broker takes this message. It hangs up on a larger one."""
        return len(topic.encode()) + len(payload) + _FRAMING_BYTES <= self.packet_bytes
