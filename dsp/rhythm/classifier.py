"""Decide whether the rhythm is AF, and keep that decision steady."""

from collections import deque
from itertools import pairwise
from typing import Literal

from msgspec import Struct

from dsp.core.withheld import Cause, Withheld
from dsp.frame import Frame
from dsp.results import Rhythm
from dsp.rhythm.evidence import AfEvidence, RhythmFeatures, RhythmModel, af_evidence, read_features
from dsp.rhythm.weights import MODEL
from dsp.rhythm.window import RhythmBuffer

FIRST_VERDICT_S = 12
_START_S = FIRST_VERDICT_S + 2  # are unknown in any recording
_SURE_AFTER_S = 45
_EVERY_S = 2
# After this many windows that plainly bear out the verdict, they are read only every so often.
_PLAIN_WINDOWS, _WHILE_PLAIN_S = 6, 8
_PLAINLY_AF, _PLAINLY_NOT = 0.7, 0.1
# A longer silence than this is no longer an interval of the rhythm.
_LONGEST_PAUSE_S = 4
_HOLD_S = 10
_HOLD_WITHOUT_BEATS_S = 5
_SETTLING_WINDOWS = 4  # the first are short, and their templates are young
_NEWEST_WEIGHT = 0.3
# AF has steadier spells. Unless P waves return, one must last before it ends the verdict.
_LULL_WEIGHT = 0.1
# The belief that AF takes: at first, after noise, after another rhythm, and to be kept.
_AT_FIRST, _AFTER_NOISE, _TO_ENTER, _TO_STAY = 0.45, 0.6, 0.8, 0.22
# Without P waves, a rhythm is called something else only if nothing at all speaks for AF.
_DOUBT_WITH_P_WAVES, _DOUBT_WITHOUT = 0.6, 0.15


class RhythmDecision(Struct, frozen=True):
    """The rhythm and, unless it is AF, the reason to give for every f-wave measure withheld."""

    rhythm: Rhythm
    withheld: Withheld | None = None


NOT_IN_AF = Withheld(Cause.NOT_AF, "not in AF")
NO_ECG = Withheld(Cause.LEAD_FAULT, "no ECG: check the electrodes")
_AF = RhythmDecision("af")
_NOT_AF = RhythmDecision("not_af", NOT_IN_AF)
_DOUBT = RhythmDecision("unknown", Withheld(Cause.RHYTHM_UNKNOWN, "cannot tell whether this is AF"))
_NO_SIGNAL = RhythmDecision("unknown", NO_ECG)
_NO_BEATS = RhythmDecision(
    "unknown", Withheld(Cause.NO_BEATS, "no heartbeats found: check the patient")
)
_TOO_NOISY = RhythmDecision(
    "unknown", Withheld(Cause.RHYTHM_UNKNOWN, "too noisy to tell the rhythm")
)

# What one second brings: a window's features, why there can be no verdict, or no news.
Observation = RhythmFeatures | RhythmDecision | Literal["unreadable"] | None


class RhythmObserver:
    """Reads the features of the last 20 s, every other second."""

    def __init__(self, leads: int) -> None:
        self._recent = RhythmBuffer(leads)
        self._since_beat_s = 0
        self._unseen_s = 0

    def push(self, frame: Frame, *, is_wanted: bool = True) -> Observation:
        """Take in the next second."""
        self._since_beat_s = 0 if frame.beats else self._since_beat_s + 1
        if not frame.ecg_usable or self._since_beat_s > _LONGEST_PAUSE_S:
            return self._pass_over(frame)
        self._unseen_s = 0
        self._recent.push(frame)
        missing_s = FIRST_VERDICT_S - self._recent.seconds
        if missing_s > 0:
            return _waiting(missing_s)
        if missing_s < 0 and (self._recent.kept % _EVERY_S or not is_wanted):
            return None
        return read_features(self._recent.window()) or "unreadable"

    def _pass_over(self, frame: Frame) -> Observation:
        self._recent.skip()
        self._unseen_s += 1
        if self._unseen_s > (_HOLD_WITHOUT_BEATS_S if frame.ecg_usable else _HOLD_S):
            self._recent.clear()
            return _NO_BEATS if frame.ecg_usable else _NO_SIGNAL
        is_start = not self._recent.seconds and frame.second < _HOLD_S
        return _waiting(FIRST_VERDICT_S) if is_start else None


