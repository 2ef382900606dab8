"""How to prove who we are to a broker, and how to know that it is the right one."""

import os
import ssl
from functools import cache
from pathlib import Path
from typing import Any

import msgspec

from dsp import InputError

USERNAME_VARIABLE = "FWAVE_MQTT_USERNAME"
PASSWORD_VARIABLE = "FWAVE_MQTT_PASSWORD"
KEY_PASSWORD_VARIABLE = "FWAVE_MQTT_KEY_PASSWORD"

_MAX_LOGIN_BYTES = 65535  # MQTT's limit
_passwords: dict[str, bytes] = {}  # by file, which may be a pipe that can be read only once


class MqttAccess(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Each field has an option of the same name. None holds a secret, only where to find one.

    The files are read on first use: as they come from a config, their paths are not yet whole.
    """

    username: str | None = None
    password_file: str | None = None
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None
    insecure: bool = False
    client_id: str | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy for a worker process brings the password that has been read."""
        return _arrive, (msgspec.structs.asdict(self), _passwords)

    def login(self) -> tuple[str | None, bytes | None]:
        """The user name and the password. Raises InputError if they cannot be sent."""
        username = self.username or os.environ.get(USERNAME_VARIABLE) or None
        if self.password_file is None:
            password = os.fsencode(os.environ.get(PASSWORD_VARIABLE, "")) or None
        else:
            password = _read_password(self.password_file)
        if password and not username:
            raise InputError(
                f"the broker's password has no user name; give --username or {USERNAME_VARIABLE}"
            )
        if username and not (username.isprintable() and len(username.encode()) <= _MAX_LOGIN_BYTES):
            raise InputError("the broker's user name is not a short line of text; check --username")
        if password and len(password) > _MAX_LOGIN_BYTES:
            raise InputError(
                f"the broker's password is too long; check --password-file or {PASSWORD_VARIABLE}"
            )
        return username, password

    def tls_options(self) -> list[str]:
        """Those of the given options that mean something only with mqtts://."""
        given = [option for option, _ in _tls_files(self)]
        return [*given, "--insecure"] if self.insecure else given

    def tls_context(self) -> ssl.SSLContext:
        """Built once, and shared by every connection. Raises InputError for a bad file."""
        return _tls_context(self)


ANONYMOUS = MqttAccess()


def _arrive(fields: dict[str, Any], passwords: dict[str, bytes]) -> MqttAccess:
    _passwords.update(passwords)
    return MqttAccess(**fields)


def _read_password(path: str) -> bytes:
    if path in _passwords:
        return _passwords[path]
    # The path is never shown, since it may be the password itself, given by mistake.
    try:
        with Path(path).open("rb") as file:
            line = file.readline(2 * _MAX_LOGIN_BYTES)
    except (OSError, ValueError) as error:
        raise InputError(
            f"cannot read the --password-file ({_cause(error)}); "
            "give the path of a file that holds the password"
        ) from None
    if password := line.removeprefix(b"\xef\xbb\xbf").rstrip(b"\r\n"):
        return _passwords.setdefault(path, password)
    raise InputError("the --password-file has no password; put it on the file's first line")


def _tls_files(access: MqttAccess) -> list[tuple[str, str]]:
    files = {
        "--ca-file": access.ca_file,
        "--cert-file": access.cert_file,
        "--key-file": access.key_file,
    }
    return [(option, path) for option, path in files.items() if path is not None]


@cache
def _tls_context(access: MqttAccess) -> ssl.SSLContext:
    for option, path in _tls_files(access):
        try:
            Path(path).open("rb").close()
        except (OSError, ValueError) as error:
            raise InputError(
                f"cannot read {option} {path} ({_cause(error)}); check the path"
            ) from None
    try:
        context = ssl.create_default_context(cafile=access.ca_file)
    except OSError:
        raise InputError(
            f"--ca-file {access.ca_file} holds no certificate; give one in PEM format"
        ) from None
    if access.ca_file is not None:
        # Python 3.13 would refuse an authority that states no key usage, as most home-made ones
        # do not. The chain, its dates and the host name are verified all the same.
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    if access.insecure:
        context.check_hostname = False
        context.verify_mode = ssl.CERT_NONE
    if access.cert_file is not None:
        _load_identity(context, access.cert_file, access.key_file)
    elif access.key_file is not None:
        raise InputError("--key-file has no certificate to go with it; give --cert-file too")
    return context


def _load_identity(context: ssl.SSLContext, cert_file: str, key_file: str | None) -> None:
    key = f"--cert-file {cert_file}" if key_file is None else f"--key-file {key_file}"
    encrypted = False

    def key_password() -> bytes:  # without this, OpenSSL would ask on the terminal
        nonlocal encrypted
        encrypted = True
        return os.fsencode(os.environ.get(KEY_PASSWORD_VARIABLE, ""))

    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(cert_file)
    except OSError:
        raise InputError(
            f"--cert-file {cert_file} holds no certificate; give one in PEM format"
        ) from None
    try:
        context.load_cert_chain(cert_file, key_file, key_password)
    except (OSError, ValueError) as error:
        reason = getattr(error, "reason", None) or ""
        if "MISMATCH" in reason or reason == "NO_CERTIFICATE_ASSIGNED":
            problem = f"{key} is not the key of {cert_file}; give the pair that belongs together"
        elif reason.endswith(("TOO_SMALL", "TOO_WEAK")):
            problem = f"--cert-file {cert_file} is too weak for TLS today; have a new one issued"
        elif not encrypted:
            problem = f"{key} holds no private key; give one in PEM format with --key-file"
        elif os.environ.get(KEY_PASSWORD_VARIABLE):
            problem = f"{KEY_PASSWORD_VARIABLE} does not unlock {key}; correct it"
        else:
            problem = f"the key in {key} is encrypted; put its password in {KEY_PASSWORD_VARIABLE}"
        raise InputError(problem) from None


def _cause(error: Exception) -> str:
    return getattr(error, "strerror", None) or "not a path"
