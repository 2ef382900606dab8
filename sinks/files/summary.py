"""`summary.json`: the one definition that writes it, reads it and migrates older ones."""

from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import Self

import msgspec
from msgspec.structs import replace

from dsp import InputError, PhaseSummary, Protocol, Settings
from dsp.results import SCHEMA
from sinks.files.folders import SUMMARY_FILE
from sinks.run_results import phases_not_run
from streamer.contracts import Belt


class Source(msgspec.Struct, frozen=True, kw_only=True):
    """The signal that was analysed, as `StreamInfo` and its `Origin` describe it."""

    fs: float | None = None
    channels: tuple[str, ...] = ()
    start_time: datetime | None = None
    name: str | None = None
    id: str | None = None
    replay: bool | None = None
    correction: str | None = None
    belt: Belt | None = None
    stream: str | None = None


class Stretch(msgspec.Struct, frozen=True):
    """A stretch of signal time."""

    start_s: float
    end_s: float


class _AnySchema(msgspec.Struct):
    schema: int


class Summary(msgspec.Struct, frozen=True, kw_only=True):
    """A run's results. Give a new field a default, which older folders then get.

    Attributes:
        corrections: A sentence for each correction that was made in a review.
    """

    schema: int = SCHEMA
    bed: str = ""
    patient: str | None = None
    software: str | None = None
    complete: bool
    source: Source = Source()
    settings: Settings
    protocol: Protocol | None = None
    excluded: tuple[Stretch, ...] = ()
    corrections: tuple[str, ...] = ()
    phases: tuple[PhaseSummary, ...]
    phases_not_run: tuple[str, ...] = ()

    def encode(self) -> bytes:
        """The content of the file."""
        return msgspec.json.format(msgspec.json.encode(self)) + b"\n"

    @classmethod
    def decode(cls, content: bytes, name: str | Path = SUMMARY_FILE) -> Self:
        """What any release wrote, in today's terms. An InputError calls the file `name`."""
        try:
            if (schema := msgspec.json.decode(content, type=_AnySchema).schema) > SCHEMA:
                raise InputError(f"{name} has schema {schema}, newer than {SCHEMA}; upgrade fwave")
            return msgspec.json.decode(content, type=cls)._migrated()
        except (msgspec.DecodeError, UnicodeDecodeError) as error:
            raise InputError(
                f"{name} cannot be read: it is no summary of fwave's ({error}); analyse again"
            ) from error

    @classmethod
    def read(cls, folder: Path) -> Self:
        """The summary in this result folder, or an InputError that says what is wrong with it."""
        path = folder / SUMMARY_FILE
        try:
            return cls.decode(path.read_bytes(), path)
        except OSError as error:
            raise InputError(f"{path} cannot be read ({error.strerror}); check the file") from error

    def _migrated(self) -> Self:
        if self.software is None:  # 0.1.0 stored neither its version nor how far a protocol got
            missing = phases_not_run(self.protocol, self.phases) if self.complete else []
            phases = tuple(self._phases_with_cut_short())
            return replace(self, software="0.1.0", phases=phases, phases_not_run=tuple(missing))
        if self.software == "0.1.0":  # which is what 0.2.0 called itself
            return replace(self, software="0.2.0")
        return self

    def _phases_with_cut_short(self) -> Iterator[PhaseSummary]:
        planned = list(self.protocol.phases if self.protocol else ())
        for phase in self.phases:
            named = [each for each in planned if each.name.casefold() == phase.name.casefold()]
            if len(named) > 1:
                planned.remove(named[0])
            short = bool(named) and phase.end_s - phase.start_s < (named[0].duration_s or 0)
            yield replace(phase, cut_short=short)
