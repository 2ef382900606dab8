"""Another program's markers, live or in a file, and what they mean for a session."""

import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, Self

from dsp import Cue, Protocol

MAX_MARKER_AGE_S = 60  # a marker from longer before the samples suggests another clock
_MAX_TEXT = 200
_TRIGGER_S = 1.0  # a duration up to this is that of a trigger's pulse, and not of a phase
_SHORTEST_PHASE_S = 10  # a stretch that is shorter is an event, such as a cough
_EDGES = {
    "phase": "start|starts|started|begin|begins|beginning|onset|on",
    "end": "end|ends|ended|stop|stops|stopped|finish|finished|done|offset|off",
}
_PHASE = re.compile(r"phase\s*:(.*)", re.IGNORECASE)


class _TimedText(NamedTuple):
    t: float
    text: str


class Marker(_TimedText):
    """A text at a time. It is the pair `(t, text)`, in which `t` is never before the first sample.

    Attributes:
        onset_s: Its true time, which is negative if it came before the first sample.
        duration_s: How long what it tells of lasted. None if it is not known to have lasted.
    """

    onset_s: float
    duration_s: float | None

    def __new__(cls, onset_s: float, text: str, duration_s: float | None = None) -> Self:
        """Formats write an unknown duration as 0, -1 or NaN, which all become None."""
        marker = super().__new__(cls, max(0.0, onset_s), text)
        marker.onset_s = onset_s
        marker.duration_s = duration_s if duration_s and 0 < duration_s < math.inf else None
        return marker

    def at(self, onset_s: float) -> "Marker":
        """The same marker on another clock."""
        return Marker(onset_s, self.text, self.duration_s)


def is_marker_stream(stream_type: str, fs: float, *, is_text: bool, named: bool = False) -> bool:
    """Whether each sample is an event. Numbers at a steady rate are a signal, whatever their type.

    Args:
        fs: The stated rate, or 0.
        named: The user has named the stream as that of the markers.
    """
    if named or "marker" in stream_type.casefold() or is_annotation_stream(stream_type):
        return is_text or not fs
    return is_text and not fs


def is_annotation_stream(stream_type: str) -> bool:
    """Whether it has the type that mne-lsl's player gives to its annotations."""
    return stream_type.casefold() == "annotations"


def annotations(labels: Iterable[str], values: Iterable[float]) -> Iterator[tuple[str, float]]:
    """The texts and durations in one sample of mne-lsl's, which has a channel for each text."""
    return ((label, value) for label, value in zip(labels, values, strict=False) if abs(value) > 0)


def marker_text(channels: Iterable[str | float]) -> str:
    """The first channel that is not blank, since the others would keep it from naming a phase."""
    texts = (value if isinstance(value, str) else f"{value:.15g}" for value in channels)
    return next((text for text in texts if text.strip()), "")


def marker_cue(marker: Marker, protocol: Protocol | None) -> Cue:
    """What a marker means. Only a whole text steers, so that "end of cough" stays a mark."""
    t, text, until = marker.t, " ".join(marker.text.split())[:_MAX_TEXT], None
    if marker.duration_s and marker.duration_s > _TRIGGER_S:
        until = round(marker.onset_s + marker.duration_s, 6)
    if name := _phase_named(text, protocol):
        return Cue(t, "phase", name, until)
    if named := _PHASE.fullmatch(text):
        return Cue(t, "phase", _phase_named(named[1], protocol) or named[1].strip(), until)
    if protocol and _plain(text) == "next":
        return Cue(t, "next")
    if name := _edge_of(text, _EDGES["phase"], protocol):
        return Cue(t, "phase", name, until)
    if name := _edge_of(text, _EDGES["end"], protocol):
        return Cue(t, "end", name)
    return Cue(t, "mark", text)


def with_ends(markers: Sequence[Marker], protocol: Protocol | None) -> list[Marker]:
    """A file's markers, in which one that starts a phase lasts until the one that ends it."""
    lasting, ends_s = [], dict[str, float]()
    for marker in reversed(markers):
        cue = marker_cue(marker, protocol)
        if cue.kind == "end":
            ends_s[cue.text] = marker.onset_s
        end_s = ends_s.pop(cue.text, None) if cue.kind == "phase" else None
        duration_s = marker.duration_s if end_s is None else end_s - marker.onset_s
        lasting.append(Marker(marker.onset_s, marker.text, duration_s))
    return lasting[::-1]


def phase_like(markers: Sequence[Marker]) -> list[Marker]:
    """The stretches that markers name, by a duration or by a start and an end, with no protocol."""
    stretches, starts_s = [], dict[str, float]()
    for marker in markers:
        if (marker.duration_s or 0) > _TRIGGER_S:
            stretches.append(marker)
            continue
        for name in _names_at_edge(marker.text, _EDGES["end"]):
            if (start_s := starts_s.pop(name, None)) is not None:
                stretches.append(Marker(start_s, name, marker.onset_s - start_s))
        names = (_plain(marker.text), *_names_at_edge(marker.text, _EDGES["phase"]))
        starts_s |= dict.fromkeys(names, marker.onset_s)
    return sorted(each for each in stretches if (each.duration_s or 0) >= _SHORTEST_PHASE_S)


def _edge_of(text: str, words: str, protocol: Protocol | None) -> str | None:
    named = (_phase_named(name, protocol) for name in _names_at_edge(text, words))
    return next(filter(None, named), None)


def _names_at_edge(text: str, words: str) -> Iterator[str]:
    """The name in a text such as rest_start, RestStart, rest/start or "start of rest"."""
    for pattern in (rf"(.+?)[\W_]*(?:{words})", rf"(?:{words})(?:[\W_]+of[\W_]+|[\W_]*)(.+)"):
        if found := re.fullmatch(pattern, _plain(text)[:_MAX_TEXT]):
            yield found[1]


def _phase_named(text: str, protocol: Protocol | None) -> str | None:
    """The protocol's spelling. Programs write a name's spaces in several ways, or not at all."""
    phases = protocol.phases if protocol else ()
    for spelling in (_plain, _run_together):
        named = [phase.name for phase in phases if spelling(phase.name) == spelling(text)]
        if len(named) == 1:
            return named[0]
    return None


def _run_together(text: str) -> str:
    return re.sub(r"(?<=[^\W\d_])[ _-]+(?=\w)", "", _plain(text))


def _plain(text: str) -> str:
    """The same for texts that look alike, whichever program wrote them."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())
