"""Respiration from many features of the beats' shape, fused."""

from collections import deque

import numpy as np
from msgspec import Struct

from dsp.breathing.estimate import Breathing, BreathingWave, telling_s
from dsp.breathing.features import (
    MAX_LEADS,
    QrsFeatures,
    chance_of_no_rhythm,
    cleaned,
    unwrapped_phase,
)
from dsp.core.signals import Array, ComplexArray, median
from dsp.core.withheld import Cause, Withheld
from dsp.frame import Frame
from dsp.qrst.canceller import ClassedBeat
from dsp.results import Spectrum
from dsp.settings import Settings

STEP_HZ = 0.005
PEAK_HZ = 0.03
PACER_TOLERANCE = 0.15
# Standard deviations above the noise: to take up a rate, and to stay with one.
_TAKE_UP, _STAY = 3.0, 1.7
_RIVAL_SHARE = 0.9
_FUNDAMENTAL_SHARE = 0.7
_HINT = 0.5
_PACER_FAVOUR = 1.5
_HIGHEST_HARMONIC = 3

_MIN_WINDOW_S = 30
_MIN_BEATS_PER_S = 2 / 3
_FRESH_S = 10
_T_WAVE_NOVELTY = 0.25  # the share of its variance that counts as independent of the QRS features
_CLEAR_REVERSAL = 0.1
_RELEARN_S = 20
_SMOOTHING_HZ = 0.007
# Features repeat each other. Directions with less variance than this are played down.
_REDUNDANCY = 1.0
_KINSHIP = 0.75
# How unlikely by chance the pacer's rhythm, or one at half the highest peak's rate, must be:
# to be taken up, and to be kept.
_PACED_CHANCES, _HALF_CHANCES = (3e-3, 3e-2), (1e-4, 1e-2)


