"""Chain the stages whose windows must not reach from one phase into another."""

from collections import Counter, deque
from statistics import median

import numpy as np

from dsp.atrial.rate import FibrillatoryRate
from dsp.breathing import estimate
from dsp.breathing.estimate import Breathing
from dsp.breathing.joined import JoinedLeads
from dsp.breathing.slope_range import SlopeRange
from dsp.fields import ATRIAL, Values
from dsp.frame import Frame
from dsp.heart_rate import HeartRate
from dsp.modulation.osp import SubspaceProjection
from dsp.results import Rhythm
from dsp.settings import Settings
from dsp.signals import SLOW_FS, Value, Withheld


class PhaseAnalysis:
    """Every measure of one phase, live and over the whole of it."""

    def __init__(self, leads: int, settings: Settings) -> None:
        self._heart_rate = HeartRate()
        self._fibrillatory_rate = FibrillatoryRate(settings)
        self._breathing = JoinedLeads(SlopeRange(leads), leads, settings)
        self._osp = SubspaceProjection(settings)
        self._rhythms: Counter[Rhythm] = Counter()
        self._leads: Counter[int] = Counter()
        self._waiting: deque[Frame] = deque()
        self._rates_hz: deque[float] = deque(maxlen=3600)
        self.breathing = Breathing(np.full(SLOW_FS, np.nan), Withheld("starting"), None)

    def push(self, frame: Frame, rhythm: Rhythm) -> None:
        """Take in the next second."""
        self._rhythms[rhythm] += 1
        self._leads[frame.lead] += 1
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

    def live(self) -> Values:
        """The measures over their live windows."""
        rate_hz = self.breathing.rate_hz
        return {
            "heart_rate_bpm": self._heart_rate.live(),
            **self._fibrillatory_rate.live(),
            **_breathing(rate_hz),
            "osp_hz": rate_hz if isinstance(rate_hz, Withheld) else self._osp.live(),
        }

    @property
    def rhythm(self) -> Rhythm:
        """The rhythm of most of the time in which it was known."""
        af_s, other_s = self._rhythms["af"], self._rhythms["not_af"]
        return "unknown" if not af_s + other_s else "af" if af_s >= other_s else "not_af"

    @property
    def lead(self) -> int | None:
        """The lead that was analysed for longest."""
        return max(self._leads, key=self._leads.__getitem__, default=None)

    def overall(self) -> Values:
        """The measures over the whole phase; those of the f-waves over its time in AF."""
        values: Values = {
            "heart_rate_bpm": self._heart_rate.overall(),
            **self._fibrillatory_rate.overall(),
            **_breathing(median(self._rates_hz) if self._rates_hz else self.breathing.rate_hz),
            "osp_hz": self._osp.overall(),
        }
        if self.rhythm == "af":
            return values
        reason = "rhythm not known" if self.rhythm == "unknown" else "not in AF"
        if af_s := self._rhythms["af"]:
            reason = f"in AF for only {af_s} s of {self._rhythms.total()} s"
        return values | dict.fromkeys(ATRIAL, Withheld(reason))


def _breathing(rate_hz: Value) -> Values:
    source = rate_hz if isinstance(rate_hz, Withheld) else "ecg"
    return {"resp_rate_hz": rate_hz, "resp_source": source}
