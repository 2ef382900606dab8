"""What the keys do. It draws nothing."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from dsp import Position
from sinks.bed_state import cautions
from sinks.bed_state.state import BedState

View = Literal["bed", "patient", "help"]
_Words = str | Callable[[], str]  # a function, for words that must keep up with the bed

MESSAGE_S = 5
LONG_QUESTION_S = 20  # time to read several causes
MAX_NOTE = 120
_CUE_TAKES_S = 2  # a cue counts from the next whole second, and shows in that second's step
_PATIENT_VIEW_KEYS = ("p", "escape", "s", "m")


@dataclass(frozen=True, slots=True)
class _Question:
    """Answered by y, so that neither a bounce nor a held key confirms."""

    on_yes: Callable[[], None]
    about: Position | None  # the question lapses if the session moves on from here


class Controls:
    """Turns keys into cues, and holds what the operator has chosen.

    Attributes:
        note: The note being typed, or None. Meanwhile every letter is text.
        last_screen: The session is over, and the next key closes the screen.
    """

    def __init__(
        self,
        state: BedState,
        on_cue: Callable[[str, str], None] | None,
        on_quit: Callable[[], None],
    ) -> None:
        self.view: View = "bed"
        self.sound = self.last_screen = False
        self.note: str | None = None
        self.quit = on_quit
        self.state, self._on_cue = state, on_cue
        self._marks = 0
        self._message: _Words = ""
        self._message_until = -math.inf
        self._question: _Question | None = None
        self._advanced: tuple[Position, float] | None = None

    @property
    def message(self) -> str:
        """The answer to the last key, or the question that waits for the next."""
        if self.note is not None:
            return f"Note on mark {self._marks} (Enter saves, Esc drops): {self.note}▏"
        if self.last_screen:
            return "The file has ended. Press any key to close"
        if self._question and self._question.about not in (None, self.state.position):
            return ""
        if self.state.clock() >= self._message_until:
            return ""
        return self._message if isinstance(self._message, str) else self._message()

    @property
    def is_asking(self) -> bool:
        """Whether the message waits for an answer."""
        return self.note is not None or bool(self._question and self.message)

    def interrupt(self) -> None:
        """Ctrl-C: end the session with no question, but never from the patient's view."""
        if self.view != "patient":
            self.quit()

    def press(self, key: str, character: str | None = None) -> None:
        """Follow one key, named as Textual names it."""
        if self.note is not None:
            self._type(self.note, key, character)
            return
        question = self._question if self.is_asking else None
        self._question, self._message = None, ""
        match key.lower():
            case other if self.view == "patient" and other not in _PATIENT_VIEW_KEYS:
                pass
            case _ if self.last_screen and self.view != "patient":
                self.quit()
            case "y" if question:
                question.on_yes()
            case "n" if question:
                self._say("Nothing was changed")
            case "q" if self.in_protocol:
                self._say("The protocol is under way. Press y to end the session")
                self._question = _Question(self.quit, None)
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
            case "space" | "r" | "m" | "n" | "l" if not self._on_cue:
                self._say("This monitor takes no cues")
            case "space" | "r" | "m" | "l" if self.state.ecg is None or self.state.ended:
                self._say("Not yet: waiting for the first seconds of ECG")
            case "space" | "r" if self._is_changing_phase:
                self._say("One moment: the phase changes on the next whole second")
            case "space":
                self._next()
            case "r":
                self._repeat()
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

    @property
    def in_protocol(self) -> bool:
        """Whether a protocol is under way, or has just been told to start."""
        return self.state.in_protocol or (self._is_changing_phase and not self.state.ended)

    @property
    def _is_changing_phase(self) -> bool:
        position, time_s = self._advanced or (None, 0.0)
        return position == self.state.position and 0 <= self.state.time_s - time_s < _CUE_TAKES_S

    def _next(self) -> None:
        state, position = self.state, self.state.position
        if not (position.phase or position.upcoming):
            self._say("The protocol is over" if state.protocol else "No protocol; see --protocol")
        elif position.phase is None:
            self._start(accepted=[])
        elif position.ends_by_itself:
            self._ask(f"Press y to cut this phase short: {position.phase.name}", self._advance)
        else:
            self._advance()

    def _start(self, accepted: list[str]) -> None:
        """A cause that has come up since the question is asked about too."""
        causes = cautions.before_starting(self.state)
        if set(causes) <= set(accepted):
            self._advance()
        else:
            self._ask(self._start_question, lambda: self._start(causes), LONG_QUESTION_S)

    def _start_question(self) -> str:
        if causes := cautions.before_starting(self.state):
            return f"Not ready: {'; '.join(causes)}. Press y to start anyway"
        return "Ready now. Press y to start"

    def _advance(self) -> None:
        upcoming = self.state.position.upcoming
        self._change_phase("next", f"Starting {upcoming.name}" if upcoming else "Ending")

    def _repeat(self) -> None:
        if phase := self.state.position.phase:
            self._ask(
                f"Press y to abandon this try and start {phase.name} again",
                lambda: self._change_phase("repeat", f"Starting {phase.name} again"),
            )
        else:
            self._say("No phase is running")

    def _change_phase(self, kind: str, message: str) -> None:
        self._advanced = (self.state.position, self.state.time_s)
        self._cue(kind, "")
        self._say(message)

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

    def _ask(
        self, question: _Words, on_yes: Callable[[], None], seconds: float = MESSAGE_S
    ) -> None:
        self._say(question, seconds)
        self._question = _Question(on_yes, self.state.position)

    def _say(self, message: _Words, seconds: float = MESSAGE_S) -> None:
        self._message, self._message_until = message, self.state.clock() + seconds
