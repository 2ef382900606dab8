"""Whether the same wave comes before every beat."""

import math
from typing import NamedTuple

import numpy as np

from dsp.core.signals import ECG_FS, FWAVE_FS
from dsp.results import Array
from dsp.rhythm.window import RhythmWindow

_MIN_BEATS = 4
# After this long an interval, the T wave before has left the P wave's place.
_CLEAR_OF_T_S = 0.65

# The ECG is read at 100 Hz, from 0.4 s before each beat. Rows below count in those steps.
_ECG_ROWS = np.arange(-round(0.4 * ECG_FS), round(0.05 * ECG_FS), ECG_FS // 100)
_EARLIEST_ONSET, _STEEPEST = 26, slice(30, 41)
_QRS_SLOPE_SHARE = 0.12
_P_ROWS = 24
_RESIDUAL_ROWS = np.arange(-round(0.28 * FWAVE_FS), -round(0.1 * FWAVE_FS))


def _smooth_and_level() -> Array:
    """Averages over 30 ms against muscle noise, and takes out the line that a T wave trails."""
    rows = _P_ROWS - 2
    line = np.linalg.qr(np.vander(np.arange(rows), 2))[0]
    smooth = sum(np.eye(rows, _P_ROWS, step) for step in range(3))
    matrix: Array = (np.eye(rows) - line @ line.T) @ smooth
    return matrix


_SMOOTH_AND_LEVEL = _smooth_and_level()


class PWaveSigns(NamedTuple):
    """Of the stretches before the dominant beats, each in the lead that shows P waves best.

    Attributes:
        likeness_in_ecg: Near 1 with clean P waves, and near 0 in AF. At a fast rate the stretch
            holds the T wave before.
        likeness_in_residual: The same once the QRST complexes are subtracted, which may take the
            P wave along with the T wave before.
        likeness: The mean of both.
        contrast: The median stretch's size over the scatter about it, as a logarithm.
        scatter: That scatter in microvolts, as a logarithm.
    """

    likeness_in_ecg: float
    likeness_in_residual: float
    likeness: float
    contrast: float
    scatter: float


def p_wave_signs(window: RhythmWindow) -> PWaveSigns | None:
    """None if there are too few beats."""
    times_s, intervals_s = window.times_s, window.intervals_s
    inside = (times_s > 0.5) & (times_s < len(window.ecg) / ECG_FS - 0.1)
    chosen = window.dominant & inside & np.isfinite(intervals_s)
    count = int(chosen.sum())
    if count < _MIN_BEATS:
        return None
    longer_half_s = np.sort(intervals_s[chosen])[-min(count, max(_MIN_BEATS + 1, count // 2))]
    times_s = times_s[chosen & (intervals_s >= min(_CLEAR_OF_T_S, longer_half_s))]

    beats = window.ecg.take(np.rint(times_s * ECG_FS).astype(int)[:, None] + _ECG_ROWS, axis=0)
    stop = _qrs_onset(beats.sum(axis=0)) - 1
    pieces = _SMOOTH_AND_LEVEL @ beats[:, stop - _P_ROWS : stop]
    in_ecg = _likeness(pieces)
    rows = np.rint(times_s * FWAVE_FS).astype(int)[:, None] + _RESIDUAL_ROWS
    in_residual = _likeness(window.fwaves.take(rows, axis=0).real)
    both = np.where(np.isnan(in_residual), in_ecg, (in_ecg + in_residual) / 2)
    middle = len(pieces) // 2
    typical = np.sort(pieces, axis=0)[middle]
    size_uv = np.sqrt((typical**2).mean(axis=0)) / 3 + 1
    scatter_uv = np.sqrt(np.sort(((pieces - typical) ** 2).mean(axis=1), axis=0)[middle]) / 3 + 1
    lead = (size_uv / scatter_uv).argmax()
    best = np.fmax.reduce([in_ecg, in_residual, both], axis=1, initial=0.0).tolist()
    contrast, scatter = math.log(size_uv[lead] / scatter_uv[lead]), math.log(scatter_uv[lead])
    return PWaveSigns(best[0], best[1], best[2], contrast, scatter)


def _qrs_onset(average: Array) -> int:
    """Walk back from the steepest slope to 30 ms of quiet, so that a wide QRS is no P wave."""
    slope = np.sqrt(((average[1:] - average[:-1]) ** 2).sum(axis=1))
    steep = (slope > _QRS_SLOPE_SHARE * slope[_STEEPEST.start :].max()).tolist()
    onset = _STEEPEST.start + int(slope[_STEEPEST].argmax())
    while onset > _EARLIEST_ONSET and any(steep[onset - 3 : onset]):
        onset -= 1
    return onset


def _likeness(pieces: Array) -> Array:
    """Each lead's mean correlation between pairs of pieces, shaped (beats, rows, leads).

    Every piece counts alike, so a burst of noise costs one beat. NaN where too few are there.
    """
    sizes = np.sqrt(np.einsum("brl,brl->bl", pieces, pieces))
    count = (sizes > 1e-6).sum(axis=0)
    total = np.einsum("brl,bl->rl", pieces, 1 / (sizes + 1e-9))
    pairs = np.where(count >= _MIN_BEATS, count * (count - 1), np.nan)
    likeness: Array = ((total**2).sum(axis=0) - count) / pairs
    return likeness
