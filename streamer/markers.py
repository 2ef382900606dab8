"""Another program's markers, live or in a file, and what they mean for a session."""

import re
import unicodedata
from collections.abc import Iterable

from dsp import Cue, Protocol

_MAX_TEXT = 200
_PHASE = re.compile(r"phase\s*:(.*)", re.IGNORECASE)


def is_marker_stream(stream_type: str, fs: float, *, is_text: bool, named: bool = False) -> bool:
    """Whether each sample is an event. Numbers at a steady rate are a signal, whatever their type.

    Args:
        fs: The stated rate, or 0.
        named: The user has named the stream as that of the markers.
    """
    if named or "marker" in stream_type.casefold():
        return is_text or not fs
    return is_text and not fs


def marker_text(channels: Iterable[str | float]) -> str:
    """The first channel that is not blank, since the others would keep it from naming a phase."""
    texts = (value if isinstance(value, str) else f"{value:.15g}" for value in channels)
    return next((text for text in texts if text.strip()), "")


def marker_cue(t: float, text: str, protocol: Protocol | None) -> Cue:
    """Only a whole text steers, so that "end of cough" stays a mark."""
    t, text = max(0.0, t), " ".join(text.split())[:_MAX_TEXT]
    names = {_plain(phase.name): phase.name for phase in protocol.phases} if protocol else {}
    if name := names.get(_plain(text)):
        return Cue(t, "phase", name)
    if named := _PHASE.fullmatch(text):
        return Cue(t, "phase", names.get(_plain(named[1]), named[1].strip()))
    if protocol and _plain(text) == "next":
        return Cue(t, "next")
    return Cue(t, "mark", text)


def _plain(text: str) -> str:
    """The same for texts that look alike, whichever program wrote them."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())
