"""A breathing protocol, and the cues from outside that steer a session."""

import math
import re
from dataclasses import dataclass, replace
from typing import Literal

import msgspec

from dsp.errors import InputError

_MAX_NAME = 80
_MAX_WORDS = 200
_BREATH_S = (2, 14)
_FLOORS_HZ = (0.005, 1.0)
NOTICE_S = 10  # from reaching the floor to the end, so that the patient's page knows it beforehand


def _check_words(key: str, words: str) -> None:
    if not words.strip() or len(words) > _MAX_WORDS:
        raise InputError(f"{key} must have 1 to {_MAX_WORDS} characters")


class PatientWords(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """What the patient's web page says. `language` is a tag such as "sv" or "pt-BR"."""

    language: str = "en"
    waiting: str = "Rest, and breathe normally. We will begin soon."
    free: str = "Breathe normally, and keep still."
    get_ready: str = "In a moment, you will breathe with the circle."
    paced: str = "Breathe with the circle, and keep still."
    inhale: str = "Breathe in"
    exhale: str = "Breathe out"
    paused: str = "There is a short pause. Breathe normally."
    no_connection: str = "The connection is lost. Breathe normally."
    over: str = "The session is over. Thank you."
    tap: str = "Tap for sound and full screen"

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[A-Za-z]{2,3}(-[A-Za-z0-9]{2,8})*", self.language):
            raise InputError(f"language is '{self.language}'; give a tag such as sv or pt-BR")
        for key, words in msgspec.structs.asdict(self).items():
            _check_words(key, words)


class Phase(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """One stretch of a protocol, with results of its own.

    Attributes:
        duration_s: How long it lasts at most. None if the operator or the floor ends it.
        inhale_s: With `exhale_s`, the pacer's rhythm. It starts with a breath in.
        compared: False for a wait, which is left out when phases are compared.
        instruction: What the patient's web page says meanwhile, in place of the usual words.
        until_floor_hz: It ends once the modulation's floor is this low.
    """

    name: str
    duration_s: int | None = None
    inhale_s: float | None = None
    exhale_s: float | None = None
    compared: bool = True
    instruction: str | None = None
    until_floor_hz: float | None = None

    def __post_init__(self) -> None:
        if not 0 < len(self.name.strip()) <= _MAX_NAME:
            raise InputError(f"a phase's name must have 1 to {_MAX_NAME} characters")
        if self.duration_s is not None and self.duration_s < 1:
            raise InputError(f"{self.name}: duration_s must be 1 or more, or left out")
        lowest, highest = _FLOORS_HZ
        if self.until_floor_hz is not None and not lowest <= self.until_floor_hz < highest:
            raise InputError(
                f"{self.name}: until_floor_hz is {self.until_floor_hz:g}; it must be at least "
                f"{lowest} Hz and under {highest:g} Hz, such as 0.08"
            )
        if self.instruction is not None:
            _check_words(f"{self.name}: instruction", self.instruction)
        if self.inhale_s is None and self.exhale_s is None:
            return
        if self.inhale_s is None or self.exhale_s is None:
            raise InputError(f"{self.name}: a pacer needs both inhale_s and exhale_s")
        low, high = _BREATH_S
        if not (
            min(self.inhale_s, self.exhale_s) > 0 and low <= self.inhale_s + self.exhale_s <= high
        ):
            raise InputError(f"{self.name}: inhale_s and exhale_s must add up to {low} to {high} s")

    @property
    def pacer_hz(self) -> float | None:
        """The pacer's rate, if the phase has one."""
        return 1 / (self.inhale_s + self.exhale_s) if self.inhale_s and self.exhale_s else None


class Protocol(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Phases that follow each other, once a cue has started the first."""

    name: str
    phases: tuple[Phase, ...]
    words: PatientWords | None = None

    def __post_init__(self) -> None:
        names = [phase.name.strip().casefold() for phase in self.phases]
        if not names:
            raise InputError(f"the protocol {self.name} has no phases; add at least one")
        if len(set(names)) < len(names):
            raise InputError(f"two phases of {self.name} have the same name; rename one")


class Cue(msgspec.Struct, frozen=True):
    """Something that an operator or a marker says at signal time `t`.

    It takes effect on the first whole second at or after `t`, so the same samples and the same
    cues always give the same results.

    Attributes:
        kind: `next` starts the protocol or its next phase. `phase` starts the phase named by
            `text`, which need not be the protocol's; with no text it ends the current one.
            `repeat` abandons the current phase and starts it again.
            `lead` analyses the lead named by `text`; with no text the choice is automatic again.
            `mark` only notes `text` as an event.
            `floor` says that the phase has reached its `until_floor_hz`. The Analyzer gives it.
    """

    t: float
    kind: Literal["next", "phase", "repeat", "lead", "mark", "floor"]
    text: str = ""

    def __post_init__(self) -> None:
        if not math.isfinite(self.t) or self.t < 0:
            raise InputError(f"a cue's time is {self.t}; it must be 0 s or later")


@dataclass(frozen=True, slots=True)
class Position:
    """Where a session stands.

    Attributes:
        phase: None before the first phase, after the last, and without a protocol.
        start_s: When this phase, or this stretch outside any, began.
        upcoming: The phase that the cue `next` would start.
        floor_reached_s: When the phase reached its `until_floor_hz`, if it has.
    """

    phase: Phase | None
    start_s: int
    upcoming: Phase | None
    floor_reached_s: int | None = None

    @property
    def awaits_floor(self) -> bool:
        """Whether the phase is to end at a floor that it has not yet reached."""
        return bool(self.phase and self.phase.until_floor_hz) and self.floor_reached_s is None

    @property
    def ends_by_itself(self) -> bool:
        """Whether its time or its floor will end the phase, with no cue."""
        return self.awaits_floor or self.end_s is not None

    @property
    def end_s(self) -> int | None:
        """When the phase will end by itself; at the latest, while it `awaits_floor`."""
        if self.phase is None:
            return None
        length_s = self.phase.duration_s
        if self.floor_reached_s is not None:
            enough_s = self.floor_reached_s + NOTICE_S - self.start_s
            if pacer_hz := self.phase.pacer_hz:  # The patient finishes the breath.
                breaths = math.ceil(round(enough_s * pacer_hz, 6))
                enough_s = int(round(breaths / pacer_hz, 6))
            length_s = min(enough_s, length_s or enough_s)
        return self.start_s + length_s if length_s else None

    def after(self, cue: Cue, protocol: Protocol | None, now_s: int) -> "Position":
        """Where a `next`, `phase`, `repeat` or `floor` cue leads."""
        if cue.kind == "floor":
            return replace(self, floor_reached_s=now_s) if self.awaits_floor else self
        if cue.kind == "repeat":
            return Position(self.phase, now_s, self.upcoming) if self.phase else self
        phases = protocol.phases if protocol else ()
        phase = self.upcoming
        if cue.kind == "phase" and (name := cue.text.strip()[:_MAX_NAME]):
            named = (each for each in phases if each.name.strip().casefold() == name.casefold())
            phase = next(named, None) or Phase(name=name)
        elif cue.kind == "phase":
            phase = None
        if phase is None and self.phase is None:
            return self
        if phase not in phases:
            return Position(phase, now_s, self.upcoming)
        return Position(phase, now_s, next(iter(phases[phases.index(phase) + 1 :]), None))
