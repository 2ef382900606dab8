"""What the first seconds of timestamps say about a stream, before its run begins."""

from dataclasses import dataclass

import numpy as np

from dsp import Array
from streamer.timing.meter import Rate, RateMeter

ON_GRID = 0.02  # of a sample period
_GRID_AFTER_S = 1.0
_JUDGE_OVER_S = 6.0
_GIVE_UP_S = 15.0
_CLOSE = 0.025  # nearer than this, the rate can be put right while the run goes on
_STEADY = 0.05
_LEAST_SHARE, _MOST_SHARE = 0.6, 1.5


@dataclass(frozen=True, slots=True)
class InitialRate:
    """The rate that the timestamps give, if any.

    Attributes:
        credible: False if lost samples or a fast replay explain it as well.
        counted: The timestamps keep to a grid, so that one missing sample shows.
    """

    rate: Rate | None
    credible: bool = False
    counted: bool = False


def judge(stamps: Array, stated: float | None, *, final: bool) -> InitialRate | None:
    """None while it is too early to say. With `final`, there is nothing more to wait for."""
    steps = np.diff(stamps)
    span_s = float(steps[np.abs(steps) < _JUDGE_OVER_S].sum())
    if span_s <= 0 or not (final or span_s >= _GRID_AFTER_S):
        return InitialRate(None) if final else None
    if period_s := _grid(steps):
        return InitialRate(Rate(1 / period_s, 0.0), credible=True, counted=True)
    # Only the last seconds, so that the backlog or the gap of a start passes out of view.
    rows = min(len(stamps), round(len(stamps) * (_JUDGE_OVER_S + 1) / span_s))
    meter = RateMeter(len(stamps) / span_s)
    meter.add(np.arange(rows, dtype=np.float64), stamps[len(stamps) - rows :])
    final = final or span_s >= _GIVE_UP_S
    if (rate := meter.rate()) is None:
        return InitialRate(Rate(meter.fs, 1.0)) if final else None
    if stated and abs(rate.fs / stated - 1) < _CLOSE:
        return InitialRate(Rate(rate.fs, max(rate.doubt, _CLOSE)), credible=True)
    if rate.doubt > _STEADY or span_s < _JUDGE_OVER_S:
        return InitialRate(rate) if final else None
    share = rate.fs / stated if stated else 1.0
    evenly_spaced = abs(np.median(steps) * rate.fs - 1) < 0.2
    return InitialRate(rate, bool(share < _MOST_SHARE and (share > _LEAST_SHARE or evenly_spaced)))


def _grid(steps: Array) -> float | None:
    """The period, if every step is a whole number of them."""
    if steps.min() <= 0:
        return None
    periods = steps / np.quantile(steps, 0.2, method="lower")
    single = np.abs(periods - 1) < ON_GRID
    periods = steps / steps[single].mean()
    whole = np.rint(periods)
    if np.abs(periods - whole).max() > ON_GRID or whole.min() < 1:
        return None
    return float(steps[single].mean())
