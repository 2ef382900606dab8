"""Demodulate the shift scores with the phase of breathing, and read the noise beside it.

The frequency is f₀ + Re(A exp(iφ)), where φ is the phase of breathing and A is wanted. With the
score s, sensitivity g, weight w, motion u and gain H of frequency_shift.py, the model is

    s = g Re(H A exp(iφ)) + g δ₀ + β u + noise

The phase is known with the coherence κ, and z = κ exp(−iφ). Every sum runs over the windows.

1. Motion.  β is the regression of s / w on u / w, weighted by w. A constant and the breath's own
   sinusoid are in it too, so β is learnt from the bursts and not from their rhythm. From here
   on, s stands for s − β u.
2. Demodulation.  S = Σ s z − (Σ s / Σ g) Σ g z.  The second term takes out the offset δ₀.
3. Least squares.  Motion takes the weight from one part of the breath. With W = Σ w κ²,
       a = 1 − |Σ w z|² / (W Σ w),   b = (Σ w z² − (Σ w z)² / Σ w) / W,
       Ŝ = (a S − b S*) / (a² − |b|²)    is what S would be under even weights.
4. Noise.  V is the variance of each component of S. It is half the mean power of the same sum
   Sₖ at the neighbouring frequencies, of which each has kept the share qₖ of its noise:
       V = Σ |Sₖ|² / (2 Σ qₖ),   ν = 2 Σ qₖ degrees of freedom.   See `_noise`.
5. Depth.  A deep modulation has its extremes where the score is less sensitive. What counts is
   the sensitivity while the frequency moves, which is L times the mean one:
       L = 1 − Re((Σ g z² / Σ g − Σ w z² / Σ w) Ŝ*²) / (|Ŝ|² + 50 V),   kept within 0.8 to 2.
   The term 50 V leaves L at 1 unless the modulation stands well clear of the noise.
6. Amplitude.  A = 2 Ŝ / (L Σ g κ² H).
7. Its noise.  The correction C = β (Σ u z − (Σ u / Σ w) Σ w z) is rough, so it adds to V:
       |A|² / σ² = Re(S* Ŝ) / (V + (0.65 |C|)²).

A phase longer than the window has β and V for each window, and its remainder takes those of the
last window. The V add, and ν is Satterthwaite's: (Σ V)² / Σ (V² / ν).

inference.py turns |A|², σ² and ν into the size, the p-value and the interval.
"""

import cmath
import math
from typing import Any, NamedTuple

import numpy as np
from msgspec import Struct

from dsp.breathing.cycle import Breaths
from dsp.core.ring import Ring
from dsp.core.signals import ComplexArray
from dsp.core.withheld import Cause, Withheld
from dsp.modulation.artefact import Artefact, NoiseInStep
from dsp.modulation.breath_cycle import BreathCycle
from dsp.modulation.frequency_shift import Scores, window_gain
from dsp.modulation.inference import Modulation
from dsp.modulation.precision import Precision

_MIN_SECONDS = 30
_MAX_FLOOR_HZ = 1.0
_NEIGHBOURS_HZ = 0.05
_MIN_NEIGHBOURS = 4
# Motion is measured below the f-waves and only roughly, so its correction is far from exact.
# This share of it gave 5% false alarms in simulated patients with motion in step.
_CORRECTION_ERROR = 0.65
_DEPTH_DOUBT = 50
_DEPTH_GAINS = (0.8, 2.0)
_TOO_FAINT = Withheld(Cause.UNCLEAR_FWAVES, "f-waves too faint or noisy")


class _Series(NamedTuple):
    """Σ x, Σ x z and Σ x z² for one series x."""

    plain: Any
    z: Any
    zz: Any

    def centred(self, weight: "_Series") -> Any:
        """Σ x z without the mean of x, which uneven weights would let through."""
        total = np.sum(weight.plain).real
        return self.z - weight.z * (np.sum(self.plain).real / total if total > 0 else 0.0)


