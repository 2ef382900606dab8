"""The band-pass measure (2021, section 2.5)."""

import math

import numpy as np

from dsp.atrial.harmonic import quality
from dsp.core.filters import Fir
from dsp.core.ring import Ring
from dsp.core.signals import SLOW_FS, Value, Withheld
from dsp.results import Array
from dsp.settings import Settings

_REACH_S = 12
_LAGS = np.arange(-_REACH_S * SLOW_FS, _REACH_S * SLOW_FS + 1)
_HILBERT = 2 * (_LAGS % 2) / (np.pi * np.where(_LAGS, _LAGS, 1)) * np.kaiser(len(_LAGS), 3.5)
_SETTLING_S = 20
_MIN_SECONDS = 20
_MEAN_MEMORY_S = 60


def coefficients(rate_hz: float, width_hz: float) -> tuple[list[float], list[float]]:
    """The fourth-order Butterworth band-pass of the paper's equations 7 to 9."""
    k = 1 / math.tan(math.pi * width_hz / SLOW_FS)
    w = math.cos(2 * math.pi * rate_hz / SLOW_FS) / math.cos(math.pi * width_hz / SLOW_FS)
    root = math.sqrt(2)
    feedback = [
        k**2 + root * k + 1,
        -2 * k * (2 * k + root) * w,
        4 * k**2 * w**2 + 2 * (k**2 - 1),
        2 * k * (root - 2 * k) * w,
        k**2 - root * k + 1,
    ]
    return [b / feedback[0] for b in (1, 0, -2, 0, 1)], [a / feedback[0] for a in feedback]


class BandPass:
    """The mean envelope of the trend within a narrow band that follows the breathing rate."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._rate_hz: float | None = None
        self._filter = coefficients(0.2, settings.bandpass_width_hz)
        self._state = [0.0] * 5
        self._mean_hz, self._known_s = 0.0, 0
        self._hilbert = Fir(_HILBERT, SLOW_FS, 1)
        self._passed = Ring((_REACH_S + 1) * SLOW_FS)
        self._counts = Ring(_REACH_S + 1)
        # Per second: the envelope, whether it counts, and the two energies behind S.
        self._rows = Ring(settings.modulation_window_s, 4)
        self._totals = np.zeros(4)

    def push(
        self, trend_hz: Array, rate_hz: float | None, error_energy: float, signal_energy: float
    ) -> None:
        """Take one second of the 5 Hz trend, NaN where unknown, and the energies behind S."""
        known = [value for value in trend_hz.tolist() if value == value]
        counts = rate_hz is not None and len(known) > SLOW_FS / 2
        if rate_hz is not None and rate_hz != self._rate_hz:
            self._rate_hz = rate_hz
            self._filter = coefficients(rate_hz, self._settings.bandpass_width_hz)
        swing = np.zeros(SLOW_FS)
        if counts:
            self._known_s += 1
            memory_s = min(self._known_s, _MEAN_MEMORY_S)
            self._mean_hz += (sum(known) / len(known) - self._mean_hz) / memory_s
            swing = np.where(np.isnan(trend_hz), 0, trend_hz - self._mean_hz)
        passed = np.array([self._next(value) for value in swing.tolist()])
        self._passed.append(passed)
        self._counts.append(np.array([counts and self._known_s > _SETTLING_S], float))
        quadrature = self._hilbert.push(passed[:, None])[:, 0]
        envelope = np.hypot(self._passed.last(self._passed.capacity)[:SLOW_FS], quadrature)
        weight = self._counts.last(self._counts.capacity)[0]
        row = np.array([[weight * envelope.sum() / SLOW_FS, weight, error_energy, signal_energy]])
        self._rows.append(row)
        self._totals += row[0]

    def _next(self, value: float) -> float:
        """One step of the transposed direct form. A library call costs more than five of these."""
        (forward, feedback), state = self._filter, self._state
        output = forward[0] * value + state[0]
        for n in range(4):
            state[n] = state[n + 1] + forward[n + 1] * value - feedback[n + 1] * output
        return output

    def estimate(self, *, whole: bool) -> Value:
        """The amplitude in hertz, over everything taken in or over the last window."""
        totals = self._totals if whole else self._rows.last(self._rows.capacity).sum(axis=0)
        envelope, seconds, error_energy, signal_energy = totals.tolist()
        if seconds < _MIN_SECONDS:
            settling_s = max(0, _SETTLING_S + _REACH_S - self._known_s)
            return Withheld.for_now(_MIN_SECONDS - seconds + settling_s)
        if quality(error_energy, signal_energy) <= (least := self._settings.bandpass_min_quality):
            return Withheld(f"f-waves unclear (S below {least:g})")
        return float(envelope / seconds)
