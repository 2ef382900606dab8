"""Respiration from many features of the beats' shape, fused."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from dsp.breathing.estimate import Breathing, BreathingWave
from dsp.breathing.features import QrsFeatures, cleaned
from dsp.cancel.canceller import ClassedBeat
from dsp.core.signals import ComplexArray, Withheld
from dsp.frame import Frame
from dsp.results import Array, Spectrum
from dsp.settings import Settings

_MIN_WINDOW_S = 30
_MIN_BEATS = 20
_FRESH_S = 10
_RELEARN_S = 20
_STEP_HZ = 0.005
_SMOOTHING_HZ = 0.007
_PEAK_HZ = 0.03
# Features repeat each other. Directions with less variance than this are played down.
_REDUNDANCY = 1.0
# Standard deviations above the noise: to take up a rate, and to stay with one.
_TAKE_UP, _STAY = 3.0, 1.7
_RIVAL_SHARE = 0.9
_KINSHIP = 0.75
_FUNDAMENTAL_SHARE = 0.7


@dataclass(slots=True)
class _Kept:
    beat: ClassedBeat
    slope_ranges: Array
    interval_s: float
    after_ectopic: bool
    turns: ComplexArray
    features: Array | None = None
    fused: float = 0.0


class BeatShape:
    """Sums the features' spectra, taken at the beats' own uneven times, and finds their peak.

    The respiration signal is the mix of features that shows that peak best. Each new mix is
    matched to the signal given so far, so its sign and phase stay steady.
    """

    def __init__(self, settings: Settings) -> None:
        self._window_s = settings.resp_window_s
        low_hz, high_hz = settings.resp_band_hz
        self._grid_hz = np.arange(low_hz - 2 * _STEP_HZ, high_hz + 2.5 * _STEP_HZ, _STEP_HZ)
        self._angles = -2j * np.pi * self._grid_hz
        smoothing = np.exp(-0.5 * ((self._grid_hz[:, None] - self._grid_hz) / _SMOOTHING_HZ) ** 2)
        self._smoothing = smoothing / smoothing.sum(axis=1, keepdims=True)
        self._kept: deque[_Kept] = deque()
        self._beats: deque[int] = deque(maxlen=self._window_s)
        self._previous: tuple[float, bool] | None = None
        self._usual_qrs: Array | None = None
        self._extractor: QrsFeatures | None = None
        self._learnt: tuple[int, list[int]] = 0, []
        self._end_s = 0
        self._rate_hz: float | None = None

    def push(self, frame: Frame) -> None:
        """Take in the next second."""
        self._end_s = frame.second + 1
        self._beats.append(len(frame.beats))
        for beat, slope_ranges in zip(frame.beats, frame.slope_ranges, strict=True):
            before, is_usual = self._previous, self._is_usual(beat)
            self._previous = beat.time_s, is_usual
            if is_usual and before is not None:
                turns = np.exp(beat.time_s * self._angles)
                interval_s = beat.time_s - before[0]
                self._kept.append(_Kept(beat, slope_ranges, interval_s, not before[1], turns))
        while self._kept and self._kept[0].beat.time_s < self._end_s - self._window_s:
            self._kept.popleft()

    def estimate(self) -> Breathing:
        """The breathing over the latest window."""
        before_hz, self._rate_hz = self._rate_hz, None
        if len(self._beats) < _MIN_WINDOW_S:
            return Breathing("ecg", Withheld.for_now(_MIN_WINDOW_S - len(self._beats)))
        kept, leads = self._clean_beats()
        if len(kept) < _MIN_BEATS or kept[-1].beat.time_s < self._end_s - _FRESH_S:
            return Breathing("ecg", Withheld("too few clean beats"))
        times_s = np.array([each.beat.time_s for each in kept])
        features = self._features(kept, leads)
        intervals_s = np.array([each.interval_s for each in kept])
        after_ectopic = np.array([each.after_ectopic for each in kept])
        features = cleaned(features, times_s, intervals_s, after_ectopic)
        variances, directions = np.linalg.eigh(features.T @ features / len(kept))
        variances = np.maximum(variances, 1e-9)
        features = features @ (directions / np.sqrt(variances + _REDUNDANCY))
        variances /= variances + _REDUNDANCY

        edge = np.minimum(times_s - times_s[0], times_s[-1] - times_s) / 5 + 0.15
        turns = np.array([each.turns for each in kept])
        so_far = np.array([each.fused for each in kept])
        tapered = np.column_stack([features, so_far]) * np.minimum(1, edge)[:, None]
        both = (tapered.T @ turns.view(np.float64)).view(np.complex128).T  # As real products.
        spectra = both[:, :-1]
        power = self._smoothing @ (spectra.real**2 + spectra.imag**2).sum(axis=1)
        # Beats sample the breathing, so above half their rate a peak may be a mirror image.
        count = int(np.searchsorted(self._grid_hz, sum(self._beats) / len(self._beats) / 2))
        excess = self._excess(power[:count], variances.sum() ** 2 / (variances @ variances))
        spectrum = Spectrum(self._grid_hz[:count], np.maximum(excess, 0))
        self._rate_hz = self._peak(power[:count], excess, before_hz)
        if self._rate_hz is None:
            return Breathing("ecg", Withheld("no clear breathing rhythm"), spectrum)
        near = np.abs(self._grid_hz - self._rate_hz) <= _PEAK_HZ
        values = self._fuse(kept, features, spectra[near], both[near, -1])
        return Breathing("ecg", self._rate_hz, spectrum, BreathingWave(times_s, values))

    def _is_usual(self, beat: ClassedBeat) -> bool:
        """Deep breaths can carry a beat out of its class, and those beats show the breath best."""
        if beat.dominant:
            self._usual_qrs = beat.qrs
        if beat.dominant or self._usual_qrs is None:
            return beat.dominant
        this, usual = (
            (qrs - qrs.mean(axis=0))[:, beat.leads] for qrs in (beat.qrs, self._usual_qrs)
        )
        return bool(np.vdot(this, usual) > _KINSHIP * np.linalg.norm(this) * np.linalg.norm(usual))

    def _clean_beats(self) -> tuple[list[_Kept], list[int]]:
        """The leads that were nearly always usable, and the beats in which they all were."""
        if not self._kept:
            return [], []
        usable = np.array([each.beat.leads for each in self._kept])
        if usable.all():
            return list(self._kept), list(range(usable.shape[1]))
        shares = usable.mean(axis=0) * usable[-8:].any(axis=0)
        leads = np.flatnonzero(shares >= 0.9 * shares.max())
        whole = np.flatnonzero(usable[:, leads].all(axis=1))
        return [self._kept[n] for n in whole.tolist()], leads.tolist()

    def _features(self, kept: list[_Kept], leads: list[int]) -> Array:
        """Each beat is described once, until the extractor has learnt afresh."""
        if leads != self._learnt[1] or self._end_s >= self._learnt[0] + _RELEARN_S:
            self._extractor, self._learnt = None, (self._end_s, leads)
            for each in self._kept:
                each.features = None
        if new := [each for each in kept if each.features is None]:
            qrs = np.array([each.beat.qrs for each in new]).take(leads, axis=2)
            slope_ranges = np.array([each.slope_ranges for each in new]).take(leads, axis=1)
            self._extractor = self._extractor or QrsFeatures(qrs, slope_ranges)
            for each, row in zip(new, self._extractor.features(qrs, slope_ranges), strict=True):
                each.features = row
        return np.array([each.features for each in kept])

    def _excess(self, power: Array, features: float) -> Array:
        """How many standard deviations each frequency stands above the noise."""
        if len(power) < 8:
            return np.zeros(len(power))
        # The noise is flat, or falls with frequency as drift does.
        third, log_hz = len(power) // 3, np.log(self._grid_hz[: len(power)])
        low, high = np.log(np.sort([power[:third], power[-third:]])[:, third // 2] + 1e-12)
        slope = (high - low) / (log_hz[-1 - third // 2] - log_hz[third // 2])
        sloping = np.exp(low + slope * (log_hz - log_hz[third // 2]))
        level = np.maximum(np.sort(power)[len(power) // 2] + 1e-12, sloping if slope < 0 else 0)
        # A sum of spectra is gamma-distributed, and its cube root is nearly normal.
        averaged = np.hypot(1, 2 * np.sqrt(np.pi) * _SMOOTHING_HZ * len(self._beats))
        excess: Array = 3 * np.sqrt(features * averaged) * (np.cbrt(power / level) - 1)
        return excess

    def _peak(self, power: Array, excess: Array, before_hz: float | None) -> float | None:
        if not excess.any():
            return None
        grid_hz = self._grid_hz[: len(excess)]
        continues = np.abs(grid_hz - (before_hz or -1)) <= _PEAK_HZ
        best = int((excess * np.where(continues, 1 / _RIVAL_SHARE, 1)).argmax())
        # A shape that does not follow the chest in a straight line has harmonics too.
        halves = excess * (np.abs(grid_hz - grid_hz[best] / 2) <= 2 * _STEP_HZ)
        if halves.max() > max(_TAKE_UP, _FUNDAMENTAL_SHARE * excess[best]):
            best = int(halves.argmax())
        distance_hz = np.minimum(abs(grid_hz - grid_hz[best]), abs(grid_hz - 2 * grid_hz[best]))
        rival = excess[distance_hz > 1.5 * _PEAK_HZ].max(initial=0)
        if continues[best]:
            stands = excess[best] > _STAY
        else:
            stands = excess[best] > max(_TAKE_UP, rival / _RIVAL_SHARE)
        if not stands or best in (0, len(self._grid_hz) - 1):
            return None
        near = np.abs(grid_hz - grid_hz[best]) <= _PEAK_HZ
        weights = (
            near
            * np.maximum(0, power - np.sort(power)[len(power) // 2])
            * (excess > 0.5 * excess[best])
        )
        return float(grid_hz @ weights / weights.sum())

    @staticmethod
    def _fuse(
        kept: list[_Kept], features: Array, spectra: ComplexArray, given: ComplexArray
    ) -> Array:
        coupling = (spectra.conj().T @ spectra).real
        strengths, mixes = np.linalg.eigh(coupling)
        so_far = (spectra.conj().T @ given).real
        mix = so_far / (np.linalg.norm(so_far) + 1e-12)
        if mix @ coupling @ mix < 0.5 * strengths[-1]:
            mix = mixes[:, -1] if mixes[:, -1] @ so_far >= 0 else -mixes[:, -1]
        values: Array = features @ mix
        values /= values.std() + 1e-12
        for each, value in zip(kept, values.tolist(), strict=True):
            each.fused = each.fused or value
        return values
