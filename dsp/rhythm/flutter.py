"""Decide whether the rhythm is atrial flutter, and keep that decision steady.

Flutter is a wave of constant length and shape. If it is locked to the beats, it is subtracted with
them and must be sought in the ECG. If it runs free of them, it is sought in the residual.
"""

from collections import Counter, deque

import numpy as np
from msgspec import Struct

from dsp.core.signals import ECG_FS, FWAVE_FS, Array, Mask, median
from dsp.core.withheld import Cause, Value, Withheld
from dsp.frame import Frame

BAND_HZ = (2.8, 6.0)

_ORDERS = np.arange(1, 5)
_FFT_SIZE = 4096
_BINS = np.arange(*(round(hz * _FFT_SIZE / FWAVE_FS) for hz in BAND_HZ))
_COMBS = np.outer(_ORDERS, _BINS)
_LEAST_VALID = 0.5
# Between beats means from this long after one to this long before the next.
_AFTER_QRS, _BEFORE_QRS = round(0.075 * ECG_FS), round(0.055 * ECG_FS)
_SLOPE_STEP = round(0.02 * ECG_FS)
_RR_TOLERANCE = 0.04
_LEAST_IN_STEP, _LEAST_INTERVALS = 0.7, 4


class FreeWave(Struct, frozen=True):
    """The periodic wave that best fits one lead without its beats. Shares are of the slope's power.

    Attributes:
        fundamental: The share that a sine of constant frequency explains.
        overtones: The further share that its harmonics explain, each at a constant phase.
        beat_locking: From 0 if the beats fall anywhere in its cycle, to 1 if at one point.
    """

    rate_hz: float
    fundamental: float
    overtones: float
    beat_locking: float


class LockedWave(Struct, frozen=True):
    """A wave that fits `ratio` times into a recurring RR interval, in one lead.

    Attributes:
        share: How much of the slope's power between the beats it explains.
        repeat: How well that slope matches itself one cycle later, from -1 to 1.
        flat: The share of the time between the beats in which the lead is nearly level.
        size_uv: From its trough to its peak.
    """

    rate_hz: float
    ratio: int
    share: float
    repeat: float
    flat: float
    size_uv: float


def free_waves(slope: Array, usable: Mask, beats_s: Array) -> list[FreeWave]:
    """One for each usable lead of the residual's slope at 50 Hz. Beats count from its start."""
    # The mean of two neighbours damps muscle noise, which the slope has raised.
    slope, usable = slope[1:] + slope[:-1], usable[1:] & usable[:-1]
    leads = usable.mean(axis=0) >= _LEAST_VALID
    slope, usable = (slope * usable)[:, leads], usable[:, leads]
    combs = (
        np.abs(np.fft.rfft(slope.T.astype(np.float32), _FFT_SIZE)[:, _COMBS]) ** 2
    )  # leads, harmonics, rates
    found = []
    for lead, best in enumerate(combs.sum(axis=1).argmax(axis=1).tolist()):
        total = float(slope[:, lead] @ slope[:, lead]) * np.count_nonzero(usable[:, lead]) / 2
        if total > 0 and 0 < best < len(_BINS) - 1:
            rate_hz, shares = (
                float(_BINS[best]) * FWAVE_FS / _FFT_SIZE,
                combs[lead, :, best] / total,
            )
            locking = abs(np.exp(2j * np.pi * rate_hz * beats_s).sum()) / max(len(beats_s), 1)
            found.append(FreeWave(rate_hz, shares[0], shares[1:].sum(), locking))
    return found


