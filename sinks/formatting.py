"""The words for every interval, verdict, p-value and time that a person reads.

Every display takes them from here, so that no two can disagree. Rounding never contradicts a
verdict: only zero is written as zero, and a p-value stays on its side of the significance level.
"""

import math
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from dsp import PhaseSummary
from dsp.core.withheld import Cause
from dsp.results import ALPHA, Measures
from streamer.contracts import Belt

INTERVAL = f"{1 - ALPHA:.0%} interval"
CANNOT_TELL = "cannot tell"
FEW_PHASES = 12
_LEAST_P = 0.001
_DECIMALS = {
    "heart_rate_bpm": 0,
    "fwave_amplitude_uv": 0,
    "resp_rate_hz": 1,
    "osp_hz": 3,
    "bandpass_hz": 3,
}
_RHYTHMS = {"af": "AF", "not_af": "not AF", "unknown": "unknown"}
_REFERENCES = {"ecg": "ECG breathing", "sensor": "the sensor", "pacer": "the pacer"}
_ONCE_OVER = {
    Cause.COUNTDOWN: "too little usable signal ({})",
    Cause.WAITING_FOR_BEATS: "too little time with clear heartbeats",
    Cause.WAITING_FOR_FWAVES: "too little time with clear f-waves",
    Cause.WAITING_FOR_BREATHING: "too little time with clear breathing",
}


def number(value: float, decimals: int = 2, *, signed: bool = False) -> str:
    """With that many decimals, or as many as it takes not to show something as nothing."""
    if value == 0:
        return "0"
    if round(value, decimals) == 0:
        decimals = -math.floor(math.log10(abs(float(f"{value:.1g}"))))
    return f"{value:{'+' * signed}.{decimals}f}".replace("-", "−")


def reading(result: Measures | None, field: str) -> str | None:
    """A measure without its unit, or None if it is withheld. Breaths are given per minute."""
    if (value := getattr(result, field, None)) is None:
        return None
    return number(60 * value if field == "resp_rate_hz" else value, _DECIMALS.get(field, 2))


def p_value(p: float) -> str:
    """To two figures, such as "p = 0.012", or as a bound where those would mislead."""
    if p < _LEAST_P:
        return f"p < {_LEAST_P}"
    rounded = f"{p:.2g}"
    return f"p < {ALPHA}" if p < ALPHA <= float(rounded) else f"p = {rounded}"


@dataclass(frozen=True, slots=True)
class Estimate:
    """A value in hertz with its interval, and with the p-value against zero if it was tested.

    Attributes:
        decimals: How many to show.
        signed: Whether to show a plus sign, as for a difference.

    Example:
        >>> str(Estimate(0.094, 0.003, 0.188, p=0.046))
        '0.09 Hz (95% interval 0.003 to 0.19; p = 0.046)'
    """

    value: float
    low: float
    high: float
    p: float | None = None
    decimals: int = 2
    signed: bool = False

    @property
    def detected(self) -> bool:
        """Whether it is told from zero. A stored p of just ALPHA was rounded, and has no say."""
        return not self.low <= 0 <= self.high and (self.p is None or self.p <= ALPHA)

    @property
    def size(self) -> str:
        """The value alone: "0.09"."""
        return self._number(self.value)

    @property
    def limits(self) -> str:
        """The interval alone: "0.003 to 0.19"."""
        return f"{self._number(self.low)} to {self._number(self.high)}"

    @property
    def brief(self) -> str:
        """For a column whose heading gives the unit: "0.09 (0.003 to 0.19)"."""
        return f"{self.size} ({self.limits})"

    @property
    def narrow(self) -> str:
        """The same for a crowded screen, where nothing is negative: "0.09 (0.003–0.19)"."""
        return f"{self.size} ({self._number(self.low)}–{self._number(self.high)})"

    def __str__(self) -> str:
        chance = ""
        if self.p is not None:
            p = min(self.p, math.nextafter(ALPHA, 0)) if self.detected else self.p
            chance = f"; {p_value(p)}"
        return f"{self.size} Hz ({INTERVAL} {self.limits}{chance})"

    def _number(self, value: float) -> str:
        return number(value, self.decimals, signed=self.signed)


