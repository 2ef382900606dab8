"""Judge the rate from the first timestamps, and choose between it and the stated one."""

from dataclasses import dataclass

import numpy as np

from dsp import Array
from dsp.core.signals import MAX_FS
from streamer.timing.grid import Grid, find_grid
from streamer.timing.meter import Rate, RateMeter
from streamer.timing.stamps import short_steps

TOLERANCE = 0.002  # a rate this close moves a fibrillatory rate by 0.01 Hz
_GRID_AFTER_S = 1.0
_JUDGE_OVER_S = 6.0
_GIVE_UP_S = 15.0
_CLOSE = 0.025  # nearer than this, the rate can be put right while the run goes on
_STEADY = 0.05
_PAUSE_S = 0.05
_LEAST_SHARE, _MOST_SHARE = 0.6, 1.5
_USUAL_RATES = (125, 128, 200, 250, 256, 360, 500, 512, 1000, 1024, 2000, 2048)


@dataclass(frozen=True, slots=True)
class RateEstimate:
    """The rate that the timestamps give, if any.

    Attributes:
        credible: False if lost samples or a fast replay explain it as well.
    """

    rate: Rate | None
    credible: bool = False
    grid: Grid | None = None


@dataclass(frozen=True, slots=True)
class RateChoice:
    """The rate of a run.

    Attributes:
        pace: The rate by which to look for gaps.
        note: What to tell the user, after the source's name.
    """

    fs: float
    pace: float
    note: str | None = None


def estimate_rate(stamps: Array, stated: float | None, *, final: bool) -> RateEstimate | None:
    """None while it is too early to say. With `final`, there is nothing more to wait for."""
    span_s = float(short_steps(stamps).sum())
    if span_s < 1e-9 or not (final or span_s >= _GRID_AFTER_S):
        return RateEstimate(None) if final else None
    if (grid := find_grid(stamps, stated)) and (final or grid.rate.doubt <= TOLERANCE / 2):
        return RateEstimate(grid.rate, True, grid)
    # Only the last seconds, so that the backlog or the gap of a start passes out of view.
    rows = min(len(stamps), round(len(stamps) * (_JUDGE_OVER_S + 1) / span_s))
    meter = RateMeter(len(stamps) / span_s)
    meter.add(np.arange(rows, dtype=np.float64), stamps[len(stamps) - rows :])
    final = final or span_s >= _GIVE_UP_S
    if (rate := meter.rate()) is None:
        return RateEstimate(Rate(meter.fs, 1.0)) if final else None
    if stated and abs(rate.fs / stated - 1) < _CLOSE:
        return RateEstimate(Rate(rate.fs, max(rate.doubt, _CLOSE)), credible=True)
    if rate.doubt > _STEADY or span_s < _JUDGE_OVER_S:
        return RateEstimate(rate) if final else None
    share = rate.fs / stated if stated else 1.0
    evenly_spaced = abs(np.median(np.diff(stamps)) * rate.fs - 1) < 0.2
    return RateEstimate(rate, bool(share < _MOST_SHARE and (share > _LEAST_SHARE or evenly_spaced)))


def rate_between_pauses(stamps: Array) -> Rate | None:
    """The slope that all stretches share, if samples come evenly but for a few pauses.

    A few seconds are too short for the meter, since one loss spoils most of its spans.
    """
    steps = np.diff(stamps)
    pauses = np.flatnonzero(steps > np.median(steps) + _PAUSE_S) + 1
    if len(pauses) > short_steps(stamps).sum() / 2:
        return None
    stretches = np.split(stamps, pauses)
    rows = np.concatenate([np.arange(len(each)) - (len(each) - 1) / 2 for each in stretches])
    seconds = np.concatenate([each - each.mean() for each in stretches])
    if (moment := float(rows @ seconds)) <= 0:
        return None
    period_s = moment / float(rows @ rows)
    errors = seconds - period_s * rows
    if np.ptp(errors) > _PAUSE_S:
        return None
    return Rate(1 / period_s, float(np.ptp(errors) / np.ptp(seconds)))


def choose_rate(
    estimate: RateEstimate, declared: float | None, given: float | None
) -> RateChoice | None:
    """The user's rate; or the declared one, if the timestamps allow it; or theirs; or None."""
    rate, stated = estimate.rate, given or declared
    if rate is None:
        return RateChoice(stated, stated) if stated else None
    fs = _round_rate(rate)
    pace = fs if rate.allows(fs) else rate.fs
    if not stated:
        return RateChoice(fs, pace, f"states no rate; its timestamps give {fs:g} Hz")
    if rate.allows(stated) and (estimate.credible or rate.doubt >= 1):
        return RateChoice(stated, stated)
    if estimate.credible and abs(rate.fs / stated - 1) <= TOLERANCE:
        return RateChoice(stated, pace)
    if given:
        note = f"has timestamps that give {fs:g} Hz; using --fs {given:g}"
        return RateChoice(given, pace if estimate.credible else given, note)
    if estimate.credible and fs <= max(MAX_FS, stated):
        return RateChoice(fs, pace, f"states {stated:g} Hz; using the {fs:g} Hz of its timestamps")
    cause = "it is replayed fast" if fs > stated else "the rest are lost"
    note = f"states {stated:g} Hz but sends {fs:g} samples a second; assuming that {cause}"
    return RateChoice(stated, stated, f"{note}. If the rate is wrong, give --fs")


def _round_rate(rate: Rate) -> float:
    """The round rate that the timestamps cannot be told from, or else their own."""
    for fs in (min(_USUAL_RATES, key=lambda usual: abs(usual - rate.fs)), round(rate.fs)):
        if abs(fs / rate.fs - 1) <= np.clip(rate.doubt, TOLERANCE / 10, TOLERANCE):
            return float(fs)
    return float(f"{rate.fs:.6g}" if rate.doubt < TOLERANCE else f"{rate.fs:.4g}")
