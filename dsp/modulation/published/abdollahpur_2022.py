"""Abdollahpur et al. (2022, section 2.5): orthogonal subspace projection.

With x the frequency trend less its mean, and the columns of V the respiration signal's delays,

    y = V (VᵀV)⁻¹ Vᵀ x,    size = √(2 mean y²)
"""

import numpy as np

from dsp.core.ring import Ring
from dsp.core.signals import SLOW_FS, Array
from dsp.core.withheld import Cause, Value, Withheld
from dsp.fwaves.harmonic import quality
from dsp.settings import Settings

_ASSESS_S = 5
_MIN_KNOWN_SHARE = 0.6
# The delayed copies are nearly dependent. Directions this much weaker are rounding error.
_RANK_TOLERANCE = 1e-11


class SubspaceProjection:
    """The size of the part of the trend that the respiration signal and its delays explain.

    Each second's products are kept, so no window is ever multiplied out again.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        delays = settings.osp_delays
        self._earlier = np.full(delays, np.nan)
        self._products = Ring(settings.osp_window_s, (delays + 3) ** 2)
        self._energies = Ring(settings.osp_window_s, 2)
        self._total, self._windows = 0.0, 0
        self._value: Value = Withheld.for_now(settings.osp_window_s)

    def push(self, trend_hz: Array, respiration: Array, energies: Array) -> None:
        """Take a few seconds, with a row for each.

        Both signals are at 5 Hz, and NaN where unknown. The energies are those behind S.
        """
        delays, signal = len(self._earlier), np.append(self._earlier, respiration)
        self._earlier = signal[respiration.size :]
        rows = np.ones((trend_hz.size, delays + 3))
        rows[:, 1] = trend_hz.ravel()
        rows[:, 2:] = signal[np.arange(len(rows))[:, None] + np.arange(delays + 1)]
        rows[np.isnan(rows.sum(axis=1))] = 0
        seconds = rows.reshape(len(trend_hz), SLOW_FS, -1)
        self._products.append((seconds.swapaxes(1, 2) @ seconds).reshape(len(seconds), -1))
        self._energies.append(energies)
        if self._products.end % _ASSESS_S < len(seconds):
            self._value = self._assess()
            if not isinstance(self._value, Withheld):
                self._total, self._windows = self._total + self._value, self._windows + 1

    def forget_window(self) -> None:
        """Start the window afresh, because the respiration signal is now another one."""
        self._products.edit(self._products.end - self._products.capacity, self._products.end)[:] = 0

    def estimate(self, *, whole: bool) -> Value:
        """The amplitude in hertz: the mean over every valid window, or the last window's."""
        return self._total / self._windows if whole and self._windows else self._value

    def _assess(self) -> Value:
        window_s, least = self._settings.osp_window_s, self._settings.min_quality
        sums = (np.ones(window_s) @ self._products.last(window_s)).reshape(
            len(self._earlier) + 3, -1
        )
        count = sums[0, 0]
        lacking_s = max(
            _MIN_KNOWN_SHARE * window_s - count / SLOW_FS, window_s - self._products.end
        )
        if lacking_s > 0:
            return Withheld.for_now(lacking_s)
        if quality(*self._energies.last(window_s).sum(axis=0)) <= least:
            return Withheld(Cause.UNCLEAR_FWAVES, f"f-waves unclear (S below {least:g})")
        centred = sums[1:, 1:] - np.outer(sums[0, 1:], sums[0, 1:]) / count
        powers, directions = np.linalg.eigh(centred[1:, 1:])
        kept = powers > max(_RANK_TOLERANCE * powers[-1], 0)
        explained = ((centred[0, 1:] @ directions[:, kept]) ** 2 / powers[kept]).sum()
        return float(np.sqrt(2 * explained / count))