class _Sums(NamedTuple):
    """The sums of the equations. Each is one number, or an array with one for each second."""

    score: _Series
    sensitivity: _Series
    weight: _Series
    motion: _Series
    noise_weight: _Series
    log_motion: _Series
    log_muscle: _Series
    motion_exposure: _Series
    muscle_exposure: _Series
    seconds: Any
    rate_hz: Any
    gain: Any  # Σ g κ² H
    coherent_weight: Any  # W
    motion_motion: Any  # Σ u² / w
    motion_score: Any  # Σ u s / w

    @classmethod
    def of(cls, scores: Scores, breaths: Breaths, gain: ComplexArray) -> "_Sums":
        z = breaths.coherence[:, None] * np.exp(-1j * breaths.phase_rad)
        by_power = np.moveaxis(np.vecdot(np.array(scores)[:, :, None], z[:, None] ** _POWERS), 2, 1)
        s, g, w, u, w0, log_motion, log_muscle, to_motion, to_muscle = map(_Series._make, by_power)
        coherent, share = breaths.coherence**2, scores.motion / (scores.weight + 1e-300)
        return cls(
            *(s, g, w, u, w0, log_motion, log_muscle, to_motion, to_muscle),
            seconds=np.ones(len(z)),
            rate_hz=breaths.rate_hz,
            gain=g.plain * coherent * gain,
            coherent_weight=w.plain * coherent,
            motion_motion=np.vecdot(share, scores.motion),
            motion_score=np.vecdot(share, scores.score),
        )

    def packed(self) -> ComplexArray:
        """As an array that can be stored and added up, with a row for each second."""
        return np.vstack(self).T

    @classmethod
    def unpacked(cls, rows: ComplexArray) -> "_Sums":
        columns = iter(rows.T)
        series = [_Series(next(columns), next(columns), next(columns)) for _ in Scores._fields]
        return cls._make([*series, *columns])

    def without_motion(self, effect: float) -> "_Sums":
        return self._replace(score=_Series(*np.array(self.score) - effect * np.array(self.motion)))


_POWERS = np.arange(len(_Series._fields))[:, None]
_WIDTH = len(_Sums._fields) + len(Scores._fields) * (len(_Series._fields) - 1)


class _Stretch(Struct, frozen=True):
    """Steps 1 and 4 for a stretch, in a form that adds up.

    Attributes:
        totals: The packed sums, with the motion taken out of the score.
        variance: V.
        variance_error: V² / ν.
        correction: C.
    """

    totals: ComplexArray
    variance: float = 0.0
    variance_error: float = 0.0
    correction: complex = 0j

    @property
    def doubt(self) -> float:
        """V with the doubt in the correction, as in step 7."""
        return self.variance + abs(_CORRECTION_ERROR * self.correction) ** 2

    @property
    def degrees(self) -> float:
        """ν."""
        return self.variance**2 / self.variance_error

    def __add__(self, other: "_Stretch") -> "_Stretch":
        return _Stretch(
            self.totals + other.totals,
            self.variance + other.variance,
            self.variance_error + other.variance_error,
            self.correction + other.correction,
        )


_NOTHING = _Stretch(np.zeros(_WIDTH, complex))


def _motion_effect(sums: _Sums) -> float:
    """β, of step 1."""
    w, u, s = sums.weight, sums.motion, sums.score
    mean = (u.plain / w.plain).real
    in_step = 2 * _least_squares(u.centred(w), sums).conjugate() / sums.coherent_weight.real
    spread = (sums.motion_motion - mean * u.plain - in_step * u.centred(w)).real
    together = (sums.motion_score - mean * s.plain - in_step * s.centred(w)).real
    return float(together / spread) if spread > 1e-4 * w.plain.real else 0.0


def _unevenness(sums: _Sums) -> tuple[float, complex]:
    """a and b, of step 3, each over a² − |b|²."""
    w, coherent = sums.weight, sums.coherent_weight.real
    a = 1 - abs(w.z) ** 2 / w.plain.real / coherent
    b = (w.zz - w.z**2 / w.plain) / coherent
    determinant = max(a**2 - abs(b) ** 2, 1e-3)
    return float(a / determinant), complex(b / determinant)


def _least_squares(demodulated: complex, sums: _Sums) -> complex:
    """Ŝ, of step 3."""
    a, b = _unevenness(sums)
    return complex(a * demodulated - b * demodulated.conjugate())


