"""Decide whether the rhythm is AF, and keep that decision steady."""

from dataclasses import dataclass

from dsp.core.signals import Withheld
from dsp.frame import Frame
from dsp.results import Rhythm
from dsp.rhythm.evidence import AfEvidence, af_evidence
from dsp.rhythm.window import RhythmBuffer

_FIRST_VERDICT_S = 12
_EVERY_S = 2
# A longer silence than this is no longer an interval of the rhythm.
_LONGEST_PAUSE_S = 4
_HOLD_S = 10
_HOLD_WITHOUT_BEATS_S = 5
_NEWEST_WEIGHT = 0.4
# AF has steadier spells. Unless P waves return, one must last before it ends the verdict.
_LULL_WEIGHT = 0.12
# The belief that AF takes, by the verdict so far.
_THRESHOLDS = {"not_af": 0.7, "unknown": 0.5, "af": 0.25}


@dataclass(frozen=True, slots=True)
class RhythmDecision:
    """The rhythm and, unless it is AF, the reason to give for every f-wave measure withheld."""

    rhythm: Rhythm
    reason: str = ""
    wait_s: int | None = None


_AF = RhythmDecision("af")
_NOT_AF = RhythmDecision("not_af", "not in AF")
_NO_SIGNAL = RhythmDecision("unknown", "no ECG: check the electrodes")
_NO_BEATS = RhythmDecision("unknown", "no heartbeats found: check the patient")
_TOO_NOISY = RhythmDecision("unknown", "too noisy to tell the rhythm")


class RhythmClassifier:
    """Follows the evidence with hysteresis, and holds its verdict through brief trouble."""

    def __init__(self, leads: int) -> None:
        self._recent = RhythmBuffer(leads)
        self._verdict = _NO_SIGNAL
        self._belief: float | None = None
        self._since_beat_s = 0
        self._unseen_s = 0
        self._undecided_s = 0

    def push(self, frame: Frame) -> RhythmDecision:
        """Take in the next second."""
        self._since_beat_s = 0 if frame.beats else self._since_beat_s + 1
        if frame.ecg_usable and self._since_beat_s <= _LONGEST_PAUSE_S:
            self._unseen_s = 0
            self._recent.push(frame)
            self._classify()
        else:
            self._pass_over(frame)
        return self._verdict

    def _pass_over(self, frame: Frame) -> None:
        self._recent.skip()
        self._unseen_s += 1
        self._undecided_s += 1
        if self._unseen_s > (_HOLD_WITHOUT_BEATS_S if frame.ecg_usable else _HOLD_S):
            self._recent.clear()
            self._give_up(_NO_BEATS if frame.ecg_usable else _NO_SIGNAL)
        elif not self._recent.seconds and frame.second < _HOLD_S:
            self._give_up(_waiting(_FIRST_VERDICT_S))

    def _classify(self) -> None:
        missing_s = _FIRST_VERDICT_S - self._recent.seconds
        if missing_s > 0:
            self._give_up(_waiting(missing_s))
            return
        if missing_s < 0 and self._recent.kept % _EVERY_S:
            return
        evidence = af_evidence(self._recent.window())
        if evidence is not None:
            self._weigh(evidence)
            return
        self._undecided_s += _EVERY_S
        if self._belief is None or self._undecided_s > _HOLD_S:
            self._give_up(_TOO_NOISY)

    def _weigh(self, evidence: AfEvidence) -> None:
        self._undecided_s = 0
        before = evidence.af if self._belief is None else self._belief
        in_lull = self._verdict is _AF and evidence.af < before and evidence.p_wave < 0.5
        weight = _LULL_WEIGHT if in_lull else _NEWEST_WEIGHT
        self._belief = before + weight * (evidence.af - before)
        self._verdict = _AF if self._belief > _THRESHOLDS[self._verdict.rhythm] else _NOT_AF

    def _give_up(self, verdict: RhythmDecision) -> None:
        self._verdict, self._belief = verdict, None


def _waiting(seconds: int) -> RhythmDecision:
    return RhythmDecision("unknown", Withheld.for_now(seconds).reason, seconds)
