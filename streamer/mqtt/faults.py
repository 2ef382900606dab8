"""What is wrong with the way to a broker, in words, and with its remedy."""

import ipaddress
import logging
import os
import socket
import ssl
from contextlib import suppress
from functools import cache

from paho.mqtt.reasoncodes import ReasonCode

from dsp import InputError
from streamer.address import MqttAddress
from streamer.broker_access import PASSWORD_VARIABLE, MqttAccess
from streamer.limits import MAX_NAME
from streamer.mqtt.terms import Limits

log = logging.getLogger(__name__)

_CHECK_BROKER = "check the address and that the broker is running"
_OUT_OF_DATE = (9, 10)  # OpenSSL's verification codes
_WRONG_NAME = (62, 64)
_LOGIN_REFUSED = (134, 135)  # MQTT's reason codes
_ID_REFUSED, _KEEPALIVE_EXPIRED, _TAKEN_OVER = 133, 141, 142
_NONCONFORMING = range(78, 95)  # what only OpenSSL's strict checks refuse


class Fault(Exception):
    """Why a connection failed, in our words. `code` is the broker's, if it refused the login."""

    def __init__(self, cause: str, remedy: str = _CHECK_BROKER, code: int | None = None) -> None:
        super().__init__(cause)
        self.remedy, self.code = remedy, code


class HungUp(Fault):
    """The broker hung up without answering the login."""


def check_access(address: MqttAddress) -> None:
    """Raise InputError for a bad file or login, and warn once of whatever is not protected."""
    access = address.access
    _, password = access.login()
    if (given := access.client_id) is not None and not (
        given.isprintable() and 0 < len(given) <= MAX_NAME
    ):
        raise InputError(f"the client id must be 1 to {MAX_NAME} characters; check --client-id")
    if address.tls or access.tls_options():
        access.tls_context()
    if address.tls:
        if access.insecure:
            _warn_once(f"--insecure: anyone on the way can pose as {address.broker}; use --ca-file")
    elif options := ", ".join(access.tls_options()):
        _warn_once(f"{address.broker} is not encrypted, in spite of {options}; write mqtts://")
    elif password and not _is_loopback(address.host):
        _warn_once(f"the password goes to {address.broker} unencrypted; write mqtts://")


def warn_of_limits(address: MqttAddress, limits: Limits) -> None:
    """Say once what a broker's settings cost."""
    if not limits.qos:
        _warn_once(
            f"{address.broker} allows only QoS 0, so what is sent during an outage is lost; "
            "raise its max_qos"
        )
    if not limits.retains:
        _warn_once(
            f"{address.broker} retains nothing, so a new subscriber has to wait for a bed's "
            "status; set its retain_available"
        )


def size_fault(packet_bytes: float) -> Fault:
    """For a message that is larger than the broker allows."""
    return Fault(f"it takes no message over {packet_bytes:.0f} bytes", "raise its max_packet_size")


def explain(address: MqttAddress, fault: Fault) -> str:
    """One line on why the broker is out of reach, and what to check."""
    return f"cannot reach {address.broker} ({fault}); {fault.remedy}"


def network_fault(error: OSError) -> Fault:
    """For a name that is not found, or a socket that fails or times out."""
    if isinstance(error, TimeoutError):
        return Fault("it does not answer")
    known = error.errno and not isinstance(error, socket.gaierror)
    cause = os.strerror(error.errno or 0) if known else error.strerror or str(error)
    return Fault(cause[:1].lower() + cause[1:])


def handshake_fault(address: MqttAddress, error: OSError) -> Fault:
    """For a TLS handshake that fails."""
    if isinstance(error, TimeoutError):  # a plain broker may wait for the rest of a long message
        remedy = "check that it is running, and if this port is plain, write mqtt://"
        return Fault("it does not answer in TLS", remedy)
    if isinstance(error, ssl.SSLCertVerificationError):
        if error.verify_code in _WRONG_NAME:
            return Fault(
                f"its certificate is not for the host name {address.host}",
                "write the name that the certificate bears, or use --insecure for a trial",
            )
        if error.verify_code in _OUT_OF_DATE:
            return Fault(
                f"its {error.verify_message}", "renew it, or check --ca-file and this clock"
            )
        remedy = "give the authority that signed it with --ca-file"
        if error.verify_code in _NONCONFORMING and address.access.ca_file:
            remedy = "have that certificate issued again"
        elif address.access.ca_file:
            remedy = "check that --ca-file holds the authority that signed it"
        return Fault(f"its certificate is not trusted: {error.verify_message}", remedy)
    reason = getattr(error, "reason", None) or ""
    if "ALERT" not in reason:
        return Fault("it did not answer in TLS", "if this port is not encrypted, write mqtt://")
    if reason.endswith(("HANDSHAKE_FAILURE", "UNKNOWN_CA")) or "CERTIFICATE" in reason:
        return _identity_fault(address.access)
    return Fault(
        f"TLS failed: {reason.lower().replace('_', ' ')}", "the broker must offer TLS 1.2 or later"
    )


def _identity_fault(access: MqttAccess) -> Fault:
    """For a broker that turns us away within TLS, which never says why for certain."""
    if access.cert_file is None:
        return Fault("it seems to demand a client certificate", "give --cert-file and --key-file")
    return Fault(
        "it seems to refuse the client certificate",
        "check that --cert-file is in date, and from an authority that the broker trusts",
    )


def hang_up_fault(address: MqttAddress) -> Fault:
    """For a broker that hangs up before it has answered the login."""
    if address.tls:  # TLS 1.3 turns a client away only after the handshake
        fault = _identity_fault(address.access)
        return HungUp(str(fault), fault.remedy)
    return HungUp(
        "it hung up without an answer in plain MQTT", "if this port expects TLS, write mqtts://"
    )


def lost_fault(code: ReasonCode) -> Fault:
    """For a connection that ends after the login."""
    if code.value == _TAKEN_OVER:
        return Fault("another client has taken our id", "give each monitor its own --client-id")
    return Fault("it does not answer" if code.value == _KEEPALIVE_EXPIRED else "connection lost")


def refusal_fault(access: MqttAccess, code: ReasonCode) -> Fault:
    """For a broker that answers the login with a refusal."""
    password = f"--password-file or {PASSWORD_VARIABLE}"
    if code.value == _ID_REFUSED:
        cause, remedy = "it refused the client id", "check --client-id and the broker's rules"
    elif code.value not in _LOGIN_REFUSED:
        cause, remedy = f"refused: {str(code).lower()}", "see the broker's log"
    elif access.login()[0] is None:
        cause, remedy = "it demands a login", f"give --username, and {password}"
    else:
        cause, remedy = "it refused the user name or password", f"check --username, and {password}"
    return Fault(cause, remedy, code.value)


@cache
def _warn_once(text: str) -> None:
    log.warning("%s", text)


def _is_loopback(host: str) -> bool:
    with suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host == "localhost"
