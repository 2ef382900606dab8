"""What stands in for a value that has no grounds: a cause for programs, and words for people."""

from enum import StrEnum

from msgspec import Struct


class Cause(StrEnum):
    """Why a value is withheld. docs/messages.md explains each."""

    COUNTDOWN = "countdown"
    WAITING_FOR_BEATS = "waiting_for_beats"
    WAITING_FOR_FWAVES = "waiting_for_fwaves"
    WAITING_FOR_BREATHING = "waiting_for_breathing"
    LITTLE_SIGNAL = "little_signal"
    MISSING_SAMPLES = "missing_samples"
    EXCLUDED = "excluded"
    LEAD_FAULT = "lead_fault"
    WRONG_UNIT = "wrong_unit"
    MAINS_HUM = "mains_hum"
    NO_BEATS = "no_beats"
    RHYTHM_UNKNOWN = "rhythm_unknown"
    NOT_AF = "not_af"
    MOSTLY_NOT_AF = "mostly_not_af"
    FLUTTER = "flutter"
    NO_FWAVES = "no_fwaves"
    UNCLEAR_FLUTTER = "unclear_flutter"
    UNCLEAR_FWAVES = "unclear_fwaves"
    UNCLEAR_BREATHING = "unclear_breathing"
    SENSOR_FAULT = "sensor_fault"
    PACER_ASSUMED = "pacer_assumed"
    NOT_APPLICABLE = "not_applicable"


class Withheld(Struct, frozen=True):
    """Stands in for a value. `wait_s` is how much more good signal it needs, if that is known."""

    cause: Cause
    reason: str
    wait_s: int | None = None

    @classmethod
    def for_now(cls, seconds: float) -> "Withheld":
        """The value will come once this much more good signal is in."""
        wait_s = max(1, round(seconds))
        return cls(Cause.COUNTDOWN, f"{wait_s} s more needed", wait_s)

    def unless_longer(self, other: object) -> "Withheld":
        """This, unless both are waits and the other one is longer."""
        if isinstance(other, Withheld) and self.wait_s and (other.wait_s or 0) > self.wait_s:
            return other
        return self


Value = float | Withheld
Values = dict[str, Value | str]  # by the name of their field in a message