def modulation(result: Measures | None) -> Estimate | None:
    """The modulation, unless it is withheld."""
    if result is None:
        return None
    value, low, high = result.modulation_hz, result.modulation_low_hz, result.modulation_high_hz
    if value is None or low is None or high is None:
        return None
    return Estimate(value, low, high, result.modulation_p)


def fibrillatory_rate(phase: PhaseSummary) -> Estimate | None:
    """The phase's fibrillatory rate, unless it or its interval is withheld."""
    value, low, high = phase.afr_hz, phase.afr_low_hz, phase.afr_high_hz
    return None if value is None or low is None or high is None else Estimate(value, low, high)


def verdict(result: Measures) -> str:
    """On the modulation. A running phase has none, since a p watched each second dips by chance."""
    if not (found := modulation(result)):
        return "not measured"
    if not isinstance(result, PhaseSummary):
        return "provisional"
    return "detected" if found.detected else CANNOT_TELL


def modulation_result(phase: PhaseSummary) -> str:
    """The modulation with its verdict, or why there is none."""
    if not (found := modulation(phase)):
        return not_measured(phase, "modulation_hz")
    doubt = ", but it may not be atrial" if found.detected and phase.modulation_caution else ""
    return f"{found}: {verdict(phase)}{doubt}"


def rate_result(phase: PhaseSummary) -> str:
    """The fibrillatory rate, with its interval if it has one, or why there is none."""
    if phase.afr_hz is None:
        return not_measured(phase, "afr_hz")
    return str(fibrillatory_rate(phase) or f"{number(phase.afr_hz)} Hz")


def brief_results(phase: PhaseSummary) -> tuple[str, str]:
    """The fibrillatory rate and the modulation, for a list of many phases."""
    rate, found = fibrillatory_rate(phase), modulation(phase)
    return (
        f"{rate.size} Hz ({rate.limits})" if rate else rate_result(phase),
        f"{found.size} Hz ({found.limits}): {verdict(phase)}"
        if found
        else modulation_result(phase),
    )


def detections(phases: Sequence[PhaseSummary]) -> str:
    """How often the modulation was detected, beside what chance alone would give."""
    found = [each for phase in phases if phase.compared and (each := modulation(phase))]
    if not found:
        return "The modulation could not be measured in any phase."
    return (
        f"The modulation was measured in {len(found)} of {len(phases)} phases, and detected in "
        f"{sum(each.detected for each in found)}. Where there is no modulation, one phase in "
        f"twenty gives a detection by chance, which would be about {ALPHA * len(found):.2g} here."
    )


def not_measured(phase: PhaseSummary, field: str) -> str:
    """What stands in place of a withheld value."""
    return f"not measured: {reason(phase, field)}"


def reason(phase: PhaseSummary, field: str) -> str:
    """Why a value is withheld. A phase that is over waits for nothing."""
    why = phase.withheld.get(field, "no reason recorded")
    cause = phase.withheld_cause.get(field)
    return _ONCE_OVER[cause].format(why) if cause in _ONCE_OVER else why


def reference(result: Measures) -> str:
    """What the modulation was timed against."""
    return _REFERENCES.get(result.modulation_reference or "", "the breathing")


def caution_sentence(result: Measures | None) -> str | None:
    """Why the modulation may not be atrial, as a sentence, if there is a reason."""
    text = result.modulation_caution if result else None
    return f"{text[0].upper()}{text[1:].removesuffix('.')}." if text else None


def cautions(phase: PhaseSummary) -> list[str]:
    """What the reader must know before trusting the phase's numbers."""
    notes = {
        "abandoned": phase.abandoned,
        "not compared": not (phase.compared or phase.abandoned),
        "cut short": phase.cut_short,
        "pacer not followed": phase.follows_pacer is False,
        "flutter waves, not f-waves": flutter_sentence(phase),
        "may not be atrial": phase.modulation_caution,
    }
    return [note for note, applies in notes.items() if applies]


def rhythm_name(result: Measures) -> str:
    """What to call fwave's own verdict on the rhythm."""
    return "flutter" if result.flutter_hz else _RHYTHMS[result.rhythm]


def rhythm_with_rate(result: Measures) -> str:
    """The same, with the atrial rate if it is flutter."""
    return rhythm_name(result) + (f" {number(result.flutter_hz)} Hz" if result.flutter_hz else "")