class RhythmBelief:
    """Follows the evidence with hysteresis, and holds its verdict through brief trouble."""

    def __init__(self, model: RhythmModel = MODEL) -> None:
        self._model = model
        self._verdict = _NO_SIGNAL
        self._belief = AfEvidence(0.0, 0.0)
        self._windows = self._plain_windows = self._undecided_s = 0
        self._has_ruled_out = self._was_noisy = False

    def wants_features(self, *, is_irregular: bool) -> bool:
        """While the windows agree and the pulse fits the verdict, most windows say nothing new."""
        is_quiet = self._plain_windows >= _PLAIN_WINDOWS and is_irregular == (self._verdict is _AF)
        return not is_quiet or self._undecided_s >= _WHILE_PLAIN_S - _EVERY_S

    def push(self, observation: Observation) -> RhythmDecision:
        """Take in the next second."""
        self._undecided_s += 1
        if isinstance(observation, RhythmDecision):
            self._give_up(observation)
        elif isinstance(observation, RhythmFeatures) and (
            found := af_evidence(observation, self._model, strict=self._has_ruled_out)
        ):
            self._weigh(found)
        elif observation and (not self._windows or self._undecided_s > _HOLD_S):
            self._give_up(_TOO_NOISY)
        return self._verdict

    def _weigh(self, evidence: AfEvidence) -> None:
        before, was_af = self._belief, self._verdict is _AF
        self._undecided_s, self._windows = 0, self._windows + 1
        in_lull = was_af and evidence.af < before.af and evidence.p_wave < 0.5
        weight = max(1 / self._windows, _LULL_WEIGHT if in_lull else _NEWEST_WEIGHT)
        af = before.af + weight * (evidence.af - before.af)
        p_wave = before.p_wave + weight * (evidence.p_wave - before.p_wave)
        self._belief = AfEvidence(af, p_wave)
        at_first = _AFTER_NOISE if self._was_noisy else _AT_FIRST
        to_stay = _TO_STAY * (1 + p_wave)
        if af > (to_stay if was_af else _TO_ENTER if self._has_ruled_out else at_first):
            self._verdict = _AF
        elif af > _DOUBT_WITHOUT + p_wave * (_DOUBT_WITH_P_WAVES - _DOUBT_WITHOUT):
            self._verdict = _DOUBT
        else:
            self._verdict = _NOT_AF
        if self._verdict is not _DOUBT and self._windows > _SETTLING_WINDOWS:
            self._has_ruled_out = self._verdict is _NOT_AF
        is_plain = min(af, evidence.af) > _PLAINLY_AF or max(af, evidence.af) < _PLAINLY_NOT
        self._plain_windows = (self._plain_windows + 1) * is_plain

    def _give_up(self, verdict: RhythmDecision) -> None:
        self._verdict, self._windows, self._was_noisy = verdict, 0, verdict is _TOO_NOISY
        self._plain_windows = 0


class RhythmClassifier:
    """From frames to the verdict on each second."""

    def __init__(self, leads: int) -> None:
        self._observer, self._belief = RhythmObserver(leads), RhythmBelief()
        self._pulse = IrregularityCheck()

    def push(self, frame: Frame) -> RhythmDecision:
        """Take in the next second."""
        is_wanted = self._belief.wants_features(is_irregular=self._pulse.push(frame))
        return self._belief.push(self._observer.push(frame, is_wanted=is_wanted))


def _waiting(seconds: int) -> RhythmDecision:
    return RhythmDecision("unknown", Withheld.for_now(seconds))


def prevailing(af_s: int, not_af_s: int, doubt_s: int) -> Rhythm:
    """The rhythm of a stretch. A short spell of AF amid doubt or noise is no verdict."""
    if not_af_s > af_s:
        return "not_af"
    return "af" if af_s and af_s >= min(doubt_s - _START_S, _SURE_AFTER_S) else "unknown"


_GLANCE_BEATS = 7
_UNLIKE = 0.05  # of an interval, beside the one before
_LEAST_UNLIKE = 2


class IrregularityCheck:
    """A glance at the last few beats. It decides nothing, but says when a closer look is due."""

    def __init__(self) -> None:
        self._times_s: deque[float] = deque(maxlen=_GLANCE_BEATS)

    def push(self, frame: Frame) -> bool:
        """Take in the next second. Returns whether the latest beats are irregular."""
        self._times_s.extend(beat.time_s for beat in frame.beats)
        intervals_s = (later - earlier for earlier, later in pairwise(self._times_s))
        return sum(abs(b - a) > _UNLIKE * a for a, b in pairwise(intervals_s)) >= _LEAST_UNLIKE
