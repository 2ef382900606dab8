"""Decide whether the rhythm is AF."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from dsp.frame import Frame
from dsp.results import Rhythm

_INTERVALS = 30
_MIN_INTERVALS = 12
_IRREGULAR = 0.08


@dataclass(frozen=True, slots=True)
class Verdict:
    """The rhythm and, unless it is AF, the reason to give for every f-wave measure withheld."""

    rhythm: Rhythm
    reason: str = ""


class RhythmJudge:
    """Calls AF when successive intervals between beats differ."""

    def __init__(self, leads: int) -> None:
        self._times_s: deque[float] = deque(maxlen=_INTERVALS + 1)

    def push(self, frame: Frame) -> Verdict:
        """Take in the next second."""
        self._times_s.extend(beat.time_s for beat in frame.beats)
        intervals = np.diff(self._times_s)
        if len(intervals) < _MIN_INTERVALS:
            return Verdict("unknown", "rhythm not yet known")
        if np.median(np.abs(np.diff(intervals))) > _IRREGULAR * np.median(intervals):
            return Verdict("af")
        return Verdict("not_af", "not in AF")