def locked_waves(ecg: Array, usable: Mask, beats_s: Array) -> list[LockedWave]:
    """One for each usable lead and each cycle length of which the RR intervals are multiples.

    Such waves are subtracted with the average beat. Beats count from the start of `ecg`.
    """
    intervals_s = np.diff(beats_s)
    if len(intervals_s) < _LEAST_INTERVALS:
        return []
    # The longer intervals show more of the waves.
    steady = abs(intervals_s / np.sort(intervals_s)[3 * len(intervals_s) // 4] - 1) < _RR_TOLERANCE
    if np.count_nonzero(steady) < _LEAST_INTERVALS:
        return []
    rr_s = float(intervals_s[steady].mean())
    ratios = [
        ratio
        for ratio in range(2, 9)
        if BAND_HZ[0] <= ratio / rr_s <= BAND_HZ[1]
        and np.cos(2 * np.pi * ratio / rr_s * intervals_s).mean() >= _LEAST_IN_STEP
    ]
    if not ratios:
        return []
    ends = np.rint(beats_s[1:][steady] * ECG_FS).astype(int)
    rows = (ends[:, None] + np.arange(_AFTER_QRS - round(rr_s * ECG_FS), -_BEFORE_QRS)).clip(0)
    average = ecg[rows].mean(axis=0)[:, usable[rows].all(axis=(0, 1))]
    return [wave for ratio in ratios for wave in _fit_cycle(average, ratio, ratio / rr_s)]


def _fit_cycle(average: Array, ratio: int, rate_hz: float) -> list[LockedWave]:
    slope = average[_SLOPE_STEP:] - average[:-_SLOPE_STEP]
    cycle = round(ECG_FS / rate_hz)
    if len(slope) <= cycle:
        return []
    angles = 2 * np.pi * rate_hz / ECG_FS * np.outer(np.arange(len(slope)), _ORDERS)
    basis = np.hstack([np.cos(angles), np.sin(angles)])
    fitted = basis @ np.linalg.lstsq(basis, slope)[0]
    tiny = np.finfo(float).tiny
    share = (fitted**2).sum(axis=0) / ((slope**2).sum(axis=0) + tiny)
    early, late = slope[:-cycle], slope[cycle:]
    repeat = 2 * (early * late).sum(axis=0) / ((early**2 + late**2).sum(axis=0) + tiny)
    flat = (abs(slope) < 0.15 * abs(slope).max(axis=0)).mean(axis=0)
    size_uv = np.ptp(average[-cycle:], axis=0)
    features = np.column_stack([share, repeat, flat, size_uv]).tolist()
    return [LockedWave(rate_hz, ratio, *each) for each in features]


_SAME_RATE_SHARE = 0.1
IN_FLUTTER = Withheld(Cause.FLUTTER, "in flutter, not AF")
NO_FLUTTER = Withheld(Cause.NOT_APPLICABLE, "no flutter found")

_WINDOW_S, _EVERY_S = 10, 2
# After this many looks in a row that found nothing, it looks only every so often.
_EMPTY_LOOKS, _WHILE_EMPTY_S = 10, 6
_LOOKS_TO_START, _LOOKS_TO_END = 3, 4
_SAME_RATE_HZ = 0.15
_LEAST_BEATS = 4
# With fewer waves to a beat than this, they may be what is left of the beats themselves.
_LEAST_WAVES_PER_BEAT = 1.6
_STEADY_RR, _STEADY_SHARE = 0.05, 0.8
_LEAST_LOCKING = 0.6
_MOST_FLAT = 0.5
_LEAST_UV = 50
# Below 125 beats a minute, the T and P waves of sinus rhythm can lie half a beat apart.
_SLOWEST_TWO_TO_ONE_HZ = 4.15


class _Limits(Struct, frozen=True):
    """The least that a wave must show. The fields of `FreeWave` and `LockedWave` say of what."""

    periodic: float
    fundamental: float
    overtones: float
    share: float
    repeat: float


_TO_START = _Limits(periodic=0.48, fundamental=0.1, overtones=0.12, share=0.92, repeat=0.9)
_TO_GO_ON = _Limits(periodic=0.33, fundamental=0.06, overtones=0.07, share=0.85, repeat=0.75)


class FlutterDetector:
    """Names flutter once several looks in a row find waves of the same rate."""

    def __init__(self) -> None:
        self._frames: deque[Frame] = deque(maxlen=_WINDOW_S)
        self._rates_hz: deque[float] = deque(maxlen=_LOOKS_TO_START)
        self._misses = self._empty_looks = 0
        self._rate_hz: float | None = None

    def push(self, frame: Frame) -> Value:
        """Take in the next second. Returns the atrial rate while the rhythm is flutter."""
        self._frames.append(frame)
        every_s = _EVERY_S if self._empty_looks < _EMPTY_LOOKS else _WHILE_EMPTY_S
        if len(self._frames) == _WINDOW_S and frame.second % every_s == 1:
            self._follow(self._look())
        return NO_FLUTTER if self._rate_hz is None else self._rate_hz

    def _follow(self, rate_hz: float | None) -> None:
        self._empty_looks = self._empty_looks + 1 if rate_hz is None else 0
        if rate_hz is None or (
            self._rates_hz and abs(rate_hz - self._rates_hz[-1]) > _SAME_RATE_HZ
        ):
            self._rates_hz.clear()
        if rate_hz is not None:
            self._rates_hz.append(rate_hz)
        goes_on = rate_hz and self._rate_hz and abs(rate_hz - self._rate_hz) <= _SAME_RATE_HZ
        if goes_on or len(self._rates_hz) == _LOOKS_TO_START:
            self._rate_hz, self._misses = rate_hz, 0
        else:
            self._misses += 1
            if self._misses >= _LOOKS_TO_END:
                self._rate_hz = None

    def _look(self) -> float | None:
        """The rate of the flutter waves in the window, if it has any."""
        frames, limits = self._frames, _TO_START if self._rate_hz is None else _TO_GO_ON
        beats = [beat for frame in frames for beat in frame.beats]
        if len(beats) < _LEAST_BEATS:
            return None
        beats_s = np.array([beat.time_s for beat in beats]) - frames[0].second
        ecg = np.concatenate([frame.ecg.values for frame in frames])
        usable = np.concatenate([frame.ecg.usable for frame in frames])
        if locked := [w for w in locked_waves(ecg, usable, beats_s) if _is_locked(w, limits)]:
            return max(locked, key=lambda wave: wave.repeat).rate_hz

        focus = frames[-1].atrial.focus  # the leads whose beats are subtracted with most care
        slope = np.concatenate([frame.atrial.slope for frame in frames])[:, focus]
        usable = np.concatenate([frame.atrial.usable for frame in frames])[:, focus]
        free = [wave for wave in free_waves(slope, usable, beats_s) if _is_free(wave, limits)]
        if not free:
            return None
        best, intervals_s = max(free, key=lambda w: w.fundamental + w.overtones), np.diff(beats_s)
        if best.rate_hz * median(intervals_s) < _LEAST_WAVES_PER_BEAT:
            return None
        # A steady pulse that ignores the waves has its own pacemaker, and they may be tremor.
        is_paced = 2 * sum(beat.paced for beat in beats) > len(beats)
        if _is_steady(intervals_s) and not is_paced and best.beat_locking < _LEAST_LOCKING:
            return None
        return best.rate_hz


def _is_steady(intervals_s: Array) -> bool:
    return bool((abs(intervals_s / median(intervals_s) - 1) < _STEADY_RR).mean() >= _STEADY_SHARE)


def _is_free(wave: FreeWave, limits: _Limits) -> bool:
    """Coarse AF and tremor can have a narrow peak, but seldom harmonics that keep their phase."""
    return (
        wave.fundamental >= limits.fundamental
        and wave.overtones >= limits.overtones
        and wave.fundamental + wave.overtones >= limits.periodic
    )


def _is_locked(wave: LockedWave, limits: _Limits) -> bool:
    return (
        wave.share >= limits.share
        and wave.repeat >= limits.repeat
        and wave.flat <= _MOST_FLAT
        and wave.size_uv >= _LEAST_UV
        and (wave.ratio > 2 or wave.rate_hz >= _SLOWEST_TWO_TO_ONE_HZ)
    )


def unless_followed(flutter_hz: Value, rate_hz: object) -> Withheld | None:
    """Why nothing is measured in overruled flutter, if the f-wave rate is not the flutter's own."""
    if isinstance(flutter_hz, Withheld) or (isinstance(rate_hz, Withheld) and rate_hz.wait_s):
        return None
    if isinstance(rate_hz, float) and abs(rate_hz / flutter_hz - 1) < _SAME_RATE_SHARE:
        return None
    reason = f"in flutter at {flutter_hz:.2f} Hz, whose waves could not be measured at that rate"
    return Withheld(Cause.UNCLEAR_FLUTTER, reason)


class FlutterTally:
    """The flutter of one phase, in fixed memory."""

    def __init__(self) -> None:
        self._seconds_at_hz: Counter[float] = Counter()

    def push(self, flutter_hz: Value) -> None:
        """Take in the next second."""
        if not isinstance(flutter_hz, Withheld):
            self._seconds_at_hz[round(flutter_hz, 2)] += 1

    def overall(self, known_s: int) -> Value:
        """The median rate, if flutter took most of the `known_s` in which the rhythm was known."""
        flutter_s = self._seconds_at_hz.total()
        if not flutter_s:
            return NO_FLUTTER if known_s else Withheld(Cause.RHYTHM_UNKNOWN, "rhythm not known")
        if 2 * flutter_s <= known_s:
            return Withheld(
                Cause.NOT_APPLICABLE, f"in flutter for only {flutter_s} s of {known_s} s"
            )
        rates_hz, seconds = np.array(sorted(self._seconds_at_hz.items())).T
        return float(rates_hz[seconds.cumsum().searchsorted(flutter_s / 2)])
