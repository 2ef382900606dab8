"""Orthogonal subspace projection (2022, section 2.5)."""

import math

import numpy as np

from dsp.atrial.harmonic import quality
from dsp.core.ring import Ring
from dsp.core.signals import SLOW_FS, Value, Withheld
from dsp.results import Array
from dsp.settings import Settings

_ASSESS_S = 5
_MIN_KNOWN_SHARE = 0.6
# The delayed copies are nearly dependent. Directions this much weaker are rounding error.
_RANK_TOLERANCE = 1e-11


class SubspaceProjection:
    """The size of the part of the trend that the respiration signal and its delays explain.

    Each second adds its products to a sliding sum, so no window is ever multiplied out again.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        delays = settings.osp_delays
        self._respiration = Ring(delays + SLOW_FS, fill=np.nan)
        self._delayed = np.arange(SLOW_FS)[:, None] + np.arange(delays + 1)
        self._rows = np.ones((SLOW_FS, delays + 3))
        self._products = Ring(settings.osp_window_s, delays + 3, delays + 3)
        self._energies = Ring(settings.osp_window_s, 2)
        self._sum = np.zeros((delays + 3, delays + 3))
        self._total, self._windows = 0.0, 0
        self._value: Value = Withheld.for_now(settings.osp_window_s)

    def push(
        self, trend_hz: Array, respiration: Array, error_energy: float, signal_energy: float
    ) -> None:
        """Take one second of both 5 Hz signals, NaN where unknown, and the energies behind S."""
        self._respiration.append(respiration)
        delayed = self._respiration.last(self._respiration.capacity)[self._delayed]
        rows = self._rows
        rows[:, 1], rows[:, 2:] = trend_hz, delayed
        products = rows.T @ rows
        if math.isnan(products[0].sum()):
            rows = rows[~np.isnan(rows.sum(axis=1))]
            products = rows.T @ rows
        window_s = self._settings.osp_window_s
        self._sum += products - self._products.last(window_s)[0]
        self._products.append(products[None])
        self._energies.append(np.array([[error_energy, signal_energy]]))
        if self._products.end % window_s == 0:  # Sheds the rounding that a running sum gathers.
            self._sum = self._products.last(window_s).sum(axis=0)
        if self._products.end % _ASSESS_S == 0:
            self._value = self._assess()
            if not isinstance(self._value, Withheld):
                self._total, self._windows = self._total + self._value, self._windows + 1

    def forget_window(self) -> None:
        """Start the window afresh, because the respiration signal is now another one."""
        self._products.edit(self._products.end - self._products.capacity, self._products.end)[:] = 0
        self._sum[:] = 0

    def estimate(self, *, whole: bool) -> Value:
        """The amplitude in hertz: the mean over every valid window, or the last window's."""
        return self._total / self._windows if whole and self._windows else self._value

    def _assess(self) -> Value:
        window_s, least = self._settings.osp_window_s, self._settings.min_quality
        count = self._sum[0, 0]
        lacking_s = max(
            _MIN_KNOWN_SHARE * window_s - count / SLOW_FS, window_s - self._products.end
        )
        if lacking_s > 0:
            return Withheld.for_now(lacking_s)
        if quality(*self._energies.last(window_s).sum(axis=0)) <= least:
            return Withheld(f"f-waves unclear (S below {least:g})")
        centred = self._sum[1:, 1:] - np.outer(self._sum[0, 1:], self._sum[0, 1:]) / count
        powers, directions = np.linalg.eigh(centred[1:, 1:])
        kept = powers > max(_RANK_TOLERANCE * powers[-1], 0)
        explained = ((centred[0, 1:] @ directions[:, kept]) ** 2 / powers[kept]).sum()
        return float(np.sqrt(2 * explained / count))
