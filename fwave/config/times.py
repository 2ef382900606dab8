"""Every time that a user gives, as seconds from the first sample. It imports nothing heavy."""

import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

_CLOCK = re.compile(r"(?:(\d+):(?=[0-5]\d:))?(\d+):([0-5]\d(?:\.\d+)?)")
_LENGTH = re.compile(r"()(?:(\d+) ?min)? ?(?:(\d+(?:\.\d+)?) ?s)?")
_DASH = re.compile(r"(?<![eE])[-–—−]| to ")
# Between one phase's times and the next one's name, unless it may be a decimal comma.
_COMMA = re.compile(r"(=[^=,;]*)(?:(?<!\d),|,(?!\d))(?=[^=,;]*=)")

Time = float | str


class _Span(NamedTuple):
    start_s: float
    end_s: float


class _NamedSpan(NamedTuple):
    name: str
    start_s: float
    end_s: float


class Span(_Span):
    """A stretch of a recording. It keeps its times as they were `written`, for messages."""

    written = ""


class NamedSpan(_NamedSpan):
    """A phase at the time that the user gives."""

    written = ""

    def __str__(self) -> str:
        return f"{self.name}={as_written(self)}"


def as_written(span: tuple[float, float] | NamedSpan) -> str:
    """FROM-TO, in the user's own words if they are known."""
    return getattr(span, "written", "") or f"{span[-2]:g}-{span[-1]:g}"


def seconds(time: Time) -> float:
    """From a number, `m:ss`, `h:mm:ss` or `5 min 30 s`. Raises a ValueError that says why not."""
    text = time.strip() if isinstance(time, str) else ""
    if text and (found := _CLOCK.fullmatch(text) or _LENGTH.fullmatch(text)):
        hours, minutes, rest = (float(part or 0) for part in found.groups())
        return 3600 * hours + 60 * minutes + rest
    try:
        if (value := float(time)) >= 0:
            return value
    except (TypeError, ValueError):
        pass
    raise ValueError(f"{time!r} is not a time; give seconds, 0 or more, or m:ss or h:mm:ss")


def spans(given: str | Iterable[Any]) -> tuple[Span, ...]:
    """From texts such as `2:10-2:25; 300-310`, or from pairs of times."""
    return tuple(map(_span, _entries(given)))


def named_spans(given: str | Mapping[str, Any] | Iterable[str]) -> tuple[NamedSpan, ...]:
    """From texts such as `rest=0:30-5:30; paced=6:00-11:00`, or a span for each name. In order."""
    pairs = given.items() if isinstance(given, Mapping) else map(_name_and_span, _entries(given))
    found = (_named_span(" ".join(str(name).split()), _span(span)) for name, span in pairs)
    return tuple(sorted(found, key=lambda each: each.start_s))


def _entries(given: str | Iterable[Any]) -> Iterable[Any]:
    for entry in given if isinstance(given, Iterable) and not isinstance(given, str) else [given]:
        if isinstance(entry, str):
            yield from filter(str.strip, _COMMA.sub(r"\1;", entry).split(";"))
        else:
            yield entry


def _named_span(name: str, span: Span) -> NamedSpan:
    if "=" in name:
        raise ValueError(f"{name!r} is not a name, since it holds =; put ; between the phases")
    named = NamedSpan(name, *span)
    named.written = span.written
    return named


def _name_and_span(entry: object) -> tuple[str, str]:
    name, _, span = entry.rpartition("=") if isinstance(entry, str) else ("", "", "")
    if not name.strip():
        raise ValueError(f"{entry!r} is not NAME=FROM-TO, as in rest=0:30-5:30")
    return name, span


def _span(entry: Any) -> Span:
    try:
        start, end = _DASH.split(entry) if isinstance(entry, str) else entry
    except (TypeError, ValueError):
        raise ValueError(
            f"{entry!r} is not FROM-TO, as in 2:10-2:25; in Python, pairs of seconds will do too"
        ) from None
    span = Span(seconds(start), seconds(end))
    span.written = f"{str(start).strip()}-{str(end).strip()}"
    return span
