"""What another program's marker means for a session."""

import re

from dsp import Cue, Protocol

_MAX_TEXT = 200
_PHASE = re.compile(r"phase\s*:(.*)", re.IGNORECASE)


def marker_cue(t: float, text: str, protocol: Protocol | None) -> Cue:
    """Only a whole text steers, so that "end of cough" stays a mark."""
    t, text = max(0.0, t), " ".join(text.split())[:_MAX_TEXT]
    word = text.casefold()
    if protocol and any(word == phase.name.strip().casefold() for phase in protocol.phases):
        return Cue(t, "phase", text)
    if named := _PHASE.fullmatch(text):
        return Cue(t, "phase", named[1].strip())
    if protocol and word == "next":
        return Cue(t, "next")
    return Cue(t, "mark", text)
