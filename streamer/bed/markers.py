"""What another program's marker means for a session."""

import re
import unicodedata

from dsp import Cue, Protocol

_MAX_TEXT = 200
_PHASE = re.compile(r"phase\s*:(.*)", re.IGNORECASE)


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
