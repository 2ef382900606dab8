"""Look ahead in a file, to tell packets that fall behind and catch up from packets that are lost.

Both make the timestamps late. After a loss they stay as late for good, whereas a backlog is worked
off, though a radio link may take minutes over it.
"""

from dataclasses import dataclass

import numpy as np

from dsp import Array
from streamer.timing.meter import Rate
from streamer.timing.stamps import short_steps

_DRIFT = 0.002  # by which the pace may be off and not be put right
_PROMPT_S, _LEAST_BACKLOG_S = 0.3, 1.0
_LEAST_PROMPT_S, _LEAST_SPAN_S = 15, 5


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


def rate_beneath_backlog(stamps: Array) -> Rate | None:
    """The rate of the samples that came on time, or None if the timestamps show no backlog.

    Delays only make a timestamp later, so those samples lie along the lower hull of them all.
    """
    span_s = float(short_steps(stamps).sum())
    if not 2 * _LEAST_PROMPT_S < span_s < len(stamps):
        return None
    second = round(len(stamps) / span_s)
    late = stamps - stamps[0] - np.arange(len(stamps)) * span_s / len(stamps)
    by_second = late[: len(late) // second * second].reshape(-1, second)
    rows = by_second.argmin(axis=1) + second * np.arange(len(by_second))
    times, half = stamps[rows] - stamps[0], len(rows) // 2
    # Of all lines from the first half to the second, the hull's edge is the lowest in the middle.
    periods = (times[half:] - times[:half, None]) / (rows[half:] - rows[:half, None])
    middles = times[:half, None] + periods * (rows[half] - 0.5 - rows[:half, None])
    edge_s = float(periods.flat[middles.argmin()])
    above = times - edge_s * rows
    prompt = above < above.min() + _PROMPT_S
    # A loss tilts that edge, but not the slopes within each stretch of prompt samples.
    stretch = np.where(prompt, np.cumsum(~prompt), np.nan)
    first, last = np.nonzero(np.triu(stretch[:, None] == stretch, _LEAST_SPAN_S))
    if prompt.sum() < _LEAST_PROMPT_S or not len(first):
        return None
    period_s = float(np.median((times[last] - times[first]) / (rows[last] - rows[first])))
    is_level = abs(period_s - edge_s) < edge_s * _DRIFT / 2
    period_s, doubt = (edge_s, _DRIFT / 2) if is_level else (period_s, 2 * _DRIFT)
    late = times - period_s * rows + _DRIFT * np.arange(len(rows))
    if period_s <= 0 or (np.maximum.accumulate(late) - late).max() < _LEAST_BACKLOG_S:
        return None
    return Rate(1 / period_s, doubt)
