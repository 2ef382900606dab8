"""What someone who looked at a recording decided about it, and the file that keeps it."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Self

import msgspec

from dsp import InputError
from dsp.ecg.channels import NO_SENSOR
from fwave.config import toml_file
from fwave.config.plan import Options
from fwave.config.times import NamedSpan, Span
from sinks.files.disk import replace_whole
from sinks.formatting import clock

VERSION = 1


class Corrections(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Changes to an analysis. What is empty or None stays as it was. Times are in seconds.

    Attributes:
        exclude: Stretches to leave out, besides those that the options leave out.
        phases: In place of all the phases.
        belt: The channel or stream that holds the breathing, or "none" to use no sensor.
        reviewed: Whether someone has finished looking. It changes no result.
    """

    exclude: tuple[Span, ...] = ()
    phases: tuple[NamedSpan, ...] = ()
    lead: str | None = None
    belt: str | None = None
    reviewed: bool = False

    def __post_init__(self) -> None:
        for name, text in (("lead", self.lead), ("belt", self.belt)):
            if text is not None and not text.strip():
                raise InputError(f"{name} is empty; name one, or leave it out")
        if any(each.start_s < 0 for each in self.phases):
            raise InputError("a phase must start at 0 s or later")
        try:
            self.applied_to(Options())
        except InputError as error:
            raise InputError(str(error).removeprefix("--")) from None

    @property
    def changes(self) -> Self:
        """Only what bears on the results, in order of time, so that equal ones compare equal."""
        return msgspec.structs.replace(
            self, exclude=tuple(sorted(set(self.exclude))), phases=self._in_order(), reviewed=False
        )

    def applied_to(self, options: Options) -> Options:
        """The options, corrected."""
        if self.exclude:
            options = replace(options, exclude=(*options.exclude, *sorted(set(self.exclude))))
        if self.phases:
            options = options.with_phases(self._in_order())
        if self.lead:
            options = replace(options, lead=self.lead)
        if self.belt:
            change, settings = msgspec.structs.replace, options.settings
            options = replace(
                options,
                device=change(options.device, resp=self.belt),
                corrections=options.corrections and change(options.corrections, resp=self.belt),
                settings=settings and change(settings, use_resp_sensor=True),
            )
        return options

    def sentences(self) -> tuple[str, ...]:
        """One for each change."""
        said = [
            f"The stretch {clock(a)} to {clock(b)} is left out." for a, b in self.changes.exclude
        ]
        said += [
            f"The phase {n} is set to {clock(a)} to {clock(b)}." for n, a, b in self._in_order()
        ]
        if self.lead:
            said.append(f"The lead is set to {self.lead}.")
        if self.belt and self.belt.casefold() == NO_SENSOR:
            said.append("No breathing sensor is used.")
        elif self.belt:
            said.append(f"The breathing sensor is set to {self.belt}.")
        return tuple(said)

    def disagreements(self, asked: Options) -> list[str]:
        """Which of `phases`, `exclude` and `lead` both set, but differently."""
        pairs = {
            "phases": (self._in_order(), asked.phases),
            "exclude": (set(self.exclude), set(asked.exclude)),
            "lead": ((self.lead or "").casefold(), (asked.lead or "").casefold()),
        }
        return [name for name, (own, other) in pairs.items() if own and other and own != other]

    @classmethod
    def read(cls, path: Path) -> Self:
        """Those in the file, or an InputError that says what is wrong with it."""
        return toml_file.checked(toml_file.read_tables(path, VERSION), cls, path)

    def write(self, path: Path) -> None:
        """Write the file whole, or raise an InputError and leave it as it was."""
        lines = ["# Corrections for fwave. Times are seconds from the first sample."]
        lines.append(f"version = {VERSION}")
        for name, value in msgspec.structs.asdict(self).items():
            if value and isinstance(value, tuple):
                lines += [f"{name} = [", *(f"    {_toml(each)}," for each in value), "]"]
            elif value:
                lines.append(f"{name} = {_toml(value)}")
        try:
            replace_whole(path, "\n".join([*lines, ""]).encode(errors="replace"))
        except OSError as error:
            raise InputError(f"cannot save {path} ({error.strerror}); check the disk") from error

    def _in_order(self) -> tuple[NamedSpan, ...]:
        return tuple(sorted(self.phases, key=lambda each: each.start_s))


NO_CORRECTIONS = Corrections()


def _toml(value: str | float | tuple[str | float, ...]) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_toml, value))}]"
    if isinstance(value, str | bool):  # as in JSON, but for one more character to escape
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    return repr(float(value))
