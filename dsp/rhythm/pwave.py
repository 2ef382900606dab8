"""Whether the same wave comes before every beat."""

import numpy as np

from dsp.core.signals import ECG_FS, FWAVE_FS
from dsp.results import Array
from dsp.rhythm.window import RhythmWindow

_MIN_BEATS = 5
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


def p_wave_likeness(window: RhythmWindow) -> float | None:
    """How alike the stretches before the dominant beats are, in the lead where they are most so.

    It is near 1 with clean P waves and near 0 in AF; None if there are too few beats. The ECG
    and the residual each have half a say. At a fast rate the ECG holds the T wave before, and the
    residual may have lost the P wave with that T wave.
    """
    times_s, intervals_s = window.times_s, window.intervals_s
    inside = (times_s > 0.5) & (times_s < len(window.ecg) / ECG_FS - 0.1)
    chosen = window.dominant & inside & np.isfinite(intervals_s)
    count = int(chosen.sum())
    if count < _MIN_BEATS:
        return None
    longer_half_s = np.sort(intervals_s[chosen])[-max(_MIN_BEATS, count // 2)]
    times_s = times_s[chosen & (intervals_s >= min(_CLEAR_OF_T_S, longer_half_s))]

    beats = window.ecg.take(np.rint(times_s * ECG_FS).astype(int)[:, None] + _ECG_ROWS, axis=0)
    stop = _qrs_onset(beats.sum(axis=0)) - 1
    in_ecg = _likeness(_SMOOTH_AND_LEVEL @ beats[:, stop - _P_ROWS : stop])
    rows = np.rint(times_s * FWAVE_FS).astype(int)[:, None] + _RESIDUAL_ROWS
    in_residual = _likeness(window.fwaves.take(rows, axis=0).real)
    both = np.where(np.isnan(in_residual), in_ecg, (in_ecg + in_residual) / 2)
    return float(np.fmax.reduce(both, initial=0.0))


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