def _noise(series: _Series, weight: _Series, by_second: _Sums) -> tuple[float, float]:
    """V and ν, of step 4.

    The neighbours are the frequencies k / T away from the breathing's, in a stretch of T seconds.
    They reach 0.05 Hz or half the breathing rate, and are at least four on each side. Taking out
    the mean and the modulation also takes a share of a neighbour's noise, if it lies near 0 Hz or
    if the stretch has gaps. So each counts only for the share that it keeps,

        qₖ = 1 − |Σ g z exp(−2πikt/T) / Σ g|² − |Σ g exp(−2πikt/T) / Σ g|²

    and gaps also limit ν to the usable share of the stretch. `weight` stands for g.
    """
    span_s, seconds, w = len(series.z), by_second.seconds.sum().real, weight.plain.real
    width_hz = min(_NEIGHBOURS_HZ, 0.5 * by_second.rate_hz.sum().real / seconds)
    count = max(_MIN_NEIGHBOURS, int(width_hz * span_s))
    demodulated = series.centred(weight)
    rest = demodulated - demodulated.sum() * w / w.sum()
    spectra = np.fft.fft([rest, weight.z / w.sum(), w / w.sum()])[:, np.r_[1 : count + 1, -count:0]]
    power, lost_to_mean, lost_to_modulation = np.square(np.abs(spectra)).sum(axis=1)
    kept = max(1.0, 2 * count - lost_to_mean - lost_to_modulation)
    return float(power / (2 * kept)), float(2 * min(kept, 2 * count * seconds / span_s))


def _depth_gain(sums: _Sums, fitted: complex, variance: float) -> float:
    """L, of step 5."""
    g, w = sums.sensitivity, sums.weight
    at_extremes = ((g.zz / g.plain - w.zz / w.plain) * fitted.conjugate() ** 2).real
    gain = 1 - at_extremes / (abs(fitted) ** 2 + _DEPTH_DOUBT * variance)
    return float(np.clip(gain, *_DEPTH_GAINS))


