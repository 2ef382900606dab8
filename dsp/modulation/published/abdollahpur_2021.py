"""Abdollahpur et al. (2021, section 2.5): the band-pass measure.

With y the frequency trend behind a Butterworth band-pass around the breathing rate,

    size = mean |y + i Hilbert(y)|
"""

import math

import numpy as np

from dsp.core.ring import Ring
from dsp.core.signals import SLOW_FS, Array
from dsp.core.withheld import Cause, Value, Withheld
from dsp.fwaves.harmonic import quality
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
        self._state = np.zeros(4)
        self._mean_hz, self._known_s = 0.0, 0
        self._passed = np.zeros(len(_HILBERT) - 1)
        self._counts = [False] * _REACH_S
        # Per second: the envelope, whether it counts, and the two energies behind S.
        self._rows = Ring(settings.modulation_window_s, 4)
        self._totals = np.zeros(4)

    def push(self, trend_hz: Array, rate_hz: float | None, energies: Array) -> None:
        """Take a row for each second: of the 5 Hz trend, NaN where unknown, and S's energies."""
        from scipy.signal import lfilter  # Slow to import, and only an analysis needs it.

        if rate_hz is not None and rate_hz != self._rate_hz:
            self._rate_hz = rate_hz
            self._filter = coefficients(rate_hz, self._settings.bandpass_width_hz)
        trend: list[float] = []
        for second in trend_hz.tolist():
            known = [value for value in second if not math.isnan(value)]
            counts = rate_hz is not None and len(known) > SLOW_FS / 2
            if counts:
                self._known_s += 1
                memory_s = min(self._known_s, _MEAN_MEMORY_S)
                self._mean_hz += (sum(known) / len(known) - self._mean_hz) / memory_s
            trend += [hz - self._mean_hz if counts and not math.isnan(hz) else 0.0 for hz in second]
            self._counts.append(counts and self._known_s > _SETTLING_S)
        filtered, self._state = lfilter(*self._filter, trend, zi=self._state)
        passed = np.append(self._passed, filtered)
        self._passed, reach = passed[len(trend) :], len(_HILBERT) // 2
        envelope = np.hypot(passed[reach:-reach], np.convolve(passed, _HILBERT, "valid"))
        rows = np.empty((len(energies), 4))
        rows[:, 1], self._counts = self._counts[:-_REACH_S], self._counts[-_REACH_S:]
        rows[:, 0] = rows[:, 1] * envelope.reshape(-1, SLOW_FS).sum(axis=1) / SLOW_FS
        rows[:, 2:] = energies
        self._rows.append(rows)
        self._totals += rows.sum(axis=0)

    def estimate(self, *, whole: bool) -> Value:
        """The amplitude in hertz, over everything taken in or over the last window."""
        totals = self._totals if whole else self._rows.last(self._rows.capacity).sum(axis=0)
        envelope, seconds, error_energy, signal_energy = totals.tolist()
        if seconds < _MIN_SECONDS:
            settling_s = max(0, _SETTLING_S + _REACH_S - self._known_s)
            return Withheld.for_now(_MIN_SECONDS - seconds + settling_s)
        if quality(error_energy, signal_energy) <= (least := self._settings.bandpass_min_quality):
            return Withheld(Cause.UNCLEAR_FWAVES, f"f-waves unclear (S below {least:g})")
        return float(envelope / seconds)
