"""Join per-lead respiration signals as the papers do."""

from collections import deque
from typing import Protocol

import numpy as np

from dsp.breathing.estimate import Breathing
from dsp.breathing.peak_conditioned import averaged_rate, is_peaked, welch
from dsp.frame import Frame
from dsp.results import Array, Spectrum
from dsp.ring import Ring
from dsp.settings import Settings
from dsp.signals import SLOW_FS, Value, Withheld

_MIN_WINDOW_S = 36
_MIN_KNOWN_SHARE = 0.7
_MIN_VARIANCE_SHARE = 0.05
_COMPONENT_PIECE_S = 30


class PerLead(Protocol):
    """A respiration signal for each lead."""

    def push(self, frame: Frame) -> Array:
        """Five rows for the second `LAG_S` before this frame; NaN where there is no value."""


class JoinedLeads:
    """The rate by peak-conditioned averaging (2021), the signal by principal components (2022)."""

    def __init__(self, per_lead: PerLead, leads: int, settings: Settings) -> None:
        self._per_lead, self._settings = per_lead, settings
        self._signals = Ring(settings.resp_window_s * SLOW_FS, leads, fill=np.nan)
        self._beats: deque[int] = deque(maxlen=settings.resp_window_s)
        self._seconds = 0
        self._mean = np.zeros(leads)
        self._weights = np.zeros(leads)
        self._has_component = False
        self._rate_hz: Value = Withheld.for_now(_MIN_WINDOW_S)
        self._spectrum: Spectrum | None = None

    def push(self, frame: Frame) -> Breathing:
        """Take in the next second."""
        rows = self._per_lead.push(frame)
        self._signals.append(rows)
        self._beats.append(len(frame.beats))
        self._seconds += 1
        wait_s = max(_MIN_WINDOW_S, self._settings.resp_piece_s) - self._seconds
        if wait_s > 0:
            self._rate_hz = Withheld.for_now(wait_s)
        elif wait_s % self._settings.resp_update_s == 0:
            self._update()
        used = self._weights != 0
        signal = (rows - self._mean)[:, used] @ self._weights[used]
        known = signal if self._has_component else np.full(SLOW_FS, np.nan)
        return Breathing(known, self._rate_hz, self._spectrum)

    def _update(self) -> None:
        signals = self._signals.last(min(self._signals.end, self._signals.capacity))
        known = ~np.isnan(signals)
        leads = (known.mean(axis=0) > _MIN_KNOWN_SHARE) & known[-10 * SLOW_FS :].any(axis=0)
        if not leads.any():
            self._rate_hz, self._spectrum = Withheld("too few clean beats"), None
            self._has_component = False
            return
        self._mean = np.nansum(signals, axis=0) / np.maximum(1, known.sum(axis=0))
        centred = np.where(known & leads, signals - self._mean, 0)
        low_hz, high_hz = self._settings.resp_band_hz
        band_hz = low_hz, min(high_hz, sum(self._beats) / len(self._beats) / 2)
        self._rate_hz, self._spectrum = averaged_rate(centred, band_hz, self._settings)
        self._choose_component(centred, band_hz)

    def _choose_component(self, centred: Array, band_hz: tuple[float, float]) -> None:
        variances, directions = np.linalg.eigh(centred.T @ centred)
        directions = directions[:, variances > _MIN_VARIANCE_SHARE * variances.sum()]
        power = welch(centred @ directions, _COMPONENT_PIECE_S * SLOW_FS)
        periodic = directions[:, is_peaked(power, band_hz, self._settings.resp_peak_share)]
        self._has_component = bool(periodic.size)
        if self._has_component:
            largest = periodic[:, -1] * centred.any(axis=0)
            # A component's sign is arbitrary, and a flip would look like half a breath.
            self._weights = largest if largest @ self._weights >= 0 else -largest
