"""Whether a lead has f-waves at all, and where their spectrum peaks.

What the beats leave behind can pass for f-waves in two ways. It falls with frequency, so behind a
high-pass it makes a hump near 4 Hz. And it repeats with the beats, so in a regular rhythm it peaks
at each harmonic of the heart rate. True f-waves ignore the beats, and rise above the spectrum on
both sides. So the evidence is read from the residual before any high-pass, less its mean at each
distance from a beat. With D the mean spectrum of that signal's slope over n seconds,

    contrast(f) = D(f ± 0.25) / √(D(f − 2.5 to f − 1.25) D(f + 1.25 to f + 2.75))

where each D is a mean over that band. The geometric mean takes out a falling background.
A peak is evidence of f-waves if

    contrast > 1.8 + 6.5 / √n

The first term is what the beats still leave, and the second what chance adds to a short stretch.
"""

import math
from collections import deque
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from dsp.core.signals import FWAVE_FS, Array, Mask, peak_frequency
from dsp.core.withheld import Cause, Withheld
from dsp.ecg.channels import standard_lead

_WINDOW = 2 * FWAVE_FS
_STEP_HZ = 0.125
_GRID_HZ: Array = np.arange(0.25, 15.01, _STEP_HZ, dtype=np.float64)
_WAVES = np.hanning(_WINDOW + 2)[1:-1, None] * np.exp(
    -2j * np.pi * np.outer(np.arange(_WINDOW), _GRID_HZ) / FWAVE_FS
)
_SLOPE_GAIN = np.sin(np.pi * _GRID_HZ / FWAVE_FS) ** 2
_ABOVE_DRIFT = (_GRID_HZ > 3).astype(float)
_LEFT_BY_BEATS, _LEFT_BY_CHANCE = 1.8, 6.5
_TO_STAY = 2.0
_MIN_SECONDS = 6
_MEMORY_S = 40
# A second peak competes if it has this contrast, and this share of the main peak's power.
_RIVAL_CONTRAST, _RIVAL_SHARE = 1.6, 0.4
_SAME_PEAK_HZ = 0.75

# A sample is placed by the next beat where a P wave may lie, and otherwise by the last one.
_BEFORE_BEAT_S, _AFTER_BEAT_S, _FURTHEST_S = 0.32, 0.6, 0.8
_PLACES_PER_S = 100
_PLACES = round(_FURTHEST_S * _PLACES_PER_S) + 1
_LOCKED_DOUBT, _LOCKED_MEMORY = 3, 60  # in samples at one place


def _band_means(low_hz: float, high_hz: float) -> Array:
    distance_hz = _GRID_HZ[:, None] - _GRID_HZ
    inside = (low_hz <= distance_hz) & (distance_hz <= high_hz)
    means: Array = inside / np.maximum(inside.sum(axis=0), 1)
    return means


_CENTRE, _BELOW, _ABOVE = (
    _band_means(-0.25, 0.25),
    _band_means(-2.5, -1.25),
    _band_means(1.25, 2.75),
)


class Piece(NamedTuple):
    """The spectrum of 2 s, scaled to `seconds` in all. That is 1, or less if some is unusable."""

    power: Array
    seconds: Any


class Peak(NamedTuple):
    """A peak of the spectrum. `power` is what it has beyond its flanks."""

    frequency_hz: float
    contrast: float
    power: float


def _contrast(spectra: Array, band_hz: tuple[float, float]) -> Array:
    """At each frequency of the band; 0 outside it. A peak may lie just below the band."""
    flanks = np.sqrt((spectra @ _BELOW) * (spectra @ _ABOVE)) + 1e-12
    sought = (band_hz[0] - 0.25 <= _GRID_HZ) & (band_hz[1] >= _GRID_HZ)
    contrast: Array = sought * (spectra @ _CENTRE) / flanks
    return contrast


def _needed(seconds: Any) -> Any:
    """The contrast that is evidence of f-waves."""
    by_chance = _LEFT_BY_CHANCE / np.sqrt(np.maximum(seconds, _MIN_SECONDS))
    return np.where(seconds < _MIN_SECONDS, np.inf, _LEFT_BY_BEATS + by_chance)


def _peaks(spectrum: Array, contrast: Array, least: float) -> list[Peak]:
    """Those with at least this contrast, the strongest first. So a harmonic comes second."""
    padded, power = np.pad(contrast, 1), spectrum / _SLOPE_GAIN
    is_peak = (contrast >= least) & (contrast >= padded[:-2]) & (contrast >= padded[2:])
    peaks = []
    for row in np.flatnonzero(is_peak & (contrast > 0)).tolist():
        # The contrast leans towards the lower flank, so the power's own summit is taken, if any.
        summit = row - 4 + int(power[row - 4 : row + 5].argmax())
        at = (power, summit) if abs(summit - row) < 4 else (contrast, row)
        excess = power[row] * (1 - 1 / contrast[row])
        peaks.append(Peak(peak_frequency(_GRID_HZ, *at), float(contrast[row]), float(excess)))
    return sorted(peaks, key=lambda peak: -peak.power)


# Another electrode position will not help a patient who has no AF.
NO_FWAVES_NOR_AF = Withheld(
    Cause.NO_FWAVES, "no f-waves stand out, and the rhythm does not look like AF"
)


