"""Our estimate: demodulate the trend with the phase of breathing, and average."""

from dataclasses import dataclass

import numpy as np

from dsp.breathing.cycle import Breath
from dsp.core.ring import Ring
from dsp.core.signals import ComplexArray, Withheld
from dsp.modulation.inference import Modulation, infer
from dsp.modulation.shift import FrequencyShifts, window_gain
from dsp.results import Array

_MIN_SECONDS = 30
_MAX_FLOOR_HZ = 1.0
_NEIGHBOURS_HZ = 0.05
_MIN_NEIGHBOURS = 4

# What one second contributes. The first three are complex, as pairs.
_SCORE, _MEAN_LEAK, _MIRROR = slice(0, 2), slice(2, 4), slice(4, 6)
_GAIN, _PLAIN_SCORE, _PLAIN_GAIN, _RATE, _COUNTS = range(6, 11)
_NOTHING = np.zeros((1, 11))


def _complex(pairs: Array) -> ComplexArray:
    return np.ascontiguousarray(pairs).view(np.complex128)[..., 0]


@dataclass(frozen=True, slots=True)
class _Sum:
    """Sums over a stretch, and the variance of each component of its score."""

    totals: Array
    variance: float
    variance_error: float  # The variance squared over its degrees of freedom, which adds.

    def __add__(self, other: "_Sum") -> "_Sum":
        return _Sum(
            self.totals + other.totals,
            self.variance + other.variance,
            self.variance_error + other.variance_error,
        )

    def part(self, rows: Array) -> "_Sum":
        """Some of this stretch's rows, with their share of its noise."""
        totals = rows.sum(axis=0)
        share = totals[_COUNTS] / max(1, self.totals[_COUNTS])
        return _Sum(totals, share * self.variance, share**2 * self.variance_error)

    @property
    def score(self) -> complex:
        return complex(_centred_scores(self.totals, self.totals))


def _centred_scores(rows: Array, totals: Array) -> ComplexArray:
    """Without the mean shift, which gaps would otherwise let through."""
    mean = totals[_PLAIN_SCORE] / totals[_PLAIN_GAIN] if totals[_PLAIN_GAIN] > 0 else 0.0
    scores: ComplexArray = _complex(rows[..., _SCORE]) - mean * _complex(rows[..., _MEAN_LEAK])
    return scores


def _summed(rows: Array) -> _Sum:
    """Read the noise from the frequencies on both sides of the breathing's."""
    totals, counted = rows.sum(axis=0), np.flatnonzero(rows[:, _COUNTS])
    if len(counted) <= 2 * _MIN_NEIGHBOURS + 1 or totals[_GAIN] <= 0:
        return _Sum(0 * totals, 0.0, 0.0)
    rows = rows[counted[0] : counted[-1] + 1]
    scores = _centred_scores(rows, totals)
    spectrum = np.fft.fft(scores - scores.sum() * rows[:, _GAIN] / totals[_GAIN])
    width_hz = min(_NEIGHBOURS_HZ, 0.5 * totals[_RATE] / len(counted))
    count = max(_MIN_NEIGHBOURS, int(width_hz * len(rows)))
    neighbours = np.concatenate([spectrum[1 : count + 1], spectrum[-count:]])
    variance = float(np.vdot(neighbours, neighbours).real) / (4 * count)
    degrees = 4 * count * len(counted) / len(rows)
    return _Sum(totals, variance, variance**2 / degrees)


def _swing_gain(summed: _Sum) -> float:
    """What a large swing does to the gain.

    Its extremes lie where the score is less sensitive, so the mean sensitivity is too low for
    it. What counts is the sensitivity while the frequency moves. That is noisier than the mean,
    and is trusted only as far as the swing stands clear of the noise.
    """
    score = summed.score
    mirror = _complex(summed.totals[_MIRROR]) * score.conjugate() ** 2 / summed.totals[_PLAIN_GAIN]
    return float(np.clip(1 - mirror.real / (abs(score) ** 2 + 50 * summed.variance), 0.8, 2))


def _judge(summed: _Sum) -> Modulation | Withheld:
    seconds, gain = summed.totals[_COUNTS], summed.totals[_GAIN]
    if seconds < _MIN_SECONDS:
        return Withheld.for_now(_MIN_SECONDS - seconds)
    if gain <= 0 or summed.variance <= 0:
        return Withheld("f-waves too faint or noisy")
    gain *= _swing_gain(summed)
    degrees = summed.variance**2 / summed.variance_error
    found = infer(2 * abs(summed.score) / gain, 2 * np.sqrt(summed.variance) / gain, degrees)
    return found if found.floor_hz < _MAX_FLOOR_HZ else Withheld("f-waves too faint or noisy")


class CoherentAverage:
    """Sums the trend against one reference's phase. Unlike a band-pass, it sharpens with time.

    The lag between breathing and trend is free, as long as it is steady. The noise is read
    window by window, so a phase of any length takes the same memory.
    """

    def __init__(self, window_s: int) -> None:
        self._rows = Ring(window_s, _NOTHING.shape[1])
        self._closed = _Sum(_NOTHING[0], 0.0, 0.0)

    def push(self, shifts: FrequencyShifts, breath: Breath | None) -> None:
        """Take in the next second."""
        row = _NOTHING
        if breath is not None and shifts.sensitivity.any():
            row = np.empty_like(_NOTHING)
            turn = breath.coherence * np.exp(-1j * breath.phase_rad)
            sums = [shifts.score @ turn, shifts.sensitivity @ turn, shifts.sensitivity @ turn**2]
            sensitivity = shifts.sensitivity.sum()
            gain = sensitivity * window_gain(breath.rate_hz) * breath.coherence**2
            row[0, :_GAIN] = np.array(sums).view(np.float64)
            row[0, _GAIN:] = gain, shifts.score.sum(), sensitivity, breath.rate_hz, 1
        self._rows.append(row)
        if self._rows.end % self._rows.capacity == 0:
            self._closed += self._window()

    def seconds(self, *, whole: bool) -> float:
        """How many seconds count towards the estimate."""
        counts = self._rows.last(self._rows.capacity)[:, _COUNTS]
        if not whole:
            return float(counts.sum())
        unclosed = self._rows.end % self._rows.capacity
        return float(self._closed.totals[_COUNTS] + counts[len(counts) - unclosed :].sum())

    def estimate(self, *, whole: bool) -> Modulation | Withheld:
        """Over everything taken in, or over the last window."""
        if not whole:
            return _judge(self._window())
        unclosed = self._rows.last(self._rows.end % self._rows.capacity)
        window = self._window()
        return _judge(self._closed + window.part(unclosed) if window.variance else self._closed)

    def _window(self) -> _Sum:
        return _summed(self._rows.last(self._rows.capacity))
