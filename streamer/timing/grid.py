"""Recognise timestamps that the sender counted, and did not read from a clock."""

from dataclasses import dataclass

import numpy as np

from dsp import Array
from streamer.timing.meter import Rate
from streamer.timing.stamps import usual_step

ON_GRID = 0.02  # of a sample period
_ROUNDINGS_S = (1e-2, 1e-3, 1e-4, 1e-5)  # coarser ones are no different from bursts
_FINE_ROUNDING = 0.41  # of a sample period; coarser rounding can hide a missing sample
_ROWS_TO_A_STRAY, _ROWS_TO_A_GAP = 2000, 500


@dataclass(frozen=True, slots=True)
class Grid:
    """Timestamps that are sample numbers over a rate, but for rounding to `rounding_s`."""

    rate: Rate
    rounding_s: float = 0.0

    @property
    def shows_each_loss(self) -> bool:
        """Whether the step over one missing sample is longer than any other."""
        return self.rounding_s * self.rate.fs < _FINE_ROUNDING

    @property
    def slack(self) -> float:
        """By how many periods a step may differ from a whole number of them."""
        return ON_GRID + self.rounding_s * self.rate.fs


def find_grid(stamps: Array, stated: float | None) -> Grid | None:
    """The grid to which nearly all the timestamps keep, if there is one."""
    steps = np.diff(stamps)
    short_s, rounding_s = float(np.quantile(steps, 0.2, method="lower")), _rounding_s(steps)
    grid = _exact(steps, short_s, rounding_s) or _rounded(steps, short_s, rounding_s)
    if grid is None or (stated and abs(grid.rate.fs / stated - 1) < ON_GRID):
        return grid
    # The pace at which the rows of a burst were written must not pass for the rate.
    return grid if usual_step(stamps) * grid.rate.fs < 3 else None


def _rounding_s(steps: Array) -> float:
    """The largest power of ten of which every step is a multiple, or 0."""
    for unit_s in _ROUNDINGS_S:
        if np.abs(steps - unit_s * np.rint(steps / unit_s)).max() < 1e-6:  # Unix time's own blur
            return unit_s
    return 0.0


def _exact(steps: Array, short_s: float, rounding_s: float) -> Grid | None:
    if short_s < 1e-9:
        return None
    period_s = float(steps[np.abs(steps / short_s - 1) < ON_GRID].mean())
    grid = Grid(Rate(1 / period_s, 0.0))
    if rounding_s > 0.9 * period_s:
        # Printed in milliseconds, 800 Hz looks like 1000 Hz with every fifth sample lost.
        apart = np.diff(np.flatnonzero(np.rint(steps / period_s) == 2))
        if len(apart) > 3 and np.mean(np.abs(apart - np.median(apart)) <= 1) > 0.7:
            return None
    return grid if _keeps_to(grid, steps) else None


def _rounded(steps: Array, short_s: float, rounding_s: float) -> Grid | None:
    single = steps[np.abs(steps - short_s) < 1.5 * rounding_s]
    if (span_s := float(single.sum())) < 10 * rounding_s or not rounding_s:
        return None
    # Rounding moves the ends of each stretch between two gaps, but does not add up within it.
    gaps = len(steps) - len(single)
    blur_s = rounding_s * (1 + gaps**0.5)
    if np.ptp(np.cumsum(single - single.mean())) > 2 * blur_s:
        return None
    grid = Grid(Rate(len(single) / span_s, blur_s / span_s), rounding_s)
    holds = _keeps_to(grid, steps) if grid.shows_each_loss else gaps <= len(steps) / _ROWS_TO_A_GAP
    return grid if holds else None


def _keeps_to(grid: Grid, steps: Array) -> bool:
    periods = steps * grid.rate.fs
    strays = (np.abs(periods - np.rint(periods)) > grid.slack) | (periods < 0.5)
    return bool(strays.sum() <= len(steps) // _ROWS_TO_A_STRAY)
