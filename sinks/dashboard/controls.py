"""What the keys do. It draws nothing."""

import math
from collections.abc import Callable
from typing import Literal

from dsp import Position
from sinks.dashboard.state import BedState

View = Literal["bed", "patient", "help"]

MESSAGE_S = 5
MAX_NOTE = 120
_CUE_TAKES_S = 2  # a cue counts from the next whole second, and shows in that second's step


class Controls:
    """Turns keys into cues, and holds what the operator has chosen.

    Attributes:
        note: The note being typed, or None. Meanwhile every letter is text.
    """

    def __init__(
        self,
        state: BedState,
        on_cue: Callable[[str, str], None] | None,
        on_quit: Callable[[], None],
    ) -> None:
        self.view: View = "bed"
        self.sound = False
        self.note: str | None = None
        self.quit = on_quit
        self.state, self._on_cue = state, on_cue
        self._marks = 0
        self._message, self._message_until = "", -math.inf
        self._asked_to_end: Position | None = None
        self._advanced: tuple[Position, float] | None = None

    @property
    def message(self) -> str:
        """The answer to the last key, or the question that waits for the next."""
        if self.note is not None:
            return f"Note on mark {self._marks} (Enter saves, Esc drops): {self.note}▏"
        if self._asked_to_end and self._asked_to_end != self.state.position:
            return ""
        return self._message if self.state.clock() < self._message_until else ""

    @property
    def is_asking(self) -> bool:
        """Whether the message waits for an answer."""
        return self.note is not None or bool(self._asked_to_end and self.message)

    def press(self, key: str, character: str | None = None) -> None:
        """Follow one key, named as Textual names it."""
        if self.note is not None:
            self._type(self.note, key, character)
            return
        confirmed = key.lower() == "y" and self.is_asking
        self._asked_to_end, self._message = None, ""
        match key.lower():
            case "q":
                self.quit()
            case "question_mark":
                self.view = "bed" if self.view == "help" else "help"
            case "p":
                self.view = "bed" if self.view == "patient" else "patient"
            case "escape":
                self.view = "bed"
            case "s":
                self.sound = not self.sound
                self._say("Sound on: a bell at each turn of breath" if self.sound else "Sound off")
            case "space" | "m" | "n" | "l" if not self._on_cue:
                self._say("This monitor takes no cues")
            case "space" | "m" | "l" if self.state.ecg is None or self.state.ended:
                self._say("Not yet: no stream is running")
            case "space":
                self._next(confirmed=False)
            case "y" if confirmed:
                self._next(confirmed=True)
            case "m":
                self._marks += 1
                self._cue("mark", f"mark {self._marks}")
                self._say(f"Mark {self._marks} set. Press n to add a note")
            case "n" if self._marks:
                self.note = ""
            case "n":
                self._say("Press m to set a mark first")
            case "l":
                self._next_lead()

    def _next(self, *, confirmed: bool) -> None:
        state, position = self.state, self.state.position
        advanced_from, advanced_s = self._advanced or (None, 0.0)
        if advanced_from == position and 0 <= state.time_s - advanced_s < _CUE_TAKES_S:
            self._say("One moment: the phase changes on the next whole second")
        elif not (position.phase or position.upcoming):
            self._say("The protocol is over" if state.protocol else "No protocol; see --protocol")
        elif position.phase and position.end_s and not confirmed:
            # Another key than space, so that neither a bounce nor a held key confirms.
            self._asked_to_end = position
            self._say(f"Press y to cut this phase short: {position.phase.name}")
        else:
            self._advanced = (position, state.time_s)
            self._cue("next", "")
            self._say(f"Starting {position.upcoming.name}" if position.upcoming else "Ending")

    def _next_lead(self) -> None:
        state = self.state
        choices = ("", *(state.ecg.leads if state.ecg else ()))
        now = choices.index(state.pinned_lead) if state.pinned_lead in choices else 0
        state.pinned_lead = choices[(now + 1) % len(choices)]
        self._cue("lead", state.pinned_lead)
        self._say(f"Analysed lead: {state.pinned_lead or 'automatic'}")

    def _type(self, note: str, key: str, character: str | None) -> None:
        if key in ("enter", "escape"):
            self.note = None
            if key == "enter" and note.strip():
                self._cue("mark", f"note on mark {self._marks}: {note.strip()}")
                self._say("Note saved")
        elif key == "backspace":
            self.note = note[:-1]
        elif character and character.isprintable():
            self.note = (note + character)[:MAX_NOTE]

    def _cue(self, kind: str, text: str) -> None:
        if self._on_cue:
            self._on_cue(kind, text)

    def _say(self, message: str) -> None:
        self._message, self._message_until = message, self.state.clock() + MESSAGE_S
