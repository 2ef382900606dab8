"""How irregular the beats are, beyond what any pattern explains."""

import numpy as np

from dsp.rhythm.window import RhythmWindow

_MIN_INTERVALS = 6
_LONGEST_PATTERN = 3
# The gentlest quarter of random changes is about half the size of the median one.
_QUARTILE_TO_MEDIAN = 2.2


def irregularity(window: RhythmWindow) -> float | None:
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