class Demodulator:
    """Sums the scores against one reference. Unlike a band-pass, it sharpens with time.

    The lag between breathing and frequency is free, as long as it is steady. The motion and the
    noise are read window by window, so a phase of any length takes the same memory.
    """

    def __init__(self, window_s: int) -> None:
        self._window = Ring(window_s, _WIDTH, dtype=complex)
        self._closed = _NOTHING
        self._cycle = BreathCycle()
        self._span_s = 0  # since the first seconds that counted

    def push(self, scores: Scores, breaths: Breaths | None) -> None:
        """Take in the next seconds."""
        rows: ComplexArray = np.zeros((len(scores.score), _WIDTH), complex)
        if breaths is not None:
            counts = breaths.known & scores.weight.any(axis=1)
            gain = window_gain(breaths.rate_hz)
            rows[counts] = _Sums.of(scores, breaths, gain).packed()[counts]
            self._cycle.push(scores, breaths, gain, counts)
        if self._span_s or rows.any():
            self._span_s += len(rows)
        room = self._window.capacity - self._open_s
        self._window.append(rows[:room])
        if room <= len(rows):
            self._closed += self._stretch(self._window.capacity)
            self._window.append(rows[room:])

    def seconds(self, *, whole: bool) -> float:
        """How many seconds count towards the estimate."""
        return float(_Sums.unpacked(self._totals(whole)).seconds.real)

    def estimate(self, *, whole: bool) -> Modulation | Withheld:
        """Over everything taken in, or over the last window."""
        if isinstance(stretch := self._measurable(whole), Withheld):
            return stretch
        sums = _Sums.unpacked(stretch.totals)
        demodulated = complex(sums.score.centred(sums.sensitivity))
        fitted = _least_squares(demodulated, sums)
        amplitude_hz = 2 * fitted / complex(_depth_gain(sums, fitted, stretch.variance) * sums.gain)
        over_noise = max((demodulated.conjugate() * fitted).real / stretch.doubt, 1e-12)
        found = Modulation(
            power_hz2=abs(amplitude_hz) ** 2,
            noise_hz2=abs(amplitude_hz) ** 2 / over_noise + 1e-24,
            degrees=stretch.degrees,
            lag_deg=-math.degrees(cmath.phase(amplitude_hz)) % 360,
        )
        return found if found.floor_hz < _MAX_FLOOR_HZ else _TOO_FAINT

    def precision(self, *, whole: bool) -> Precision | None:
        """The noise of `estimate`, found without the amplitude, as precision.py explains."""
        if isinstance(stretch := self._measurable(whole), Withheld):
            return None
        sums = _Sums.unpacked(stretch.totals)
        a, b = _unevenness(sums)
        noise_hz2 = 4 * stretch.doubt * (a + abs(b)) / float(abs(sums.gain)) ** 2
        span_s = self._span_s if whole else min(self._span_s, self._window.capacity)
        return Precision(noise_hz2, stretch.degrees, span_s)

    def artefact(self, recent_s: int | None) -> Artefact | None:
        """How motion and muscle noise follow the breathing, lately or overall."""
        rows = self._counted(min(recent_s or self._window.capacity, self._window.capacity))
        if rows is None:
            return None
        by_second = _Sums.unpacked(rows)
        sums = _Sums.unpacked(rows.sum(axis=0) if recent_s else self._totals(whole=True))
        weight = float(sums.noise_weight.plain.real)
        scale = (2 / (weight * (sums.coherent_weight / sums.weight.plain).real)) ** 2

        def tested(total: _Series, series: _Series, exposure: _Series) -> NoiseInStep:
            variance, degrees = _noise(series, by_second.noise_weight, by_second)
            variance *= (sums.seconds / by_second.seconds.sum()).real
            power = abs(total.centred(sums.noise_weight)) ** 2
            depth = Modulation(scale * power, scale * variance + 1e-300, degrees)
            return NoiseInStep(depth, float(exposure.plain.real) / weight)

        return Artefact(
            tested(sums.log_motion, by_second.log_motion, sums.motion_exposure),
            tested(sums.log_muscle, by_second.log_muscle, sums.muscle_exposure),
        )

    def over_a_breath(self) -> dict[str, list[float]]:
        """The summary's fields for the mean frequency over one breath."""
        rows = self._counted(self._window.capacity)
        effect = 0.0 if rows is None else _motion_effect(_Sums.unpacked(rows.sum(axis=0)))
        return self._cycle.fields(effect)

    @property
    def _open_s(self) -> int:
        """The seconds since the last window was closed."""
        return self._window.end % self._window.capacity

    def _measurable(self, whole: bool) -> _Stretch | Withheld:
        """Everything taken in, or the last window, if it holds enough for an estimate."""
        stretch = self._stretch(self._open_s if whole else self._window.capacity)
        stretch += self._closed if whole else _NOTHING
        sums = _Sums.unpacked(stretch.totals)
        if sums.seconds.real < _MIN_SECONDS:
            return Withheld.for_now(_MIN_SECONDS - sums.seconds.real)
        return _TOO_FAINT if sums.sensitivity.plain.real <= 0 or stretch.variance <= 0 else stretch

    def _totals(self, whole: bool) -> ComplexArray:
        rows = self._window.last(self._open_s if whole else self._window.capacity)
        totals: ComplexArray = rows.sum(axis=0) + whole * self._closed.totals
        return totals

    def _counted(self, seconds: int) -> ComplexArray | None:
        """The last rows, without those at either end that count for nothing; None if too few."""
        rows: Any = self._window.last(seconds)
        counted = np.flatnonzero(_Sums.unpacked(rows).seconds)
        enough = len(counted) > 2 * _MIN_NEIGHBOURS + 1
        return rows[counted[0] : counted[-1] + 1] if enough else None

    def _stretch(self, seconds: int) -> _Stretch:
        """The last so many seconds, with the whole window's β and their share of its noise."""
        rows = self._counted(self._window.capacity)
        if rows is None or (window := _Sums.unpacked(rows.sum(axis=0))).sensitivity.plain.real <= 0:
            return _NOTHING
        effect = _motion_effect(window)
        by_second = _Sums.unpacked(rows).without_motion(effect)
        variance, degrees = _noise(by_second.score, by_second.sensitivity, by_second)
        last: Any = self._window.last(seconds).sum(axis=0)
        sums = _Sums.unpacked(last).without_motion(effect)
        variance *= float((sums.seconds / window.seconds).real)
        correction = effect * complex(sums.motion.centred(sums.weight))
        return _Stretch(np.hstack(sums), variance, variance**2 / degrees, correction)
