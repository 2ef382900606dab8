"""Every constant that a study may want to change or must report."""

import msgspec


class Settings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """How the ECG is analysed."""

    lead: str | None = None
