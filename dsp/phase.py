"""Chain the stages whose windows must not reach from one phase into another."""

from collections import deque
from statistics import median

import numpy as np

from dsp.atrial.rate import FibrillatoryRate
from dsp.breathing import estimate
from dsp.breathing.estimate import Breathing
from dsp.breathing.joined import JoinedLeads
from dsp.breathing.slope_range import SlopeRange
from dsp.frame import Frame
from dsp.heart_rate import HeartRate
from dsp.modulation.osp import SubspaceProjection
from dsp.settings import Settings
from dsp.signals import SLOW_FS, Value, Withheld


class PhaseAnalysis:
    """Every measure of one phase, live and over the whole of it."""

    def __init__(self, leads: int, settings: Settings) -> None:
        self._heart_rate = HeartRate()
        self._fibrillatory_rate = FibrillatoryRate(settings)
        self._breathing = JoinedLeads(SlopeRange(leads), leads, settings)
        self._osp = SubspaceProjection(settings)
        self._waiting: deque[Frame] = deque()
        self._rates_hz: deque[float] = deque(maxlen=3600)
        self.breathing = Breathing(np.full(SLOW_FS, np.nan), Withheld("starting"), None)

    def push(self, frame: Frame) -> None:
        """Take in the next second."""
        self._heart_rate.push(frame)
        self._fibrillatory_rate.push(frame)
        self.breathing = self._breathing.push(frame)
        if not isinstance(self.breathing.rate_hz, Withheld):
            self._rates_hz.append(self.breathing.rate_hz)
        self._waiting.append(frame)
        if len(self._waiting) > estimate.LAG_S:
            late = self._waiting.popleft()
            trend_hz = late.frequency_hz.reshape(SLOW_FS, -1).mean(axis=1)
            self._osp.push(trend_hz, self.breathing.signal, late.error_energy, late.signal_energy)

    def live(self) -> dict[str, Value]:
        """The measures over their live windows."""
        rate_hz = self.breathing.rate_hz
        return {
            "heart_rate_bpm": self._heart_rate.live(),
            **self._fibrillatory_rate.live(),
            "resp_rate_hz": rate_hz,
            "osp_hz": rate_hz if isinstance(rate_hz, Withheld) else self._osp.live(),
        }

    def overall(self) -> dict[str, Value]:
        """The measures over the whole phase."""
        return {
            "heart_rate_bpm": self._heart_rate.overall(),
            **self._fibrillatory_rate.overall(),
            "resp_rate_hz": median(self._rates_hz) if self._rates_hz else self.breathing.rate_hz,
            "osp_hz": self._osp.overall(),
        }
