"""How irregular the beats are, beyond what any pattern explains."""

import math
from typing import NamedTuple

import numpy as np

from dsp.results import Array
from dsp.rhythm.window import RhythmWindow

_MIN_INTERVALS = 6
_LONGEST_PATTERN = 3
# The gentlest quarter of random changes is about half the size of the median one.
_QUARTILE_TO_MEDIAN = 2.2
_ALIKE = 0.035
_IMPLAUSIBLE_S = 0.3


class IntervalSigns(NamedTuple):
    """Each is taken from the logarithms of the intervals between beats.

    Attributes:
        typical_change: The median change from one interval to the next, as a logarithm.
        large_change: Its ninth decile.
        unpatterned_change: The change that neither ectopy nor a repeating pattern explains.
        predictability: How often two like intervals are followed by two like intervals.
        correlation: Between neighbours. Ectopy makes it negative, and breathing positive.
        skew: AF has a tail of long intervals, and early beats make one of short intervals.
        clustering: The widest gap among the sorted intervals, as a share of their range.
        implausible: The share that is too short for anything but false beats.
    """

    typical_change: float
    large_change: float
    unpatterned_change: float
    predictability: float
    correlation: float
    skew: float
    clustering: float
    typical_interval: float
    implausible: float


def interval_signs(window: RhythmWindow) -> IntervalSigns | None:
    """None if there are too few intervals."""
    intervals_s = window.intervals_s[np.isfinite(window.intervals_s)]
    count = len(intervals_s)
    if count < _MIN_INTERVALS - 1:
        return None
    logs = np.log(intervals_s)
    ordered, changes, centred = (
        np.sort(logs),
        np.sort(np.abs(logs[1:] - logs[:-1])),
        logs - logs.mean(),
    )
    shortest, middle, longest = ordered[[1, count // 2, -2]].tolist()
    spread = longest - shortest + 0.02
    unpatterned = _unpatterned_change(window)
    if unpatterned is None:
        unpatterned = _QUARTILE_TO_MEDIAN * changes[len(changes) // 4]
    return IntervalSigns(
        typical_change=math.log(changes[len(changes) // 2] + 0.01),
        large_change=math.log(changes[len(changes) * 9 // 10] + 0.01),
        unpatterned_change=math.log(unpatterned + 0.01),
        predictability=_predictability(logs),
        correlation=centred[1:] @ centred[:-1] / (centred @ centred + 1e-4),
        skew=(longest + shortest - 2 * middle) / spread,
        clustering=(ordered[2:-1] - ordered[1:-2]).max() / spread,
        typical_interval=middle,
        implausible=np.count_nonzero(intervals_s < _IMPLAUSIBLE_S) / count,
    )


def _predictability(logs: Array) -> float:
    """The negative of a sample entropy, kept finite for so few intervals."""
    alike, selves = np.abs(logs[:, None] - logs) < _ALIKE, len(logs) - 1
    once = np.count_nonzero(alike[:-1, :-1]) - selves
    twice = np.count_nonzero(alike[:-1, :-1] & alike[1:, 1:]) - selves
    return math.log((twice + 1) / (once + 4))


def _unpatterned_change(window: RhythmWindow) -> float | None:
    """The typical change between intervals, as a share of them; None if there are too few.

    Only intervals between two dominant beats count, which leaves out ventricular ectopy. Bigeminy
    and trigeminy repeat after two or three intervals, and scattered early beats or pauses leave
    steady stretches between them. The measure is small if any of these holds.
    """
    counts = window.dominant & np.isfinite(window.intervals_s)
    counts[1:] &= window.dominant[:-1]
    if counts.sum() < _MIN_INTERVALS:
        return None
    logs = np.log(window.intervals_s[counts])
    changes = [np.sort(np.abs(logs[lag:] - logs[:-lag])) for lag in range(1, _LONGEST_PATTERN + 1)]
    steadiest = _QUARTILE_TO_MEDIAN * changes[0][len(changes[0]) // 4]
    return float(min(steadiest, *(each[len(each) // 2] for each in changes)))