def no_fwaves(names: Sequence[str], lead: int, elsewhere: Iterable[int] = ()) -> Withheld:
    """Why nothing is measured in this lead, and what to try. `elsewhere` are leads with f-waves."""
    if better := [names[each] for each in elsewhere if each != lead]:
        advice = f"lead {better[0]}"
    else:
        has_v1 = "V1" in map(standard_lead, names)
        advice = "another electrode position" if has_v1 else "V1 or another electrode position"
    return Withheld(Cause.NO_FWAVES, f"no f-waves stand out in {names[lead]}; try {advice}")


class _BeatLocked:
    """The running mean of a signal at each distance from a beat."""

    def __init__(self, leads: int) -> None:
        self._beats_s: deque[float] = deque(maxlen=16)
        self._mean = np.zeros((2 * _PLACES, leads))
        self._counts = np.zeros(self._mean.shape)

    def remove(self, start: int, values: Array, usable: Mask, beats_s: Iterable[float]) -> Array:
        """The second that begins at sample `start`, less that mean; 0 where it is not usable."""
        self._beats_s.extend(beats_s)
        known_s = np.array([-np.inf, *sorted(self._beats_s), np.inf])
        times_s = (start + np.arange(FWAVE_FS)) / FWAVE_FS
        after = known_s.searchsorted(times_s)
        to_next_s, since_s = known_s[after] - times_s, times_s - known_s[after - 1]
        by_next = (to_next_s < _BEFORE_BEAT_S) | (since_s > _AFTER_BEAT_S)
        distance_s = np.minimum(np.where(by_next, to_next_s, since_s), _FURTHEST_S)
        places = np.rint(distance_s * _PLACES_PER_S).astype(int) + _PLACES * by_next
        free: Array = (values - self._mean[places]) * usable
        self._counts[places] = np.minimum(self._counts[places] + usable, _LOCKED_MEMORY)
        self._mean[places] += free / (self._counts[places] + _LOCKED_DOUBT)
        return free


class RunningEvidence:
    """Each lead's spectrum, with a fading memory. Each piece counts alike, however large it is.

    Attributes:
        contrast: Each lead's highest.
        has_fwaves: The leads that have passed the test, and have not lost their peak since.
    """

    def __init__(self, leads: int, band_hz: tuple[float, float]) -> None:
        self._band_hz, self._locked = band_hz, _BeatLocked(leads)
        self._earlier, self._earlier_share = np.zeros((FWAVE_FS, leads)), np.zeros(leads)
        self._spectra, self._seconds = np.zeros((leads, len(_GRID_HZ))), np.zeros(leads)
        self._contrasts = np.zeros(self._spectra.shape)
        self.contrast: Array = np.zeros(leads)
        self.has_fwaves: Mask = np.zeros(leads, bool)

    def push(self, start: int, slope: Array, usable: Mask, beats_s: Iterable[float]) -> Piece:
        """Take the next second of the residual's slope, and the beats that have become known."""
        free, share = self._locked.remove(start, slope, usable, beats_s), usable.mean(axis=0)
        parts = np.concatenate([self._earlier, free]).T @ _WAVES.view(np.float64)
        power, seconds = np.square(np.abs(parts.view(complex))), share * self._earlier_share
        power *= (seconds / (power @ _ABOVE_DRIFT + 1e-9))[:, None]
        self._earlier, self._earlier_share = free, share

        self._spectra = self._spectra * (1 - 1 / _MEMORY_S) + power
        self._seconds = self._seconds * (1 - 1 / _MEMORY_S) + seconds
        self._contrasts = _contrast(self._spectra, self._band_hz)
        self.contrast = self._contrasts.max(axis=1)
        self.has_fwaves = self.contrast > np.where(
            self.has_fwaves, _TO_STAY, _needed(self._seconds)
        )
        return Piece(power, seconds)

    def peak_hz(self, lead: int) -> float:
        """The lead's main peak, whether or not it is evidence."""
        least = min(_TO_STAY, self.contrast[lead])
        peaks = _peaks(self._spectra[lead], self._contrasts[lead], least)
        return peaks[0].frequency_hz if peaks else sum(self._band_hz) / 2

    def wait_s(self, lead: int) -> int:
        """How much more signal it takes until a lack of evidence means something."""
        return max(0, math.ceil(2 * _MIN_SECONDS - self._seconds[lead]))


class PhaseEvidence:
    """The analysed lead's spectrum over a whole phase, which a few chance peaks cannot sway."""

    def __init__(self, band_hz: tuple[float, float]) -> None:
        self._band_hz = band_hz
        self._spectrum, self._seconds = np.zeros(len(_GRID_HZ)), 0.0

    def push(self, piece: Piece) -> None:
        """Take in the next second."""
        self._spectrum += piece.power
        self._seconds += piece.seconds

    @property
    def is_lacking(self) -> bool:
        """Whether there has been signal enough to judge, and it shows no f-waves."""
        highest = _contrast(self._spectrum, self._band_hz).max()
        return bool(self._seconds >= _MIN_SECONDS and highest <= _needed(self._seconds))

    def rivals_hz(self, rate_hz: float) -> list[float]:
        """The peaks that compete with this rate."""
        contrast = _contrast(self._spectrum, self._band_hz)
        peaks = _peaks(self._spectrum, contrast, _RIVAL_CONTRAST)
        return [
            hz
            for hz, _, power in peaks
            if power >= _RIVAL_SHARE * peaks[0].power
            and min(abs(hz - rate_hz), abs(hz - 2 * rate_hz)) > _SAME_PEAK_HZ
        ]
