"""Subtract the harmonics of the mains that sampling has folded into the ECG's band.

With no anti-alias filter, 120 Hz shows at 5 Hz in 125 samples a second. A notch there would take
the f-waves too. But the harmonics keep step with the grid, and the heart does not, so each lead is
fitted over the last two minutes with

    hum(t) = size(t) Σ_k Re c_k exp(i (2π g_k t + k φ(t))),

where g_k is the folded frequency of harmonic k, and size and φ come from `MainsTracker`. The fit
is by least squares on slopes, weighted to leave out the QRS complexes. A harmonic is subtracted
only while c_k stands well above its standard error.

If no line outside the band gives φ, hum shows only as one pure tone close to g_k. f-waves are far
broader, and the lines of flutter or of a paced rhythm have an overtone or keep step with the beats.
Such a tone could not be subtracted without the f-waves beside it, so it is only pointed out.
"""

from collections import deque

import numpy as np
from msgspec import Struct
from scipy.ndimage import uniform_filter1d

from dsp.core.signals import ECG_FS, Array, ComplexArray, Leads, Mask
from dsp.core.withheld import Cause, Withheld
from dsp.ecg.mains import MAINS_HZ, Grid, folded_hz

_PASSED_HZ = (1.5, 45.0)  # by the filters before this stage
_HIGHEST_ORDER = 13
_QRS_ROWS = round(0.12 * ECG_FS)
_SMALLEST_UV = 2.0

_MEMORY_S = 120
_RECENT_S = (8, 24)  # A large change shows soon, and a small one later.
_RIDGE = 0.005  # Two harmonics can fold to one frequency.
# A squared amplitude over its variance, which noise exceeds with a chance of exp(-this).
_TO_SUBTRACT, _TO_KEEP, _TO_FORGET = 12.0, 4.0, 12.0

_LONE_ORDERS = (2, 3)  # A higher harmonic does not come without these.
_FWAVE_BAND_HZ = (3.0, 13.0)
_LONE_MEMORY_S, _LONE_FIRST_S, _LONE_EVERY_S = 96, 24, 4
_OFFSETS_HZ = np.fft.fftfreq(128)
_FARTHEST_HZ = 0.12  # from g_k, for a grid and a clock that are both off
_LINE_BINS, _FLANK_BINS = 13, 25
# The power in a line over that in the higher of its flanks.
_LONE_TO_APPEAR, _LONE_TO_STAY, _CARDIAC = 10.0, 4.0, 4.0


class Harmonic(Struct, frozen=True):
    """A harmonic of the mains, and the frequency to which it folds, negative if mirrored."""

    mains_hz: int
    order: int
    folded_hz: float

    def __str__(self) -> str:
        hz = self.order * self.mains_hz
        return f"{hz} Hz mains hum, which this sampling rate folds to {abs(self.folded_hz):.3g} Hz"


class Hum(Struct, frozen=True):
    """What is known of the hum in one second.

    Attributes:
        mains_hz: 50 or 60 while the hum is strong, otherwise None.
        subtracted: The folded harmonics that were taken out.
        suspected: By lead, a folded harmonic that seems to be there and cannot be taken out.
    """

    mains_hz: int | None = None
    subtracted: tuple[Harmonic, ...] = ()
    suspected: dict[int, Harmonic] = {}

    def spoiling(self, lead: int) -> Withheld | None:
        """Why this lead's f-waves cannot be measured, if hum is in the way."""
        if lead not in self.suspected:
            return None
        advice = "turn off the device's mains filter, or sample faster"
        return Withheld(Cause.MAINS_HUM, f"a steady tone may be {self.suspected[lead]}; {advice}")


