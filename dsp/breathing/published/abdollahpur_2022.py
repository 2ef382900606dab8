"""Abdollahpur et al. (2022, section 2.4): the slope range, and joining the leads' signals."""

from collections import deque
from typing import Protocol

import numpy as np

from dsp.breathing.estimate import WITHIN_SECOND_S, Breathing, BreathingWave
from dsp.breathing.published.abdollahpur_2021 import averaged_rate, is_peaked, welch
from dsp.breathing.published.spline import BeatSpline
from dsp.core.ring import Ring
from dsp.core.signals import SLOW_FS, Array
from dsp.core.withheld import Cause, Withheld
from dsp.frame import Frame
from dsp.settings import Settings

_MIN_WINDOW_S = 40
_MIN_KNOWN_SHARE = 0.7
_MIN_VARIANCE_SHARE = 0.05
_COMPONENT_PIECE_S = 30


class SlopeRange:
    """Each lead's steepest rise less its steepest fall in the dominant beats, at 5 Hz."""

    lag_s = 3

    def __init__(self, leads: int) -> None:
        self._spline = BeatSpline(leads)

    def push(self, frame: Frame) -> Array:
        """Five rows for the second `lag_s` before this frame; NaN where beats are lacking."""
        for beat, slope_ranges in zip(frame.beats, frame.slope_ranges, strict=True):
            if beat.dominant:
                self._spline.add(beat.time_s, slope_ranges, beat.leads)
        return self._spline.at(frame.second - self.lag_s + WITHIN_SECOND_S)


class LeadRespiration(Protocol):
    """A respiration signal for each lead."""

    lag_s: int

    def push(self, frame: Frame) -> Array:
        """Five rows for the second `lag_s` before this frame; NaN where there is no value."""


class LeadFusion:
    """The rate by peak-conditioned averaging (2021), the signal by principal components (2022)."""

    def __init__(self, per_lead: LeadRespiration, leads: int, settings: Settings) -> None:
        self._per_lead, self._settings = per_lead, settings
        self._signals = Ring(settings.resp_window_s * SLOW_FS, leads, fill=np.nan)
        self._beats: deque[int] = deque(maxlen=settings.resp_window_s)
        self._end_s = 0
        self._weights = np.zeros(leads)

    def push(self, frame: Frame) -> None:
        """Take in the next second."""
        self._signals.append(self._per_lead.push(frame))
        self._beats.append(len(frame.beats))
        self._end_s = frame.second + 1 - self._per_lead.lag_s

    def update(self) -> Breathing:
        """Estimate the breathing over the latest window, which the next update starts from."""
        wait_s = max(_MIN_WINDOW_S, self._settings.resp_piece_s) - len(self._beats)
        if wait_s > 0:
            return Breathing("ecg", Withheld.for_now(wait_s))
        signals = self._signals.last(len(self._beats) * SLOW_FS)
        known = ~np.isnan(signals)
        leads = (known.mean(axis=0) > _MIN_KNOWN_SHARE) & known[-10 * SLOW_FS :].any(axis=0)
        if not leads.any():
            return Breathing("ecg", Withheld(Cause.UNCLEAR_BREATHING, "too few clean beats"))
        mean = np.nansum(signals, axis=0) / np.maximum(1, known.sum(axis=0))
        centred = np.where(known & leads, signals - mean, 0)
        low_hz, high_hz = self._settings.resp_band_hz
        band_hz = low_hz, min(high_hz, sum(self._beats) / len(self._beats) / 2)
        rate_hz, spectrum = averaged_rate(centred, band_hz, self._settings)
        if isinstance(rate_hz, Withheld) or not self._choose_component(centred, band_hz):
            return Breathing("ecg", rate_hz, spectrum)
        rows = np.flatnonzero(known[:, leads].any(axis=1))
        times_s = self._end_s + (rows + 0.5 - len(signals)) / SLOW_FS
        return Breathing(
            "ecg", rate_hz, spectrum, BreathingWave(times_s, centred[rows] @ self._weights)
        )

    def _choose_component(self, centred: Array, band_hz: tuple[float, float]) -> bool:
        variances, directions = np.linalg.eigh(centred.T @ centred)
        directions = directions[:, variances > _MIN_VARIANCE_SHARE * variances.sum()]
        power = welch(centred @ directions, _COMPONENT_PIECE_S * SLOW_FS)
        periodic = directions[:, is_peaked(power, band_hz, self._settings.resp_peak_share)]
        if periodic.size:
            # A component's sign is arbitrary, and a flip would look like half a breath.
            largest = periodic[:, -1]
            self._weights = largest if largest @ self._weights >= 0 else -largest
        return bool(periodic.size)
