"""The features from which the rhythm is told, each read from one window.

They ask how irregular the beats are, whether the same wave comes before every beat, whether the
residual holds f-waves, and whether the beats are heartbeats at all.
"""

import math
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from dsp.core.signals import ECG_FS, FWAVE_FS, Array, ComplexArray
from dsp.rhythm.window import RhythmWindow

_MIN_INTERVALS = 6
_LONGEST_PATTERN = 3
# The gentlest quarter of random changes is about half the size of the median one.
_QUARTILE_TO_MEDIAN = 2.2
_ALIKE = 0.035
_IMPLAUSIBLE_S = 0.3


class IntervalFeatures(NamedTuple):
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


def interval_features(window: RhythmWindow) -> IntervalFeatures | None:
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
    return IntervalFeatures(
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


_MIN_P_WAVES = 4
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


class PWaveFeatures(NamedTuple):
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


def p_wave_features(window: RhythmWindow) -> PWaveFeatures | None:
    """None if there are too few beats."""
    times_s, intervals_s = window.times_s, window.intervals_s
    inside = (times_s > 0.5) & (times_s < len(window.ecg) / ECG_FS - 0.1)
    chosen = window.dominant & inside & np.isfinite(intervals_s)
    count = int(chosen.sum())
    if count < _MIN_P_WAVES:
        return None
    longer_half_s = np.sort(intervals_s[chosen])[-min(count, max(_MIN_P_WAVES + 1, count // 2))]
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
    return PWaveFeatures(best[0], best[1], best[2], contrast, scatter)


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
    pairs = np.where(count >= _MIN_P_WAVES, count * (count - 1), np.nan)
    likeness: Array = ((total**2).sum(axis=0) - count) / pairs
    return likeness


_MIN_SAMPLES = 4 * FWAVE_FS
# Most of a cycle. Broad noise has forgotten its phase by then.
_LAG = round(0.12 * FWAVE_FS)
_LOCKED_ROWS = np.arange(-round(0.6 * FWAVE_FS), 0)


class Oscillation(Struct, frozen=True):
    """What is left in one lead once everything that repeats with the beats is taken out.

    Attributes:
        order: How well the phase keeps its pace, from 0 for noise to 1 for a sine.
        floor_uv: The envelope in its quiet moments.
        continuity: That floor over the envelope's peaks. Separate waves have gaps between them.
    """

    frequency_hz: float
    order: float
    floor_uv: float
    continuity: float


def oscillation(window: RhythmWindow) -> Oscillation | None:
    """Describe the most orderly lead; None if too little of it is usable."""
    phases = _phases(window.fwaves[::_LAG])
    orders = np.abs((phases[1:] * phases[:-1].conj()).sum(axis=0)) / np.maximum(window.clean, 0.5)
    free = _unlocked(window.fwaves[:, orders.argmax()], window)
    envelope = np.sort(np.abs(free[free != 0]))
    count = len(envelope)
    if count < _MIN_SAMPLES:
        return None
    phase = _phases(free)
    turn = np.angle(np.vdot(phase[:-1], phase[1:]))
    kept_pace = np.vdot(phase[:-_LAG], phase[_LAG:]) * np.exp(-1j * _LAG * turn)
    floor_uv, peak_uv = envelope[count // 5], envelope[count * 9 // 10]
    return Oscillation(
        frequency_hz=float(turn * FWAVE_FS / (2 * np.pi)),
        order=float(kept_pace.real / count),
        floor_uv=float(floor_uv),
        continuity=float(floor_uv / peak_uv),
    )


def _phases(analytic: ComplexArray) -> ComplexArray:
    """Without its size, what is left of a QRS complex counts for no more than any other moment."""
    return analytic * (1 / (np.abs(analytic) + 1e-9))


def _unlocked(lead: ComplexArray, window: RhythmWindow) -> ComplexArray:
    """Subtract the average of what precedes the dominant beats, which the canceller leaves in."""
    beats = np.rint(window.times_s * FWAVE_FS).astype(int)
    rows = (beats[:, None] + _LOCKED_ROWS)[window.dominant]
    since = np.append(0, beats[:-1])[window.dominant, None]
    counts = (rows >= since) & (lead[rows] != 0)
    average = (lead[rows] * counts).sum(axis=0) / np.maximum(counts.sum(axis=0), 4)
    free = lead.copy()
    free[rows[counts]] -= np.broadcast_to(average, rows.shape)[counts]
    return free


_QRS_ROWS = np.arange(-round(0.08 * ECG_FS), round(0.12 * ECG_FS), 2)
_SLOPE_ROWS = round(0.02 * ECG_FS)
_BACKGROUND_STRIDE = 16


class QualityFeatures(NamedTuple):
    """Each is taken in the best lead, and all but the first are logarithms.

    Attributes:
        dominant_share: The share of beats that have the usual shape.
        prominence: The mean dominant beat's steepest slope over the ECG's median slope.
        unlikeness: How far the least like sixth of the beats is from that mean beat.
        background: The ECG's upper quartile over that beat's size.
        artefact: The ECG's extreme over that beat's size.
    """

    dominant_share: float
    prominence: float
    unlikeness: float
    background: float
    artefact: float


def quality_features(window: RhythmWindow) -> QualityFeatures:
    """For a window with at least one dominant beat."""
    ecg = window.ecg
    rows = np.rint(window.times_s * ECG_FS).astype(int)[:, None] + _QRS_ROWS
    beats = ecg.take(rows, axis=0, mode="clip")
    beats -= beats.mean(axis=1, keepdims=True)
    usual = beats[window.dominant].mean(axis=0)
    energies = np.einsum("brl,brl->bl", beats, beats) * (usual * usual).sum(axis=0)
    correlations = np.einsum("brl,rl->bl", beats, usual) / (np.sqrt(energies) + 1e-6)
    correlations = np.sort(correlations[:, correlations.sum(axis=0).argmax()])

    glances = ecg[:-_SLOPE_ROWS:_BACKGROUND_STRIDE]
    slopes = np.sort(np.abs(ecg[_SLOPE_ROWS::_BACKGROUND_STRIDE] - glances), axis=0)
    steepest = np.abs(usual[2:] - usual[:-2]).max(axis=0)
    levels = np.sort(np.abs(glances), axis=0) / (np.ptp(usual, axis=0) + 10)
    levels[:, ~levels[len(levels) // 2].astype(bool)] = 10  # a lead that is out is not quiet
    return QualityFeatures(
        dominant_share=np.count_nonzero(window.dominant) / len(beats),
        prominence=math.log((steepest / (slopes[len(slopes) // 2] + 1)).max() + 0.1),
        unlikeness=math.log(1.005 - correlations[len(correlations) // 6]),
        background=math.log(levels[len(levels) * 3 // 4].min() + 0.01),
        artefact=math.log(levels[-1].min() + 0.01),
    )
