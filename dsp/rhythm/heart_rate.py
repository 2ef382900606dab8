"""The ventricular rate."""

from collections import deque

from dsp.core.withheld import Cause, Value, Withheld
from dsp.frame import Frame

_WINDOW_S = 10
_MIN_INTERVALS = 3
_LONGEST_PAUSE_S = 4


class HeartRate:
    """Beats over time, counting only intervals in which no beat can have been missed."""

    def __init__(self) -> None:
        self._recent: deque[tuple[float, float]] = deque()
        self._previous_s: float | None = None
        self._count, self._total_s = 0, 0.0
        self._quiet_s = 0

    def push(self, frame: Frame) -> None:
        """Take in the next second."""
        self._quiet_s = 0 if frame.beats else self._quiet_s + 1
        for beat in frame.beats:
            if self._previous_s is not None and frame.ecg_usable:
                interval_s = beat.time_s - self._previous_s
                self._recent.append((beat.time_s, interval_s))
                self._count, self._total_s = self._count + 1, self._total_s + interval_s
            self._previous_s = beat.time_s
        if not frame.ecg_usable:
            self._previous_s = None
        while self._recent and self._recent[0][0] < frame.second + 1 - _WINDOW_S:
            self._recent.popleft()

    def live(self) -> Value:
        """Beats per minute over the last 10 s."""
        if self._quiet_s >= _LONGEST_PAUSE_S:
            return Withheld(
                Cause.NO_BEATS, "no heartbeat found; check the patient and the electrodes"
            )
        return _rate(len(self._recent), sum(interval_s for _, interval_s in self._recent))

    def overall(self) -> Value:
        """Beats per minute over everything taken in."""
        return _rate(self._count, self._total_s)


def _rate(intervals: int, total_s: float) -> Value:
    if intervals < _MIN_INTERVALS or total_s <= 0:
        return Withheld(Cause.WAITING_FOR_BEATS, "waiting for clear heartbeats")
    return 60 * intervals / total_s
