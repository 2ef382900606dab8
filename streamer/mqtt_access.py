"""How to prove who we are to a broker, and how to know that it is the right one."""

import msgspec


class MqttAccess(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Each field has an option of the same name. None holds a secret, only where to find one."""

    username: str | None = None
    password_file: str | None = None
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None
    insecure: bool = False


ANONYMOUS = MqttAccess()
