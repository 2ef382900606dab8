"""Chain the stages whose windows must not reach from one phase into another."""

from collections import Counter

from dsp.atrial.rate import FibrillatoryRate
from dsp.breathing.estimate import Breathing
from dsp.breathing.respiration import Respiration
from dsp.channels import Montage
from dsp.fields import ATRIAL, Values
from dsp.frame import Frame
from dsp.heart_rate import HeartRate
from dsp.modulation.measures import ModulationMeasures
from dsp.results import Rhythm
from dsp.settings import Settings
from dsp.signals import Withheld


class PhaseAnalysis:
    """Every measure of one phase, live and over the whole of it."""

    def __init__(self, montage: Montage, settings: Settings) -> None:
        leads, has_sensor = len(montage.names), montage.respiration_column is not None
        self._heart_rate = HeartRate()
        self._fibrillatory_rate = FibrillatoryRate(settings)
        self._respiration = Respiration(leads, settings, has_sensor=has_sensor)
        self._modulation = ModulationMeasures(leads, settings)
        self._rhythms: Counter[Rhythm] = Counter()
        self._leads: Counter[int] = Counter()
        self._slow = self._slow_measures(self.breathing, whole=False)

    @property
    def breathing(self) -> Breathing:
        """The latest estimate of the breathing."""
        return self._respiration.latest

    @property
    def rhythm(self) -> Rhythm:
        """The rhythm of most of the time in which it was known."""
        af_s, other_s = self._rhythms["af"], self._rhythms["not_af"]
        return "unknown" if not af_s + other_s else "af" if af_s >= other_s else "not_af"

    @property
    def lead(self) -> int | None:
        """The lead that was analysed for longest."""
        return max(self._leads, key=self._leads.__getitem__, default=None)

    def push(self, frame: Frame, rhythm: Rhythm) -> None:
        """Take in the next second."""
        self._rhythms[rhythm] += 1
        self._leads[frame.atrial.lead] += 1
        atrial = frame.atrial if rhythm == "af" else frame.atrial.outside_af()
        self._heart_rate.push(frame)
        self._fibrillatory_rate.push(atrial)
        breathing = self._respiration.push(frame)
        self._modulation.push(atrial, breathing)
        if breathing is not None:
            self._slow = self._slow_measures(breathing, whole=False)

    def finish(self) -> None:
        """The phase is over, so what waits for later signal must do without."""
        self._modulation.finish(self.breathing)

    def live(self) -> Values:
        """The measures over their live windows."""
        rates = self._fibrillatory_rate.live()
        return {"heart_rate_bpm": self._heart_rate.live(), **rates, **self._slow}

    def overall(self) -> Values:
        """The measures over the whole phase; those of the f-waves over its time in AF."""
        values: Values = {
            "heart_rate_bpm": self._heart_rate.overall(),
            **self._fibrillatory_rate.overall(),
            **self._slow_measures(self._respiration.overall(), whole=True),
        }
        if self.rhythm == "af":
            return values
        reason = "rhythm not known" if self.rhythm == "unknown" else "not in AF"
        if af_s := self._rhythms["af"]:
            reason = f"in AF for only {af_s} s of {self._rhythms.total()} s"
        return values | dict.fromkeys(ATRIAL, Withheld(reason))

    def _slow_measures(self, breathing: Breathing, *, whole: bool) -> Values:
        rate_hz = breathing.rate_hz
        return {
            "resp_rate_hz": rate_hz,
            "resp_source": rate_hz if isinstance(rate_hz, Withheld) else breathing.source,
            **self._modulation.measures(rate_hz, whole=whole),
        }
