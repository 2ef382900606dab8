"""A breathing protocol, and the cues from outside that steer a session."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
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

    def is_named(self, name: str) -> bool:
        """Whether this is its name, in any letter case."""
        return self.name.strip().casefold() == name.strip()[:_MAX_NAME].casefold()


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

    def phase(self, name: str) -> Phase | None:
        """The phase of this name, in any letter case."""
        return next((each for each in self.phases if each.is_named(name)), None)


class Cue(msgspec.Struct, frozen=True):
    """Something that an operator or a marker says at signal time `t`.

    It takes effect on the first whole second at or after `t`, so the same samples and the same
    cues always give the same results.

    Attributes:
        kind: `next` starts the protocol or its next phase. `phase` starts the phase named by
            `text`, which need not be the protocol's; with no text it ends the current one.
            If that phase is running, it starts again and the earlier try is abandoned.
            `end` ends the phase named by `text`, and leaves any other running.
            `repeat` abandons the current phase and starts it again.
            `lead` analyses the lead named by `text`; with no text the choice is automatic again.
            `mark` only notes `text` as an event.
            `floor` says that the phase has reached its `until_floor_hz`. The Analyzer gives it.
            `pacer` says that the pacer of the phase named by `text` began a breath in at exactly
            `t`. It is given beforehand. Without any, a pacer starts with its phase. After one,
            even with no text, the timing of a pacer that none tells of is only assumed.
        until: When that phase ends, whatever the protocol says; or when that pacer stopped.
    """

    t: float
    kind: Literal["next", "phase", "repeat", "lead", "mark", "floor", "end", "pacer"]
    text: str = ""
    until: float | None = None

    def __post_init__(self) -> None:
        if not math.isfinite(self.t) or self.t < 0:
            raise InputError(f"a cue's time is {self.t}; it must be 0 s or later")
        if self.until is not None and not math.isfinite(self.until):
            raise InputError(f"a cue lasts until {self.until}; give a time, or None")


@dataclass(frozen=True, slots=True)
class Position:
    """Where a session stands.

    Attributes:
        phase: None before the first phase, after the last, and without a protocol.
        start_s: When this phase, or this stretch outside any, began.
        upcoming: The phase that the cue `next` would start.
        floor_reached_s: When the phase reached its `until_floor_hz`, if it has.
        until_s: When the cue that started the phase said that it would end, if it did.
        timed_out: The phase before, if this stretch began only because that one's time ran out.
    """

    phase: Phase | None
    start_s: int
    upcoming: Phase | None
    floor_reached_s: int | None = None
    until_s: int | None = None
    timed_out: Phase | None = field(default=None, compare=False)

    @property
    def awaits_floor(self) -> bool:
        """Whether the phase is to end at a floor that it has not yet reached."""
        has_floor = bool(self.phase and self.phase.until_floor_hz) and self.until_s is None
        return has_floor and self.floor_reached_s is None

    @property
    def ends_by_itself(self) -> bool:
        """Whether its time or its floor will end the phase, with no cue."""
        return self.awaits_floor or self.end_s is not None

    @property
    def end_s(self) -> int | None:
        """When the phase will end by itself; at the latest, while it `awaits_floor`."""
        if self.phase is None:
            return None
        if self.until_s is not None:
            return self.until_s
        length_s = self.phase.duration_s
        if self.floor_reached_s is not None:
            enough_s = self.floor_reached_s + NOTICE_S - self.start_s
            if pacer_hz := self.phase.pacer_hz:  # The patient finishes the breath.
                breaths = math.ceil(round(enough_s * pacer_hz, 6))
                enough_s = int(round(breaths / pacer_hz, 6))
            length_s = min(enough_s, length_s or enough_s)
        return self.start_s + length_s if length_s else None

    def after(self, cue: Cue, protocol: Protocol | None, now_s: int) -> "Position":
        """Where a cue leads."""
        match cue.kind:
            case "floor" if self.awaits_floor:
                return replace(self, floor_reached_s=now_s)
            case "repeat" if self.phase:
                return Position(self.phase, now_s, self.upcoming)
            case "end" if self.phase and self.phase.is_named(cue.text):
                return self._enter(None, protocol, now_s)
            case "end" if self._never_began(cue):
                return Position(None, now_s, self.phase)
            case "next":
                return self._enter(self.upcoming, protocol, now_s)
            case "phase":
                until_s = None if cue.until is None else math.ceil(cue.until)
                name = cue.text.strip()[:_MAX_NAME]
                if not name or (until_s is not None and until_s <= now_s):
                    return self._enter(None, protocol, now_s)
                phase = (protocol.phase(name) if protocol else None) or Phase(name=name)
                return replace(self._enter(phase, protocol, now_s), until_s=until_s)
        return self

    def reach(self, now_s: int, cues: Sequence[Cue], protocol: Protocol | None) -> "Position":
        """Where a whole second leads: a phase whose time is up ends, and its cues are followed."""
        position = self
        # Like `next` below, a cue that starts a phase again at its very end means that phase.
        if self.end_s == now_s and not self.is_abandoned_by(cues[:1], now_s):
            if self.until_s is None:
                position = replace(
                    self._enter(self.upcoming, protocol, now_s), timed_out=self.phase
                )
            else:
                position = self._enter(None, protocol, now_s)
        just_timed_out = position.timed_out and position.start_s == now_s
        for cue in cues:
            # A key pressed just as the time ran out meant that change, and not one more.
            if not (cue.kind == "next" and just_timed_out):
                position = position.after(cue, protocol, now_s)
        return position

    def is_abandoned_by(self, cues: Sequence[Cue], now_s: int) -> bool:
        """Whether the cues of this second say that the running try of the phase does not count."""
        if self.phase is None or self.until_s == now_s:
            return False
        for cue in cues:
            names_it = self.phase.is_named(cue.text)
            if cue.kind == "repeat" or (cue.kind == "phase" and names_it) or self._never_began(cue):
                return True
            if cue.kind in ("next", "phase") or (cue.kind == "end" and names_it):
                break
        return False

    def _never_began(self, cue: Cue) -> bool:
        """The phase before ends only now, so the timer started this one too soon."""
        before = self.timed_out
        return bool(cue.kind == "end" and self.phase and before and before.is_named(cue.text))

    def _enter(self, phase: Phase | None, protocol: Protocol | None, now_s: int) -> "Position":
        phases = protocol.phases if protocol else ()
        if phase is None and self.phase is None:
            return self
        if phase not in phases:
            return Position(phase, now_s, self.upcoming)
        return Position(phase, now_s, next(iter(phases[phases.index(phase) + 1 :]), None))


def course(cues: Iterable[Cue], protocol: Protocol) -> Iterator[tuple[Phase, int, int | None]]:
    """Each phase that the cues lead through and do not abandon, with its start and any end."""
    due = defaultdict(list)
    for cue in sorted(cues, key=lambda cue: cue.t):
        if cue.kind not in ("mark", "lead", "pacer"):
            due[math.ceil(cue.t)].append(cue)
    position, seconds = Position(None, 0, protocol.phases[0]), list(due)[::-1]
    while ahead := [each for each in (*seconds[-1:], position.end_s) if each is not None]:
        now_s = min(ahead)
        now = due[seconds.pop()] if seconds[-1:] == [now_s] else []
        before, position = position, position.reach(now_s, now, protocol)
        has_ended = position.start_s != before.start_s
        if before.phase and has_ended and not before.is_abandoned_by(now, now_s):
            yield before.phase, before.start_s, now_s
    if position.phase:
        yield position.phase, position.start_s, None
