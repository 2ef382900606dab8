"""Demodulate the frequency trend with the phase of breathing, and average."""

import cmath
import math

import numpy as np
from msgspec import Struct

from dsp.breathing.cycle import Breaths
from dsp.core.ring import Ring
from dsp.core.signals import ComplexArray, Withheld
from dsp.modulation.frequency_shift import (
    LOG_MOTION,
    LOG_MUSCLE,
    MOTION,
    NOISE_WEIGHT,
    SCORE,
    SENSITIVITY,
    WEIGHT,
    FrequencyShifts,
    window_gains,
)
from dsp.modulation.inference import Modulation, infer

_MIN_SECONDS = 30
_MAX_FLOOR_HZ = 1.0
_NEIGHBOURS_HZ = 0.05
_MIN_NEIGHBOURS = 4
# Motion is measured below the f-waves and only roughly, so its correction is far from exact.
# This share of it gave 5% false alarms in simulated patients with motion in step.
_CORRECTION_ERROR = 0.65
_TOO_FAINT = Withheld("f-waves too faint or noisy")

# What one second contributes is a table. Its rows are those of FrequencyShifts, and one
# of other sums. Each field is summed plainly, times the breath's phasor, and times its square.
_PLAIN, _TURNED, _TWICE = range(3)
_POWERS = np.arange(3)
_GAIN, _RATE, _COUNT = ((..., 7, column) for column in range(3))
_COHERENT_WEIGHT, _MOTION_SQUARED, _MOTION_SCORE = ((..., 8, column) for column in range(3))
_NOTHING = np.zeros((9, 3), complex)


class NoiseInStep(Struct, frozen=True):
    """How far a noise's power swings with breathing, as a natural logarithm, and its p-value."""

    size: float
    p: float


class _Sum(Struct, frozen=True):
    """Sums over a stretch, with the motion's part taken out of the score.

    Attributes:
        variance: Of each component of the turned score.
        variance_error: The variance squared over its degrees of freedom, which adds.
        correction: What was taken out of the turned score.
    """

    totals: ComplexArray
    variance: float = 0.0
    variance_error: float = 0.0
    correction: complex = 0j

    def __add__(self, other: "_Sum") -> "_Sum":
        return _Sum(
            self.totals + other.totals,
            self.variance + other.variance,
            self.variance_error + other.variance_error,
            self.correction + other.correction,
        )

    @property
    def seconds(self) -> float:
        return float(self.totals[_COUNT].real)


def _tabulate(shifts: FrequencyShifts, breaths: Breaths, rows: ComplexArray) -> None:
    """Fill in each second's table."""
    turn = breaths.coherence[:, None] * np.exp(-1j * breaths.phase_rad)
    rows[:, :7] = shifts @ turn[..., None] ** _POWERS
    coherent, share = breaths.coherence**2, shifts[:, MOTION] / (shifts[:, WEIGHT] + 1e-300)
    rows[_GAIN] = rows[:, SENSITIVITY, _PLAIN] * window_gains(breaths.rate_hz) * coherent
    rows[_RATE], rows[_COUNT] = breaths.rate_hz, 1
    rows[_COHERENT_WEIGHT] = rows[:, WEIGHT, _PLAIN] * coherent
    rows[_MOTION_SQUARED] = np.vecdot(share, shifts[:, MOTION])
    rows[_MOTION_SCORE] = np.vecdot(share, shifts[:, SCORE])
    rows[~(breaths.known & shifts[:, WEIGHT].any(axis=1))] = 0


def _centred(rows: ComplexArray, totals: ComplexArray, field: int, weight: int) -> ComplexArray:
    """The turned sums without the field's mean, which uneven weights would let through."""
    total = totals[weight, _PLAIN].real
    mean = totals[field, _PLAIN].real / total if total > 0 else 0.0
    centred: ComplexArray = rows[..., field, _TURNED] - mean * rows[..., weight, _TURNED]
    return centred