def atrial_rate(hz: float) -> str:
    """In hertz, and per minute as clinicians count it."""
    return f"{number(hz)} Hz ({60 * hz:.0f}/min)"


def flutter_sentence(result: Measures) -> str | None:
    """What the numbers mean, if they were measured in flutter."""
    if not (result.flutter_hz and result.afr_hz):
        return None
    return (
        f"fwave found flutter at {atrial_rate(result.flutter_hz)}, and the operator overruled it. "
        "The numbers describe flutter waves, not f-waves, so do not compare them with those of AF."
    )


def overruled_sentence(phases: Sequence[PhaseSummary]) -> str:
    """What to say of a run in which the operator vouched for AF."""
    if phases and all(phase.rhythm == "af" for phase in phases):
        return "The operator vouched for AF, and fwave found AF too."
    verdicts = ", ".join(f"{rhythm_with_rate(phase)} in {phase.name}" for phase in phases)
    if are_many(phases):
        counts = Counter(map(rhythm_name, phases)).most_common()
        verdicts = ", ".join(f"{name} in {n} of {len(phases)} phases" for name, n in counts)
    own = f" Its own verdict was {verdicts}." if verdicts else ""
    return f"The operator vouched for AF, so fwave's verdict on the rhythm was overruled.{own}"


def belt_words(belt: Belt | None, phases: Sequence[PhaseSummary] = ()) -> str:
    """Which breathing sensor was taken, and where these phases did without it."""
    if belt is None or belt.channel is None:
        return "none, so the breathing is read from the ECG"
    where = belt.stream or f"the channel {belt.channel}"
    from_ecg = [phase.name for phase in phases if phase.resp_source == "ecg"]
    if phases and all(phase.resp_source != "sensor" for phase in phases):
        why = "it gave too little usable signal, so the breathing was read from the ECG"
        return f"{where} was not used: {why if from_ecg else 'no phase has a breathing rate'}"
    words = f"{where}, {belt.timing}" if belt.timing else where
    if from_ecg:
        return f"{words}; but in {', '.join(from_ecg)} the breathing was read from the ECG"
    return words


def unused_belt_sentence(belt: Belt | None, phases: Sequence[PhaseSummary]) -> str | None:
    """What to say if a sensor was taken, and yet some of the results do not rest on it."""
    words = belt_words(belt, phases)
    return None if words == belt_words(belt) else f"Breathing sensor: {words}"


def clock(seconds: float, *, hours: bool = False) -> str:
    """Signal time as m:ss, or as h:mm:ss from the first hour on or if `hours` is set."""
    minutes, second = divmod(max(int(seconds), 0), 60)
    if hours or minutes >= 60:
        return f"{minutes // 60}:{minutes % 60:02}:{second:02}"
    return f"{minutes}:{second:02}"


def time_of_day(unix_s: float) -> str:
    """The local time as hh:mm."""
    return time.strftime("%H:%M", time.localtime(unix_s))


def are_many(phases: Sequence[PhaseSummary]) -> bool:
    """Whether they are too many for a paragraph each."""
    return len(phases) > FEW_PHASES


def phase_length(phase: PhaseSummary) -> str:
    """How long the phase lasted, and whether it ended early."""
    length = "{} min {} s".format(*divmod(int(phase.end_s - phase.start_s), 60))
    if phase.abandoned:
        return f"abandoned after {length}"
    if phase.cut_short:
        return f"cut short after {length}"
    return f"{length}, {outcome}" if (outcome := floor_outcome(phase)) else length


def floor_outcome(phase: PhaseSummary) -> str | None:
    """How a phase with a floor to reach came to its own end, if it did."""
    if phase.until_floor_hz is None or phase.cut_short or phase.abandoned:
        return None
    how = "on reaching" if phase.floor_reached else "when the time ran out, short of"
    return f"ended {how} the floor of {phase.until_floor_hz:g} Hz"


def printable(text: str) -> str:
    """Text from outside, with line breaks and terminal escapes blanked out."""
    return "".join(character if character.isprintable() else " " for character in text)


def no_formula(text: str) -> str:
    """Text from outside, behind an apostrophe where a spreadsheet would see a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
