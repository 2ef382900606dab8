"""Respiration from a belt, an impedance channel or any other measured waveform."""

import numpy as np

from dsp.breathing.estimate import Breathing, BreathingWave, telling_s
from dsp.core.ring import Ring
from dsp.core.signals import SLOW_FS, Array, Samples, median, peak_frequency
from dsp.core.withheld import Cause, Withheld
from dsp.frame import Frame
from dsp.results import Spectrum
from dsp.settings import Settings

_MIN_WINDOW_S = 25
_RATE_WINDOW_S = 40
_FRESH_S = 8
_FFT_SIZE = 1024
_FREQUENCY_HZ: Array = np.linspace(0, SLOW_FS / 2, _FFT_SIZE // 2 + 1)
# The share of the power that must lie near the peak: to trust the sensor, and to go on doing so.
_TAKE_UP, _STAY = 0.55, 0.4
# A change is a step if it is this many times as fast as the brisk part of a breath.
_STEP = 4


def five_a_second(column: Samples) -> Array:
    """The means of the fifths of one second of a channel; NaN where a fifth is all missing."""
    known = ~np.isnan(column)
    starts = np.arange(SLOW_FS) * len(column) // SLOW_FS
    counts = np.add.reduceat(known.astype(float), starts)
    sums = np.add.reduceat(np.where(known, column, 0), starts, dtype=np.float64)
    return np.where(counts > 0, sums / np.maximum(counts, 1), np.nan)


def _without_steps(values: Array) -> Array:
    """A belt that slips moves far faster than any breath. Take those moves out."""
    changes = np.diff(values, prepend=values[0])
    brisk = np.sort(np.abs(changes))[int(0.9 * len(changes))]
    steps = np.abs(changes) > _STEP * brisk
    if not brisk or not steps.any():
        return values
    steps = np.convolve(steps, np.ones(3), "same") > 0
    breath = np.interp(np.arange(len(changes)), np.flatnonzero(~steps), changes[~steps])
    level: Array = np.cumsum(changes - breath)
    return values - level


class RespirationSensor:
    """Trusts the channel while it is present, still moving, and mostly one rhythm."""

    def __init__(self, settings: Settings, pacer_hz: float | None = None) -> None:
        self._min_window_s = min(_MIN_WINDOW_S, telling_s(pacer_hz)) if pacer_hz else _MIN_WINDOW_S
        self._band = np.flatnonzero(
            (settings.resp_band_hz[0] <= _FREQUENCY_HZ)
            & (settings.resp_band_hz[1] >= _FREQUENCY_HZ)
        )
        self._values = Ring(settings.resp_window_s * SLOW_FS, fill=np.nan)
        self._end_s = 0
        self._sound = False

    def push(self, frame: Frame) -> None:
        """Take in the next second."""
        self._values.append(frame.sensor)
        self._end_s = frame.second + 1

    def update(self) -> Breathing:
        """Estimate the breathing over the latest window, which the next update starts from."""
        was_sound, self._sound = self._sound, False
        values = self._values.last(min(self._values.end, self._values.capacity))
        if len(values) < self._min_window_s * SLOW_FS:
            return Breathing("sensor", Withheld.for_now(self._min_window_s - len(values) / SLOW_FS))
        rows = np.flatnonzero(~np.isnan(values))
        latest, fresh = (
            rows[rows >= len(values) - s * SLOW_FS] for s in (_RATE_WINDOW_S, _FRESH_S)
        )
        if len(latest) < 0.8 * self._min_window_s * SLOW_FS or len(fresh) < _FRESH_S * SLOW_FS / 2:
            return Breathing("sensor", Withheld(Cause.SENSOR_FAULT, "the breathing sensor is off"))
        if np.ptp(values[fresh]) <= 0.05 * np.std(values[latest]):
            return Breathing("sensor", Withheld(Cause.SENSOR_FAULT, "the breathing sensor is flat"))

        values = values.copy()
        values[rows] = _without_steps(values[rows])
        filled = np.interp(np.arange(latest[0], latest[-1] + 1), latest, values[latest])
        ramp = np.linspace(-1, 1, len(filled))
        filled -= filled.mean() + ramp * (ramp @ filled) / (ramp @ ramp)
        limit = 3 * median(np.abs(filled))
        power = np.abs(np.fft.rfft(np.clip(filled, -limit, limit) * (1 - ramp**2), _FFT_SIZE)) ** 2
        best = int(self._band[power[self._band].argmax()])
        rate_hz = peak_frequency(_FREQUENCY_HZ, power, best)
        near = np.abs(_FREQUENCY_HZ - rate_hz) <= max(0.04, 0.25 * rate_hz)
        share = power[near].sum() / (power[self._band[0] // 2 :].sum() + 1e-300)
        spectrum = Spectrum(_FREQUENCY_HZ[self._band], power[self._band])
        is_peak = power[best] >= max(power[best - 1], power[best + 1])
        self._sound = bool(is_peak and share > (_STAY if was_sound else _TAKE_UP))
        if not self._sound:
            return Breathing(
                "sensor",
                Withheld(Cause.UNCLEAR_BREATHING, "no clear rhythm in the breathing sensor"),
                spectrum,
            )
        times_s = self._end_s + (rows + 0.5 - len(values)) / SLOW_FS
        return Breathing("sensor", rate_hz, spectrum, BreathingWave(times_s, values[rows]))