def _fitted(turned: complex, totals: ComplexArray) -> complex:
    """What a turned sum would be had the weights been even through the breath.

    Motion takes the weight from one part of it, so this is the least-squares fit of a sinusoid.
    """
    plain, once, twice = totals[WEIGHT]
    whole = totals[_COHERENT_WEIGHT].real
    direct, mirrored = 1 - abs(once) ** 2 / plain.real / whole, (twice - once**2 / plain) / whole
    determinant = max(direct**2 - abs(mirrored) ** 2, 1e-3)
    return complex((direct * turned - mirrored * turned.conjugate()) / determinant)


def _motion_effect(totals: ComplexArray) -> float:
    """The score that a unit of motion adds. It is learnt from bursts, not from their rhythm."""
    motion, score = (complex(_centred(totals, totals, each, WEIGHT)) for each in (MOTION, SCORE))
    explained = 2 * _fitted(motion, totals).conjugate() / totals[_COHERENT_WEIGHT].real
    mean = (totals[MOTION, _PLAIN] / totals[WEIGHT, _PLAIN]).real
    spread = (totals[_MOTION_SQUARED] - mean * totals[MOTION, _PLAIN] - explained * motion).real
    together = (totals[_MOTION_SCORE] - mean * totals[SCORE, _PLAIN] - explained * score).real
    return float(together / spread) if spread > 1e-4 * totals[WEIGHT, _PLAIN].real else 0.0


def _noise(rows: ComplexArray, field: int, weight: int) -> tuple[float, float]:
    """The variance of a turned sum, and its degrees of freedom, from neighbouring frequencies."""
    totals = rows.sum(axis=0)
    turned, share = _centred(rows, totals, field, weight), rows[:, weight, _PLAIN].real
    spectrum = np.fft.fft(turned - turned.sum() * share / share.sum())
    seconds = totals[_COUNT].real
    width_hz = min(_NEIGHBOURS_HZ, 0.5 * totals[_RATE].real / seconds)
    count = max(_MIN_NEIGHBOURS, int(width_hz * len(rows)))
    neighbours = np.concatenate([spectrum[1 : count + 1], spectrum[-count:]])
    return float(np.vdot(neighbours, neighbours).real) / (4 * count), 4 * count * seconds / len(
        rows
    )


def _swing_gain(summed: _Sum, score: complex) -> float:
    """What a large swing does to the gain.

    Its extremes lie where the score is less sensitive, so the mean sensitivity is too low for
    it. What counts is the sensitivity while the frequency moves. That is noisier than the mean,
    and is trusted only as far as the swing stands clear of the noise.
    """
    sensitivity, weight = summed.totals[SENSITIVITY], summed.totals[WEIGHT]
    excess = sensitivity[_TWICE] / sensitivity[_PLAIN] - weight[_TWICE] / weight[_PLAIN]
    mirror = (excess * score.conjugate() ** 2).real
    return float(np.clip(1 - mirror / (abs(score) ** 2 + 50 * summed.variance), 0.8, 2))


