"""The streaming Analyzer, with the reading of protocol files that `dsp` may not do."""

from collections.abc import Sequence
from datetime import datetime
from os import PathLike, fspath

import dsp
from dsp import InputError, Protocol, Settings
from fwave.config.protocol_files import load_protocol

ProtocolLike = Protocol | str | PathLike[str]


def as_protocol(protocol: ProtocolLike | None) -> Protocol | None:
    """The protocol itself, the built-in one of this name, or the one in this file."""
    if isinstance(protocol, str | PathLike):
        return load_protocol(fspath(protocol))
    if not isinstance(protocol, Protocol | None):
        raise InputError(f"protocol must be a name, a path or a Protocol, not {protocol!r}")
    return protocol


class _SameAsDsp(type):
    """`fwave.Analyzer` was released as another name for `dsp.Analyzer`, so each is the other."""

    def __instancecheck__(cls, instance: object) -> bool:
        return issubclass(type(instance), cls)

    def __subclasscheck__(cls, subclass: type) -> bool:
        if cls is Analyzer:
            return issubclass(subclass, dsp.Analyzer)
        return super().__subclasscheck__(subclass)


class Analyzer(dsp.Analyzer, metaclass=_SameAsDsp):
    """Turns blocks of ECG into one metrics message for each second of signal.

    It is `dsp.Analyzer`, which describes the arguments, except that `protocol` may also be the
    name of a built-in protocol or the path of a file. `cue(Cue(t, "next"))` starts its first phase.
    """

    def __init__(
        self,
        fs: float,
        channels: Sequence[str],
        *,
        settings: Settings | None = None,
        protocol: ProtocolLike | None = None,
        bed: str = "bed",
        start_time: datetime | None = None,
        types: Sequence[str] = (),
        resp: str | None = None,
        separate_belt: bool = False,
        cued_floors: bool = False,
    ) -> None:
        super().__init__(
            fs,
            channels,
            settings=settings,
            protocol=as_protocol(protocol),
            bed=bed,
            start_time=start_time,
            types=types,
            resp=resp,
            separate_belt=separate_belt,
            cued_floors=cued_floors,
        )
