"""Respiration from the slope range of the QRS complexes (2022, section 2.4)."""

from dsp.breathing.estimate import WITHIN_SECOND_S
from dsp.breathing.published.spline import BeatSpline
from dsp.frame import Frame
from dsp.results import Array


class SlopeRange:
    """Each lead's steepest rise less its steepest fall in the dominant beats, at 5 Hz."""

    lag_s = 3

    def __init__(self, leads: int) -> None:
        self._spline = BeatSpline(leads)

    def push(self, frame: Frame) -> Array:
        """Five rows for the second `lag_s` before this frame; NaN where beats are lacking."""
        for beat, slope_ranges in zip(frame.beats, frame.slope_ranges, strict=True):
            if beat.dominant:
                self._spline.add(beat.time_s, slope_ranges, beat.leads)
        return self._spline.at(frame.second - self.lag_s + WITHIN_SECOND_S)
