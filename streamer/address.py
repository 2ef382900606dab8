"""The SOURCE and TARGET of the command line."""

import re
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote, urlsplit

import msgspec

from dsp import InputError
from streamer.broker_access import ANONYMOUS, MqttAccess

_SCHEME = re.compile(r"([a-z][a-z0-9+.-]+)://|(lsl|mqtts?):", re.IGNORECASE)
# Before the first "/", or after what cannot be a port: a password may hold a "/" itself.
_LOGIN = re.compile(r"[^/]*@|[^/\[]*:(?!\d+/).*@", re.DOTALL)
_DEFAULT_PORTS = {"mqtt": 1883, "mqtts": 8883}


@dataclass(frozen=True, slots=True)
class MqttAddress:
    """A broker and a topic on it. The topic is empty where none was given."""

    host: str
    port: int = 1883
    tls: bool = False
    topic: str = ""
    access: MqttAccess = ANONYMOUS

    @property
    def broker(self) -> str:
        """The URL without its topic."""
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"

    @property
    def is_ward(self) -> bool:
        """Whether the topic is a filter that many beds match."""
        return "+" in self.topic.split("/")

    def __str__(self) -> str:
        return f"{self.broker}/{self.topic}" if self.topic else self.broker


@dataclass(frozen=True, slots=True)
class LslAddress:
    """An LSL stream by name. An empty name means the only ECG stream in reach."""

    name: str = ""

    def __str__(self) -> str:
        return f"lsl:{self.name}"


def parse_source(text: str, access: MqttAccess = ANONYMOUS) -> MqttAddress | LslAddress | Path:
    """Where samples come from. Text without a scheme is a file."""
    address = _parse(text, access)
    if isinstance(address, MqttAddress):
        _require_topic(address)
        if address.topic.startswith("$share/"):
            raise InputError(
                "a shared subscription would give each monitor only some of a bed's samples; "
                "give each a topic filter of its own"
            )
    return address or Path(text)


def parse_replay_target(text: str, access: MqttAccess = ANONYMOUS) -> MqttAddress | LslAddress:
    """Where samples go."""
    address = _parse(text, access)
    if address is None or address == LslAddress():
        raise InputError(f"cannot send to '{text}'; use lsl:NAME or mqtt://HOST[:PORT]/TOPIC")
    if isinstance(address, MqttAddress):
        _refuse_wildcard(address)
        _require_topic(address)
    return address


def parse_publish_target(text: str, access: MqttAccess = ANONYMOUS) -> MqttAddress | LslAddress:
    """Where results go. The topic is an optional prefix."""
    address = _parse(text, access)
    if address is None or address == LslAddress():
        raise InputError(f"cannot publish to '{text}'; use lsl:NAME or mqtt://HOST[:PORT][/PREFIX]")
    if isinstance(address, MqttAddress):
        _refuse_wildcard(address)
    return address


def parse_marker_source(text: str) -> LslAddress:
    """Where live markers come from. An empty name means the only marker stream in reach."""
    address = _parse(text, ANONYMOUS)
    if not isinstance(address, LslAddress):
        raise InputError(f"cannot take markers from '{text}'; use lsl: or lsl:NAME")
    return address


def parse_belt_source(
    text: str | None, ecg: MqttAddress | LslAddress | Path, access: MqttAccess = ANONYMOUS
) -> MqttAddress | LslAddress | None:
    """The stream that --resp names. None if it names a channel of the source, or nothing."""
    belt = parse_source(text, beside_the_ecg(access)) if text else None
    if belt is None or isinstance(belt, Path):
        return None
    if isinstance(ecg, Path):
        raise InputError(f"--resp {belt} is live, so it cannot go with a file; name a channel")
    wildcards = [getattr(each, "topic", "").split("/").count("+") for each in (ecg, belt)]
    if wildcards[0] != wildcards[1]:
        raise InputError(
            "on a ward each bed has its own belt; give --resp a topic with + where the source has "
            "it, as in mqtt://HOST/fwave/+/resp"
            if wildcards[0]
            else f"--resp {belt} matches many belts; name this bed's topic, without +"
        )
    if isinstance(belt, MqttAddress) and str(belt) == str(ecg):
        raise InputError(f"{belt} is the ECG's own topic; for a channel of it, give --resp NAME")
    return belt


def beside_the_ecg(access: MqttAccess) -> MqttAccess:
    """For a belt's connection: a broker would close the ECG's if both had one client id."""
    client_id = access.client_id and f"{access.client_id}-resp"
    return msgspec.structs.replace(access, client_id=client_id)


def _refuse_wildcard(address: MqttAddress) -> None:
    if address.is_ward:
        raise InputError(f"cannot send to the wildcard in {address.topic!r}; name one topic")


def _require_topic(address: MqttAddress) -> None:
    if not address.topic:
        raise InputError(f"{address} has no topic; add one, as in {address}/fwave/bed1/ecg")


def _parse(text: str, access: MqttAccess) -> MqttAddress | LslAddress | None:
    match = _SCHEME.match(text)
    if match is None:
        return None
    scheme, rest = (match[1] or match[2]).lower(), text[match.end() :]
    if scheme == "lsl":
        return LslAddress(rest)
    if scheme not in _DEFAULT_PORTS:
        raise InputError(f"{scheme}:// is not supported; use lsl:NAME, mqtt:// or mqtts://")
    if _LOGIN.match(rest):
        raise InputError(
            "a login in the URL would show in logs; use --username and --password-file"
        )
    return _parse_mqtt(scheme, rest if match[1] else "", text, access)


def _parse_mqtt(scheme: str, rest: str, text: str, access: MqttAccess) -> MqttAddress:
    # Split by hand first: '#' and '?' belong to the topic, not to a fragment or query.
    authority, _, topic = rest.partition("/")
    remedy = f"write {scheme}://HOST[:PORT]/TOPIC, with a port from 1 to 65535"
    try:
        url = urlsplit(f"//{authority}")
        host, port = url.hostname or "", url.port
        host.encode("idna")
    except ValueError:
        raise InputError(f"'{text}' has a bad host or port; {remedy}") from None
    if not host or port == 0 or url.netloc != authority:
        raise InputError(f"'{text}' has a bad host or port; {remedy}")
    topic = unquote(topic)
    if any(level != "+" and not set(level).isdisjoint("+#\0") for level in topic.split("/")):
        raise InputError(
            f"the topic {topic!r} has a wildcard that names no bed; "
            "write + as a whole level, as in fwave/+/ecg"
        )
    return MqttAddress(host, port or _DEFAULT_PORTS[scheme], scheme == "mqtts", topic, access)
