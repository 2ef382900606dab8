"""Where the pages listen, their addresses, and who may open them."""

import hmac
import ipaddress
import re
import secrets
import socket
from base64 import urlsafe_b64encode
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple
from urllib.parse import urlencode, urlsplit

import psutil

from dsp import InputError

_QUIET_ZONE = 2  # modules; the standard's four would not fit two codes in 80 columns
_HALF_BLOCKS = {(0, 0): "█", (0, 1): "▀", (1, 0): "▄", (1, 1): " "}
LOOPBACK = "127.0.0.1"
_TOKEN_BYTES = 15
_ADDRESS = re.compile(r"(?:(?:\[(?P<ipv6>[^\]]+)\]|(?P<host>[^:/\s]+)):)?(?P<port>[0-9]{1,5})")
_PUBLIC_URL = re.compile(r"https?://(\[[0-9a-f:]+\]|[\w.-]+)(:[0-9]{1,5})?(/[\w.~-]+)*")
_PROXY_HEADERS = ("Forwarded", "X-Forwarded-For", "X-Real-IP")


class WebLink(NamedTuple):
    """Whose page it is, and its address. One with a token is meant for another device."""

    title: str
    url: str
    has_token: bool

    def qr_code(self) -> list[str]:
        """Lines of text, to be shown light on dark."""
        import segno

        rows = [*segno.make_qr(self.url, error="L").matrix_iter(border=_QUIET_ZONE)]
        rows.append(rows[0])  # their number is odd
        pairs = zip(rows[::2], rows[1::2], strict=True)
        return ["".join(_HALF_BLOCKS[cell] for cell in zip(*pair, strict=True)) for pair in pairs]


# Given a bed, the operator's link and that bed's patient's. Given None, the operator's alone.
WebLinksOf = Callable[[str | None], Sequence[WebLink]]


class Access:
    """Tokens are needed unless the pages can be reached from this machine alone.

    Args:
        address: `[HOST:]PORT`.
        public_url: Where a proxy offers the pages, if one does.
        is_ward: Whether each bed's patient has an address of their own.
    """

    def __init__(self, address: str, public_url: str | None = None, *, is_ward: bool) -> None:
        found = _ADDRESS.fullmatch(address)
        if not found or int(found["port"]) > 65535:
            raise InputError(
                f"--web takes PORT or HOST:PORT, such as 8080 or 0.0.0.0:8080, not '{address}'"
            )
        self.host, self.port = found["ipv6"] or found["host"] or LOOPBACK, int(found["port"])
        self.is_ward = is_ward
        self._public_url = public_url and public_url.rstrip("/")
        if self._public_url is not None and not _PUBLIC_URL.fullmatch(self._public_url):
            raise InputError(
                f"--web-url takes an address such as https://fwave.example.org, not '{public_url}'"
            )
        self.needs_token = bool(public_url) or not _is_loopback(self.host)
        self._secret = secrets.token_bytes()
        self._shown_host = _own_address() if _is_every_address(self.host) else self.host

    @property
    def lacks_network(self) -> bool:
        """Whether the pages are meant for every network, and there is none."""
        return _is_every_address(self.host) and self._shown_host == LOOPBACK

    def links(self, bed: str | None) -> list[WebLink]:
        """The operator's page, and the page of this bed's patient."""
        host = f"[{self._shown_host}]" if ":" in self._shown_host else self._shown_host
        base = self._public_url or f"http://{host}:{self.port}"
        links = [WebLink("Operator", f"{base}/{self._query(None)}", self.needs_token)]
        if bed is not None:
            title = f"Patient in {bed}" if self.is_ward else "Patient"
            links.append(WebLink(title, f"{base}/patient{self._query(bed)}", self.needs_token))
        return links

    def admits(self, token: str, patient_of: str | None) -> bool:
        """Whether the token opens the page of this bed's patient, or with None the operator's."""
        given, wanted = token.encode(errors="replace"), self._token(patient_of).encode()
        return not self.needs_token or hmac.compare_digest(given, wanted)

    def is_foreign(self, headers: Mapping[str, str], reached_at: str) -> bool:
        """Whether a request was made under another's name, or by another site's page.

        The port in `Host` may be any, since a tunnel changes it.
        """
        if not self.needs_token and any(name in headers for name in _PROXY_HEADERS):
            return True  # a proxy would open the pages to everyone
        host, public = headers.get("Host", "").lower(), urlsplit((self._public_url or "").lower())
        machine = socket.gethostname().lower()
        names = {"localhost", LOOPBACK, "::1", self.host.lower(), self._shown_host, reached_at}
        names |= {machine, f"{machine}.local"} if self.needs_token else set()
        origins = {f"http://{host}"}
        if public.hostname:
            names.add(public.hostname)
            origins.add(f"{public.scheme}://{public.netloc}")
        name = re.sub(r":[0-9]+$", "", host).strip("[]")
        return name not in names or headers.get("Origin", f"http://{host}").lower() not in origins

    def _query(self, patient_of: str | None) -> str:
        fields = {"bed": patient_of} if self.is_ward and patient_of is not None else {}
        if self.needs_token:
            fields["token"] = self._token(patient_of)
        return f"?{urlencode(fields)}" if fields else ""

    def _token(self, patient_of: str | None) -> str:
        """Derived from one random secret, so that a bed has its token before it has begun."""
        page = "operator" if patient_of is None else f"patient/{patient_of}"
        digest = hmac.digest(self._secret, page.encode(errors="replace"), "sha256")
        return urlsafe_b64encode(digest[:_TOKEN_BYTES]).decode()


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def _is_every_address(host: str) -> bool:
    return host in ("0.0.0.0", "::")


def _own_address() -> str:
    """That of the first network which is up, for another device to reach."""
    up = {name for name, stats in psutil.net_if_stats().items() if stats.isup}
    addresses = (
        str(each.address)
        for name, assigned in psutil.net_if_addrs().items()
        for each in assigned
        if name in up and each.family == socket.AF_INET and not _is_loopback(each.address)
    )
    return next(addresses, LOOPBACK)