class FoldedHumCanceller:
    """Takes the folded harmonics out of ECG at 200 Hz, with no delay. Other ECG is not touched."""

    def __init__(self, fs: float, leads: int) -> None:
        self._leads = leads
        harmonics = [
            Harmonic(mains_hz, order, folded_hz(order * mains_hz, fs))
            for mains_hz in MAINS_HZ
            for order in range(1, _HIGHEST_ORDER + 1)
        ]
        self._harmonics = [each for each in harmonics if _lies_in(each, _PASSED_HZ)]
        self._lone = [
            _LoneTone(each, leads)
            for each in harmonics
            if each.order in _LONE_ORDERS and _lies_in(each, _FWAVE_BAND_HZ)
        ]
        self._locked: _LockedHarmonics | None = None
        self._seconds = 0

    def push(self, ecg: Leads, grid: Grid | None) -> tuple[Leads, Hum]:
        """The second without folded hum, given the mains in the newest second of raw ECG."""
        middle_s, self._seconds = self._seconds + 0.5, self._seconds + 1
        if grid is None or not grid.age_s:
            folding = [each for each in self._harmonics if grid and each.mains_hz == grid.mains_hz]
            self._locked = _LockedHarmonics(folding, self._leads) if folding else None
        subtracted: tuple[Harmonic, ...] = ()
        if grid and self._locked:
            ecg, subtracted = self._locked.subtract(ecg, grid, middle_s)
        suspected: dict[int, Harmonic] = {}
        for tone in self._lone:
            if tone.harmonic in subtracted:
                tone.forget()
            else:
                suspected |= dict.fromkeys(np.flatnonzero(tone.watch(ecg)).tolist(), tone.harmonic)
        return ecg, Hum(grid.mains_hz if grid and grid.is_strong else None, subtracted, suspected)


def _lies_in(harmonic: Harmonic, band_hz: tuple[float, float]) -> bool:
    return band_hz[0] < abs(harmonic.folded_hz) < band_hz[1]


def _times_s(ecg: Leads) -> Array:
    return (ecg.start + np.arange(len(ecg.values))) / ECG_FS