class CoherentAverage:
    """Sums the trend against one reference's phase. Unlike a band-pass, it sharpens with time.

    The lag between breathing and trend is free, as long as it is steady. The noise is read
    window by window, so a phase of any length takes the same memory.

    Attributes:
        motion_effect: The score that a unit of motion added, in the last window assessed.
    """

    def __init__(self, window_s: int) -> None:
        self._rows = Ring(window_s, 2 * _NOTHING.size)
        self._closed = _Sum(_NOTHING)
        self.motion_effect = 0.0

    def push(self, shifts: FrequencyShifts, breaths: Breaths | None) -> None:
        """Take in the next seconds."""
        rows = np.zeros((len(shifts), *_NOTHING.shape), complex)
        if breaths is not None:
            _tabulate(shifts, breaths, rows)
        flat, capacity = rows.view(np.float64).reshape(len(rows), -1), self._rows.capacity
        room = capacity - self._rows.end % capacity
        self._rows.append(flat[:room])
        if room <= len(rows):
            self._closed += self._sum(capacity)
            self._rows.append(flat[room:])

    def seconds(self, *, whole: bool) -> float:
        """How many seconds count towards the estimate."""
        rows = self._rows.end % self._rows.capacity if whole else self._rows.capacity
        return float(self._last(rows)[_COUNT].real.sum()) + whole * self._closed.seconds

    def estimate(self, *, whole: bool) -> Modulation | Withheld:
        """Over everything taken in, or over the last window."""
        unclosed = self._rows.end % self._rows.capacity
        summed = self._closed + self._sum(unclosed) if whole else self._sum(self._rows.capacity)
        if summed.seconds < _MIN_SECONDS:
            return Withheld.for_now(_MIN_SECONDS - summed.seconds)
        totals = summed.totals
        if totals[SENSITIVITY, _PLAIN].real <= 0 or summed.variance <= 0:
            return _TOO_FAINT
        score = complex(_centred(totals, totals, SCORE, SENSITIVITY))
        fitted = _fitted(score, totals)
        swing_hz = 2 * fitted / (complex(totals[_GAIN]) * _swing_gain(summed, fitted))
        variance = summed.variance + abs(_CORRECTION_ERROR * summed.correction) ** 2
        deviations = math.sqrt(max((score.conjugate() * fitted).real / variance, 1e-12))
        degrees = summed.variance**2 / summed.variance_error
        lag_deg = -math.degrees(cmath.phase(swing_hz)) % 360
        found = infer(abs(swing_hz), abs(swing_hz) / deviations + 1e-12, degrees, lag_deg)
        return found if found.floor_hz < _MAX_FLOOR_HZ else _TOO_FAINT

    def noise_in_step(self, recent_s: int | None) -> tuple[NoiseInStep, NoiseInStep] | None:
        """Motion and muscle noise against the breathing, lately or in everything taken in."""
        rows = self._counted(min(recent_s or self._rows.capacity, self._rows.capacity))
        if rows is None:
            return None
        totals = recent = rows.sum(axis=0)
        if recent_s is None:
            unclosed = self._last(self._rows.end % self._rows.capacity)
            totals = self._closed.totals + unclosed.sum(axis=0)

        def tested(field: int) -> NoiseInStep:
            turned = abs(complex(_centred(totals, totals, field, NOISE_WEIGHT)))
            variance, degrees = _noise(rows, field, NOISE_WEIGHT)
            variance *= (totals[_COUNT] / recent[_COUNT]).real
            p = (1 + turned**2 / (variance + 1e-300) / degrees) ** (-degrees / 2)
            return NoiseInStep(2 * turned / totals[NOISE_WEIGHT, _PLAIN].real, p)

        return tested(LOG_MOTION), tested(LOG_MUSCLE)

    def _last(self, seconds: int) -> ComplexArray:
        return self._rows.last(seconds).view(np.complex128).reshape(-1, *_NOTHING.shape)

    def _counted(self, seconds: int) -> ComplexArray | None:
        """The last rows, without those at either end that count for nothing; None if too few."""
        rows = self._last(seconds)
        counted = np.flatnonzero(rows[_COUNT])
        if len(counted) <= 2 * _MIN_NEIGHBOURS + 1:
            return None
        return rows[counted[0] : counted[-1] + 1]

    def _sum(self, seconds: int) -> _Sum:
        """The last so many seconds, with their share of the whole window's noise."""
        rows = self._counted(self._rows.capacity)
        if rows is None or rows[:, SENSITIVITY, _PLAIN].sum().real <= 0:
            return _Sum(_NOTHING)
        self.motion_effect = _motion_effect(rows.sum(axis=0))
        rows, totals = rows.copy(), self._last(seconds).sum(axis=0)
        for each in (rows, totals):
            each[..., SCORE, :] -= self.motion_effect * each[..., MOTION, :]
        variance, degrees = _noise(rows, SCORE, SENSITIVITY)
        variance *= (totals[_COUNT] / rows[_COUNT].sum()).real
        correction = self.motion_effect * complex(_centred(totals, totals, MOTION, WEIGHT))
        return _Sum(totals, variance, variance**2 / degrees, correction)