def above_noise(grid_hz: Array, power: Array, spectra: float) -> Array:
    """How many standard deviations each frequency stands out, in a sum of so many spectra."""
    if len(power) < 8:
        return np.zeros(len(power))
    # The noise is flat, or falls with frequency as drift does.
    third, log_hz = len(power) // 3, np.log(grid_hz)
    low, high = np.log(np.sort([power[:third], power[-third:]])[:, third // 2] + 1e-12)
    slope = (high - low) / (log_hz[-1 - third // 2] - log_hz[third // 2])
    sloping = np.exp(low + slope * (log_hz - log_hz[third // 2]))
    level = np.maximum(np.sort(power)[len(power) // 2] + 1e-12, sloping if slope < 0 else 0)
    # A sum of spectra is gamma-distributed, and its cube root is nearly normal.
    excess: Array = 3 * np.sqrt(spectra) * (np.cbrt(power / level) - 1)
    return excess


class Peaks(Struct, frozen=True):
    """A spectrum, and its `excess` over the noise in standard deviations."""

    grid_hz: Array
    power: Array
    excess: Array

    def search(self, before_hz: float | None, edges_hz: tuple[float, float]) -> float | None:
        """The rate of the peak that stands clear of the noise, its rivals and the edges."""
        grid_hz, excess = self.grid_hz, self.excess
        if not excess.any():
            return None
        continues = np.abs(grid_hz - (before_hz or -1)) <= PEAK_HZ
        best = int((excess * np.where(continues, 1 / _RIVAL_SHARE, 1)).argmax())
        # A shape that does not follow the chest in a straight line has harmonics too.
        halves = self._around(grid_hz[best] / 2)
        if halves.max() > max(_TAKE_UP, _FUNDAMENTAL_SHARE * excess[best]):
            best = int(halves.argmax())
        distance_hz = np.minimum(abs(grid_hz - grid_hz[best]), abs(grid_hz - 2 * grid_hz[best]))
        rival = excess[distance_hz > 1.5 * PEAK_HZ].max(initial=0)
        needed = _STAY if continues[best] else max(_TAKE_UP, rival / _RIVAL_SHARE)
        if excess[best] <= needed or grid_hz[best] in edges_hz:
            return None
        return self._centre_hz(best)

    def hints_at(self, rate_hz: float) -> bool:
        """Whether there is enough at this rate to be worth a closer test."""
        return bool(rate_hz > self.grid_hz[2] and self._around(rate_hz).max() > _HINT)

    def near(self, pacer_hz: float) -> float | None:
        """The rate, if the highest peak lies near the pacer's rate or a harmonic of it."""
        highest = self.excess.max(initial=0)
        if highest <= 0:
            return None
        near = np.abs(self.grid_hz / pacer_hz - 1) <= PACER_TOLERANCE
        # A peak that a search would not take up is no rival.
        favoured = self.excess * np.where(near, _PACER_FAVOUR, highest >= _TAKE_UP)
        peak_hz = self._centre_hz(int((favoured if favoured.max() > 0 else self.excess).argmax()))
        rate_hz = peak_hz / min(max(1, round(peak_hz / pacer_hz)), _HIGHEST_HARMONIC)
        return rate_hz if abs(rate_hz / pacer_hz - 1) <= PACER_TOLERANCE else None

    def _around(self, rate_hz: float) -> Array:
        excess: Array = self.excess * (np.abs(self.grid_hz - rate_hz) <= 2 * STEP_HZ)
        return excess

    def _centre_hz(self, best: int) -> float:
        near = np.abs(self.grid_hz - self.grid_hz[best]) <= PEAK_HZ
        raised = np.maximum(0, self.power - np.sort(self.power)[len(self.power) // 2])
        weights = near * raised * (self.excess > 0.5 * self.excess[best])
        return float(self.grid_hz @ weights / weights.sum())


class _Kept(Struct):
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

    def __init__(self, settings: Settings, pacer_hz: float | None = None) -> None:
        self._pacer_hz = pacer_hz
        self._min_window_s = min(_MIN_WINDOW_S, telling_s(pacer_hz)) if pacer_hz else _MIN_WINDOW_S
        self._window_s = settings.resp_window_s
        low_hz, high_hz = settings.resp_band_hz
        self._grid_hz = np.arange(low_hz - 2 * STEP_HZ, high_hz + 2.5 * STEP_HZ, STEP_HZ)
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
        self._polarity = np.zeros(0)
        self._rate_hz: float | None = None

    def push(self, frame: Frame) -> None:
        """Take in the next second."""
        self._end_s = frame.second + 1
        self._beats.append(len(frame.beats))
        for beat, slope_ranges in zip(frame.beats, frame.slope_ranges, strict=True):
            before, is_usual = self._previous, self._is_usual(beat)
            self._previous = beat.time_s, is_usual
            if is_usual and before is not None:
                turns = np.exp(beat.time_s * self._angles).astype(np.complex64)
                interval_s = beat.time_s - before[0]
                self._kept.append(_Kept(beat, slope_ranges, interval_s, not before[1], turns))
        while self._kept and self._kept[0].beat.time_s < self._end_s - self._window_s:
            self._kept.popleft()

    def update(self) -> Breathing:
        """Estimate the breathing over the latest window, which the next update starts from."""
        before_hz, self._rate_hz = self._rate_hz, None
        if len(self._beats) < self._min_window_s:
            return Breathing("ecg", Withheld.for_now(self._min_window_s - len(self._beats)))
        kept, leads = self._clean_beats()
        if (
            len(kept) < _MIN_BEATS_PER_S * self._min_window_s
            or kept[-1].beat.time_s < self._end_s - _FRESH_S
        ):
            return Breathing("ecg", Withheld(Cause.UNCLEAR_BREATHING, "too few clean beats"))
        times_s = np.array([each.beat.time_s for each in kept])
        features = self._features(kept, leads)
        intervals_s = np.array([each.interval_s for each in kept])
        after_ectopic = np.array([each.after_ectopic for each in kept])
        plain = features = cleaned(features, times_s, intervals_s, after_ectopic, self._pacer_hz)
        features, t_waves = np.hsplit(features, [-min(len(leads), MAX_LEADS)])
        variances, directions = np.linalg.eigh(features.T @ features / len(kept))
        variances = np.maximum(variances, 1e-9)
        features = features @ (directions / np.sqrt(variances + _REDUNDANCY))
        features = np.hstack([features, t_waves / np.sqrt(1 + _REDUNDANCY)])
        variances = np.append(variances, np.full(t_waves.shape[1], _T_WAVE_NOVELTY))
        variances /= variances + _REDUNDANCY

        taper = np.minimum(1, np.minimum(times_s - times_s[0], times_s[-1] - times_s) / 5 + 0.15)
        turns = np.array([each.turns for each in kept])
        so_far = np.array([each.fused for each in kept])
        tapered = np.column_stack([features, so_far]) * taper[:, None]
        products = tapered.T.astype(np.float32) @ turns.view(np.float32)  # Real ones are faster.
        both = products.view(np.complex64).T.astype(np.complex128)
        spectra = both[:, :-1]
        of_qrs = slice(-t_waves.shape[1])
        peaks = self._peaks(spectra[:, of_qrs], variances[of_qrs])
        with_t_waves = self._peaks(spectra, variances)
        spectrum = Spectrum(peaks.grid_hz, np.maximum(peaks.excess, 0))
        self._rate_hz = self._rate(peaks, with_t_waves, times_s, features, both, before_hz)
        if self._rate_hz is None and len(self._beats) < _MIN_WINDOW_S:
            return Breathing("ecg", Withheld.for_now(_MIN_WINDOW_S - len(self._beats)))
        if self._rate_hz is None:
            return Breathing(
                "ecg", Withheld(Cause.UNCLEAR_BREATHING, "no clear breathing rhythm"), spectrum
            )
        mix = self._mix(both, self._rate_hz)
        mix /= (features @ mix).std() + 1e-12
        values = self._oriented(features @ mix, plain[:, : 3 * min(len(leads), MAX_LEADS)], kept)
        for each, value in zip(kept, values.tolist(), strict=True):
            each.fused = each.fused or value
        # The median of a noise's periodogram is ln 2 of its mean.
        periodogram = np.abs(spectra[: len(peaks.grid_hz)] @ mix) ** 2
        noise = median(periodogram) / (np.log(2) * (taper @ taper))
        return Breathing("ecg", self._rate_hz, spectrum, BreathingWave(times_s, values, noise))

    def _peaks(self, spectra: ComplexArray, variances: Array) -> Peaks:
        """The summed spectrum of some features, whose independent parts have these variances."""
        power = self._smoothing @ (spectra.real**2 + spectra.imag**2).sum(axis=1)
        # Beats sample the breathing, so above half their rate a peak may be a mirror image.
        count = int(np.searchsorted(self._grid_hz, sum(self._beats) / len(self._beats) / 2))
        averaged = np.hypot(1, 2 * np.sqrt(np.pi) * _SMOOTHING_HZ * len(self._beats))
        independent = variances.sum() ** 2 / (variances @ variances)
        grid_hz, power = self._grid_hz[:count], power[:count]
        return Peaks(grid_hz, power, above_noise(grid_hz, power, independent * averaged))

    def _oriented(self, values: Array, sizes: Array, kept: list[_Kept]) -> Array:
        """Keep the wave's sign by how the beats' size has gone with it since the start."""
        together = values @ sizes / len(values)
        if len(together) != len(self._polarity):
            self._polarity = np.zeros(len(together))
        if together @ self._polarity < -_CLEAR_REVERSAL * np.linalg.norm(self._polarity):
            values, together = -values, -together
            for each in kept:
                each.fused = -each.fused
        self._polarity += together
        return values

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
            t_waves = np.array([each.beat.t_wave for each in new]).take(leads, axis=1)
            rows = self._extractor.features(qrs, slope_ranges, t_waves)
            for each, row in zip(new, rows, strict=True):
                each.features = row
        return np.array([each.features for each in kept])

    def _rate(
        self,
        peaks: Peaks,
        with_t_waves: Peaks,
        times_s: Array,
        features: Array,
        both: ComplexArray,
        before_hz: float | None,
    ) -> float | None:
        """Noise seldom keeps one given phase, so a test finds what a search would miss.

        The T waves carry baseline wander too, so they take part in the tests but not in the search.
        """
        if self._pacer_hz and (rate_hz := with_t_waves.near(self._pacer_hz)):
            stays = abs((before_hz or 0) / self._pacer_hz - 1) <= PACER_TOLERANCE
            paced_rad = 2 * np.pi * self._pacer_hz * times_s
            if chance_of_no_rhythm(features, paced_rad) < _PACED_CHANCES[stays]:
                return rate_hz
        if len(self._beats) < _MIN_WINDOW_S:
            return None
        rate_hz = peaks.search(before_hz, (self._grid_hz[0], self._grid_hz[-1]))
        if rate_hz and with_t_waves.hints_at(rate_hz / 2):
            stays = abs(rate_hz / 2 - (before_hz or -1)) <= PEAK_HZ
            half_rad = unwrapped_phase(times_s, features @ self._mix(both, rate_hz), rate_hz) / 2
            if chance_of_no_rhythm(features, half_rad) < _HALF_CHANCES[stays]:
                return rate_hz / 2
        return rate_hz

    def _mix(self, both: ComplexArray, rate_hz: float) -> Array:
        """`both` holds the features' spectra, and last that of the signal given so far."""
        near = np.abs(self._grid_hz - rate_hz) <= PEAK_HZ
        spectra, given = both[near, :-1], both[near, -1]
        coupling = (spectra.conj().T @ spectra).real
        so_far = (spectra.conj().T @ given).real
        mix: Array = so_far / (np.linalg.norm(so_far) + 1e-12)
        strength = mix @ coupling @ mix
        if strength >= 0.5 * np.linalg.norm(coupling):  # which no mix can exceed
            return mix
        strengths, mixes = np.linalg.eigh(coupling)
        if strength < 0.5 * strengths[-1]:
            mix = mixes[:, -1] if mixes[:, -1] @ so_far >= 0 else -mixes[:, -1]
        return mix
