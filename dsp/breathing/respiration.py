"""Choose where the breathing comes from, and keep the estimate of it fresh."""

import numpy as np

from dsp.breathing.estimate import Breathing, RespirationEstimator
from dsp.breathing.published.abdollahpur_2021 import EcgEnvelope
from dsp.breathing.published.abdollahpur_2022 import LeadFusion, SlopeRange
from dsp.breathing.sensor import RespirationSensor
from dsp.breathing.shape import BeatShape
from dsp.core.withheld import Withheld
from dsp.frame import Frame
from dsp.settings import Settings

_BIN_HZ = 0.0005


def _from_ecg(leads: int, settings: Settings, pacer_hz: float | None) -> RespirationEstimator:
    if settings.respiration == "shape":
        return BeatShape(settings, pacer_hz)
    per_lead = SlopeRange(leads) if settings.respiration == "slope_range" else EcgEnvelope(leads)
    return LeadFusion(per_lead, leads, settings)


class Respiration:
    """The sensor while there is one and it is sound, otherwise the ECG."""

    def __init__(
        self, leads: int, settings: Settings, *, has_sensor: bool, pacer_hz: float | None = None
    ) -> None:
        self._methods: list[RespirationEstimator] = [_from_ecg(leads, settings, pacer_hz)]
        if has_sensor and settings.use_resp_sensor:
            self._methods.insert(0, RespirationSensor(settings, pacer_hz))
        self._update_s = settings.resp_update_s
        self._seconds = 0
        self._histograms = {
            "ecg": np.zeros(round(1.1 / _BIN_HZ)),
            "sensor": np.zeros(round(1.1 / _BIN_HZ)),
        }
        self.latest = self._update()

    def push(self, frame: Frame) -> Breathing | None:
        """Take in the next second. Every few seconds this gives a new estimate."""
        for method in self._methods:
            method.push(frame)
        self._seconds += 1
        if self._seconds % self._update_s:
            return None
        self.latest = self._update()
        if not isinstance(self.latest.rate_hz, Withheld):
            self._histograms[self.latest.source][round(self.latest.rate_hz / _BIN_HZ)] += 1
        return self.latest

    def overall(self) -> Breathing:
        """The median of the rates so far, and the source of most of them."""
        ecg, sensor = self._histograms["ecg"], self._histograms["sensor"]
        cumulative = (ecg + sensor).cumsum()
        if not cumulative[-1]:
            return self.latest
        rate_hz = _BIN_HZ * int(np.searchsorted(cumulative, cumulative[-1] / 2))
        return Breathing("sensor" if sensor.sum() >= ecg.sum() else "ecg", rate_hz)

    def _update(self) -> Breathing:
        for method in self._methods:
            breathing = method.update()
            if not isinstance(breathing.rate_hz, Withheld):
                break
        return breathing
