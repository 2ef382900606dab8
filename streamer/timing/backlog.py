"""Look ahead in a file, to tell packets that fall behind and catch up from packets that are lost.

Both make the timestamps late. After a loss they stay as late for good, whereas a backlog is worked
off, though a radio link may take minutes over it.
"""

from dataclasses import dataclass

import numpy as np

from dsp import Array

_DRIFT = 0.002  # by which the pace may be off and not be put right


@dataclass(frozen=True, slots=True)
class Backlog:
    """Late rows that catch up.

    Attributes:
        rows: How many, up to the first that has caught up.
        left_s: The lateness that is never made up.
        is_loss: Whether that is more than jitter and drift explain.
        lost_at: The row before which it was lost, if the timestamps show that.
    """

    rows: int
    left_s: float
    is_loss: bool = False
    lost_at: int | None = None


def find_backlog(late: Array, fs: float, tolerance_s: float) -> Backlog | None:
    """The backlog with which these rows begin, if any. `late` holds how late each one is."""
    second = max(1, round(fs))
    starts = np.arange(0, len(late), second)
    promptest = np.minimum.reduceat(late, starts)
    drift_s = _DRIFT * np.arange(len(starts))
    # Lateness that falls no faster than the clocks drift apart is not catching up.
    level = promptest + drift_s
    fallen = np.flatnonzero(level < np.maximum.accumulate(level) - tolerance_s)
    if not len(fallen):
        return None
    lowest = fallen[0] + int(level[fallen[0] :].argmin())
    left_s = float(promptest[lowest])
    end = fallen[0] + int(np.argmax(promptest[fallen[0] :] <= left_s + tolerance_s / 4))
    if np.median(promptest[:end]) <= left_s + tolerance_s + drift_s[end]:
        return None  # a loss, and later a delay that has nothing to do with it
    rows = int(starts[end] + late[starts[end] :][:second].argmin()) + 1
    if left_s <= tolerance_s + drift_s[end]:
        return Backlog(rows, left_s)
    # A backlog builds up packet by packet, and a loss is one step.
    misfits = np.abs(np.diff(_from_here_on(late[:rows], second), prepend=0.0) - left_s)
    fits = misfits.min() <= tolerance_s + drift_s[end]
    return Backlog(rows, left_s, True, int(misfits.argmin()) if fits else None)


def _from_here_on(late: Array, rows: int) -> Array:
    """The least lateness within so many rows, which evens out the rows of a burst."""
    from scipy.ndimage import minimum_filter1d

    least: Array = minimum_filter1d(late, rows, mode="nearest", origin=-(rows // 2))
    return least
