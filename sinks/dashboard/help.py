"""The help view, which fits the smallest terminal."""

from rich.text import Text

from dsp.results import ALPHA
from sinks.dashboard import look
from sinks.formatting import INTERVAL

_SECTIONS = {
    "Keys": {
        "space": "Start the protocol or its next phase; y confirms a cut",
        "r": "Start the current phase again; y confirms",
        "m, n": "Set a numbered mark now; add a note to the last mark",
        "l": "Analyse the next lead; after the last, choose automatically",
        "p": "The patient's view, where no key ends anything; p comes back",
        "s, w": "A bell at each turn of breath; the addresses of --web's pages",
        "?, Esc": "Open or close this help; back to the monitor",
        "q": "End the session (y confirms); on a ward, back to the overview",
    },
    "Reading the screen": {
        "▾ E P ?": "Usual, ectopic, paced, unclassified beat; marked a little late",
        "Modulation": "How far the f-wave frequency rises and falls with each breath",
        "● ━ │": f"Its estimate, its {INTERVAL}, and the floor that noise reaches",
        "provisional": "The phase is still running, so there is no verdict yet",
        "detected": f"Over the finished phase, p is under {ALPHA}",
        "cannot tell": "Not the same as none: it may be up to the interval's upper end",
        "vs": "The reference: the pacer while it is followed, else breathing",
        "Breathing": "Aligned with the frequency above it. Its sign is arbitrary",
        "Quality S": "How well the f-waves fit the model, from 0 to 1",
    },
}


def help_text() -> Text:
    """The keys, and the meaning of the symbols and words."""
    text = Text()
    for title, entries in _SECTIONS.items():
        text.append(f"\n{title}\n", f"bold {look.ATRIA}")
        for name, meaning in entries.items():
            text.append(name.ljust(14), "bold").append(f"{meaning}\n")
    text.rstrip()
    return text