def _quiet_weights(slopes: Array, ecg: Leads) -> Array:
    """From 1 where a lead is still, to 0 in its QRS complexes and wherever it is unusable."""
    power = uniform_filter1d(slopes * slopes, _QRS_ROWS, axis=0)
    usual = np.sort(power, axis=0)[len(power) // 2] + 0.01
    weights: Array = ecg.usable[1:] / (1 + (power / (2 * usual)) ** 2)
    return weights


class _LockedHarmonics:
    """The fit of the harmonics to the grid's phase. Each lead has its own normal equations."""

    def __init__(self, harmonics: list[Harmonic], leads: int) -> None:
        self._harmonics = harmonics
        self._hz, self._orders = np.array([(each.folded_hz, each.order) for each in harmonics]).T
        terms = 2 * len(harmonics)  # a cosine and a sine of each
        self._gram = np.zeros((leads, _MEMORY_S, terms, terms))
        self._moments = np.zeros((leads, _MEMORY_S, terms))
        self._amplitudes = np.zeros((leads, terms))
        self._is_clear = np.zeros((leads, len(harmonics)), bool)

    def subtract(
        self, ecg: Leads, grid: Grid, middle_s: float
    ) -> tuple[Leads, tuple[Harmonic, ...]]:
        times_s = _times_s(ecg)
        phase = grid.phase + grid.drift * (times_s - middle_s)
        turns = np.outer(2 * np.pi * times_s, self._hz) + np.outer(phase, self._orders)
        waves = (grid.size * np.exp(1j * turns)).view(float)
        # Scaled so that the slope of every wave is as large as the wave.
        gains = np.repeat(2 * np.sin(np.pi * abs(self._hz) / ECG_FS), 2)
        basis, slopes = np.diff(waves, axis=0) / gains, np.diff(ecg.values, axis=0)
        weights = _quiet_weights(slopes - basis @ (self._amplitudes * gains).T, ecg)
        weighted, slot = weights.T[:, None] * basis.T, grid.age_s % _MEMORY_S
        self._gram[:, slot] = weighted @ basis
        self._moments[:, slot] = (weights * slopes).T @ basis
        if grid.age_s >= _RECENT_S[0]:
            self._fit(gains, grid.size, (slot - np.arange(_MEMORY_S, dtype=float)) % _MEMORY_S)
        found = np.flatnonzero(self._is_clear.any(axis=0))
        if found.size:
            ecg = Leads(
                ecg.start, ecg.values - ecg.usable * (waves @ self._amplitudes.T), ecg.usable
            )
        return ecg, tuple(self._harmonics[each] for each in found)

    def _fit(self, gains: Array, size: float, ages_s: Array) -> None:
        amplitudes, pulls = self._solve(gains)
        for recent_s in _RECENT_S:
            is_old = ages_s >= recent_s
            stale = np.outer(_has_changed(pulls[:, ~is_old], pulls[:, is_old]), is_old)
            if stale.any():
                self._gram[stale], self._moments[stale] = 0, 0
                amplitudes, pulls = self._solve(gains)
        least = np.where(self._is_clear, _TO_KEEP, _TO_SUBTRACT) * _power(pulls).sum(axis=1)
        self._is_clear = (_power(amplitudes) > least) & (size * abs(amplitudes) > _SMALLEST_UV)
        self._amplitudes = (amplitudes * self._is_clear).view(float)

    def _solve(self, gains: Array) -> tuple[ComplexArray, ComplexArray]:
        """Each lead's complex amplitudes, and how far each second pulls at them."""
        gram = self._gram.sum(axis=1)
        ridge = _RIDGE * gram[:, :2, :2].trace(axis1=1, axis2=2) / 2 + 1e-9
        inverse = np.linalg.inv(gram + ridge[:, None, None] * np.eye(len(gains)))
        fitted = self._moments.sum(axis=1)[:, None] @ inverse
        misfit = self._moments - np.einsum("lsij,lj->lsi", self._gram, fitted[:, 0])
        return (fitted[:, 0] / gains).view(complex), (misfit @ inverse / gains).view(complex)


def _has_changed(recent: ComplexArray, older: ComplexArray) -> Mask:
    """The leads whose last seconds all pull one way, so that the older ones would mislead."""
    older_s = np.count_nonzero(older.any(axis=2), axis=1)[:, None]
    scatter = np.maximum(recent.var(axis=1), older.var(axis=1) * older.shape[1] / (older_s + 1e-9))
    stands_out = recent.shape[1] * _power(recent.mean(axis=1)) > _TO_FORGET * scatter
    changed: Mask = np.logical_or.reduce(stands_out & (older_s > _RECENT_S[0]), axis=1)
    return changed


def _power(phasors: ComplexArray) -> Array:
    power: Array = phasors.real**2 + phasors.imag**2
    return power


class _LoneTone:
    """Watches one folded frequency through the spectrum of its amplitude in each second."""

    def __init__(self, harmonic: Harmonic, leads: int) -> None:
        self.harmonic = harmonic
        self._hz = abs(harmonic.folded_hz) * np.array([1, 2])
        self._phasors: deque[ComplexArray] = deque(maxlen=_LONE_MEMORY_S)
        self._seconds = 0
        self._shows = np.zeros(leads, bool)

    def forget(self) -> None:
        self._phasors.clear()
        self._shows[:] = False

    def watch(self, ecg: Leads) -> Mask:
        """The leads that show the tone."""
        waves = np.exp(-2j * np.pi * np.outer(self._hz, _times_s(ecg)[1:]))
        slopes = np.diff(ecg.values, axis=0)
        weights = _quiet_weights(slopes, ecg)
        tone, overtone = waves @ (weights * slopes)
        beats = waves[0] @ (weights - weights.mean(axis=0))
        self._phasors.append(np.array([tone, overtone, beats]))
        self._seconds += 1
        if len(self._phasors) >= _LONE_FIRST_S and not self._seconds % _LONE_EVERY_S:
            self._shows = self._find()
        return self._shows

    def _find(self) -> Mask:
        phasors = np.array(self._phasors)
        window = np.hanning(len(phasors) + 2)[1:-1, None, None] ** 0.5
        power = _power(np.fft.fft(phasors * window, len(_OFFSETS_HZ), axis=0))
        line = uniform_filter1d(power, _LINE_BINS, axis=0, mode="wrap")
        flank = uniform_filter1d(power, _FLANK_BINS, axis=0, mode="wrap")
        flanks = np.maximum(*(np.roll(flank, way * _FLANK_BINS, axis=0) for way in (-1, 1)))
        tone, overtone, beats = (line / (flanks + 1e-9)).swapaxes(0, 1)
        at = int(np.argmax(tone.max(axis=1) * (abs(_OFFSETS_HZ) < _FARTHEST_HZ)))
        is_cardiac = max(overtone[2 * at % len(overtone)].max(), beats[at].max()) > _CARDIAC
        shows: Mask = tone[at] > np.where(self._shows, _LONE_TO_STAY, _LONE_TO_APPEAR)
        return shows & (not is_cardiac)
