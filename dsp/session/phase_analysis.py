"""Chain the stages whose windows must not reach from one phase into another."""

from collections import Counter
from typing import Any

import numpy as np

from dsp.breathing.estimate import Breathing
from dsp.breathing.pacer import Pacer, PacerCheck
from dsp.breathing.respiration import Respiration
from dsp.core.deferred import DeferredWork
from dsp.core.withheld import Cause, Value, Values, Withheld
from dsp.ecg.channels import Montage
from dsp.frame import Frame
from dsp.fwaves.evidence import NO_FWAVES_NOR_AF, no_fwaves
from dsp.fwaves.rate import FibrillatoryRate
from dsp.fwaves.tracker import AtrialActivity
from dsp.modulation.measures import ModulationMeasures
from dsp.modulation.precision import Precision
from dsp.protocol import Position
from dsp.results import Rhythm, Spectrum
from dsp.rhythm.classifier import NOT_IN_AF, prevailing
from dsp.rhythm.flutter import IN_FLUTTER, FlutterTally, unless_followed
from dsp.rhythm.heart_rate import HeartRate
from dsp.session.withholding import ATRIAL, OF_A_PHASE, OF_FWAVES
from dsp.settings import Settings

_NO_PACER: bool | Withheld = Withheld(Cause.NOT_APPLICABLE, "no pacer in this phase")
_RHYTHM_UNKNOWN = Withheld(Cause.RHYTHM_UNKNOWN, "rhythm not known")
NO_SIGNAL = "no signal"
_MOST_IN_HUM = 0.2  # of a phase
_HAS_FWAVES, _TOO_FAINT = "f-waves", "f-waves too faint"


def _spent_on(frame: Frame, rhythm: Rhythm, flutter_hz: Value) -> str:
    atrial = frame.atrial
    if not frame.ecg_usable:
        return NO_SIGNAL if frame.second else "rhythm not known"  # Filters settle at first.
    if rhythm != "af":
        if not isinstance(flutter_hz, Withheld):
            return "in flutter"
        return "not in AF" if rhythm == "not_af" else "rhythm not known"
    if np.count_nonzero(atrial.usable[:, atrial.lead]) < len(atrial.usable) / 2:
        return "noise or unusual beats"
    if frame.in_hum:
        return "mains hum"
    return _TOO_FAINT if atrial.peak_hz is None else _HAS_FWAVES


class PhaseAnalysis:
    """Every measure of one phase, live and over the whole of it.

    Attributes:
        precision: That of the modulation, where a floor is awaited or a phase is yet to start.
            It changes only with `push`, whenever the deferred work is done.
    """

    def __init__(
        self,
        montage: Montage,
        settings: Settings,
        position: Position,
        pacer: Pacer | None,
        deferred: DeferredWork,
    ) -> None:
        leads, has_sensor = len(montage.names), montage.has_sensor
        self._heart_rate = HeartRate()
        self._fibrillatory_rate = FibrillatoryRate(settings)
        self._names, self._in_phase = montage.names, position.phase is not None
        phase, pacer_hz = position.phase, pacer.rate_hz if pacer else None
        self._pacer = PacerCheck(pacer, position.start_s) if pacer else None
        self._respiration = Respiration(leads, settings, has_sensor=has_sensor, pacer_hz=pacer_hz)
        self._modulation = ModulationMeasures(leads, settings, self._pacer)
        self._deferred, self._known_af = deferred, settings.known_af
        self._spent: Counter[str] = Counter()
        self._rhythms: Counter[Rhythm] = Counter()
        self._flutter = FlutterTally()
        self._in_hum: Counter[Withheld] = Counter()
        self._leads: Counter[int] = Counter()
        self._slow = self._slow_measures(self.breathing, live=True)
        self._needs_precision = position.awaits_floor or bool(position.upcoming and not phase)
        self.precision: Precision | None = None
        self._next_precision: Precision | None = None

    @property
    def breathing(self) -> Breathing:
        """The latest estimate of the breathing."""
        return self._respiration.latest

    @property
    def rhythm(self) -> Rhythm:
        """The rhythm of most of the time in which it was known."""
        return prevailing(self._rhythms["af"], self._rhythms["not_af"], self._rhythms["unknown"])

    @property
    def _taken_as_af(self) -> bool:
        return self._known_af or self.rhythm == "af"

    @property
    def _has_grounds(self) -> bool:
        return self._taken_as_af and not self._not_fwaves

    @property
    def _not_fwaves(self) -> Withheld | None:
        """Why what was measured may be something else: hum, a harmonic of flutter, or noise."""
        if self._in_hum.total() > _MOST_IN_HUM * self._rhythms.total():
            return self._in_hum.most_common(1)[0][0]
        evidence = self._fibrillatory_rate.evidence
        lacking = no_fwaves(self._names, self._lead) if evidence.is_lacking else None
        if isinstance(flutter_hz := self._flutter_hz, Withheld):
            return NO_FWAVES_NOR_AF if lacking and self.rhythm == "not_af" else lacking
        return unless_followed(flutter_hz, lacking or self._fibrillatory_rate.overall()["afr_hz"])

    @property
    def _flutter_hz(self) -> Value:
        known_s = max(self._rhythms["af"] + self._rhythms["not_af"], self._rhythms.total() // 3)
        return self._flutter.overall(known_s)

    @property
    def _lead(self) -> int:
        return max(self._leads, key=self._leads.__getitem__, default=0)

    @property
    def modulation_spectrum(self) -> Spectrum | None:
        """The modulation spectrum of the whole phase, if it has one."""
        spectrum = self._modulation.spectrum
        return None if isinstance(spectrum, Withheld) or not self._has_grounds else spectrum

    @property
    def seconds(self) -> dict[str, int]:
        """How many seconds count towards the modulation, and why the others do not."""
        spent = self._spent.copy()
        if self._fibrillatory_rate.evidence.is_lacking:
            spent[_TOO_FAINT] += spent.pop(_HAS_FWAVES, 0)
        fwaves_s = spent.pop(_HAS_FWAVES, 0)
        usable_s = min(fwaves_s, self._modulation.paired_s)
        spent["no clear breathing"] = fwaves_s - usable_s
        return {"usable": usable_s, **+spent}

    def push(self, frame: Frame, rhythm: Rhythm, flutter_hz: Value) -> None:
        """Take in the next second."""
        self._deferred.run()
        self.precision = self._next_precision
        self._rhythms[rhythm] += 1
        self._flutter.push(flutter_hz)
        if frame.in_hum:
            self._in_hum[frame.in_hum] += 1
        self._leads[frame.atrial.lead] += 1
        taken_as: Rhythm = "af" if self._known_af else rhythm
        self._spent[_spent_on(frame, taken_as, flutter_hz)] += 1
        atrial = frame.atrial if taken_as == "af" else frame.atrial.outside_af()
        self._heart_rate.push(frame)
        self._fibrillatory_rate.push(atrial)
        self._deferred.append(lambda: self._update_slow_measures(frame, atrial))

    def _update_slow_measures(self, frame: Frame, atrial: AtrialActivity) -> None:
        """Breathing and modulation, whose results the next second will show."""
        breathing = self._respiration.push(frame)
        if breathing is not None and self._pacer:
            self._pacer.push(breathing)
        self._modulation.push(atrial, breathing)
        if breathing is not None:
            self._slow = self._slow_measures(breathing, live=True)
            if self._needs_precision:
                self._next_precision = self._modulation.precision(whole=self._in_phase)

    def finish(self) -> None:
        """The phase is over, so what waits for later signal must do without."""
        self._deferred.run()
        self._modulation.finish(self.breathing)

    def live(self) -> Values:
        """The measures over their live windows."""
        return {**self._fibrillatory_rate.live(), **self._slow}

    def over_a_breath(self) -> dict[str, Any]:
        """The summary's fields for the mean frequency over one breath, if the phase has them."""
        return self._modulation.over_a_breath() if self._has_grounds else {}

    def overall(self) -> Values:
        """The measures over the whole phase; those of the f-waves over its time in AF."""
        flutter_hz, lead = self._flutter_hz, self._lead
        values: Values = {
            "flutter_hz": flutter_hz,
            "lead": self._names[lead] if self._leads else Withheld(Cause.LITTLE_SIGNAL, NO_SIGNAL),
            "heart_rate_bpm": self._heart_rate.overall(),
            **self._fibrillatory_rate.overall(),
            **self._slow_measures(self._respiration.overall(), live=False),
        }
        if self._taken_as_af:
            why = self._not_fwaves
            return values | dict.fromkeys((*OF_FWAVES, *OF_A_PHASE), why) if why else values
        reason = _RHYTHM_UNKNOWN if self.rhythm == "unknown" else NOT_IN_AF
        if not isinstance(flutter_hz, Withheld):
            reason = IN_FLUTTER
        elif af_s := self._rhythms["af"]:
            cause = Cause.MOSTLY_NOT_AF if self.rhythm == "not_af" else reason.cause
            reason = Withheld(cause, f"in AF for only {af_s} s of {self._rhythms.total()} s")
        return values | dict.fromkeys((*ATRIAL, *OF_A_PHASE), reason)

    def _slow_measures(self, breathing: Breathing, *, live: bool) -> Values:
        rate_hz, follows = breathing.rate_hz, _NO_PACER
        if self._pacer:
            follows = self._pacer.follows if live else self._pacer.overall()
        return {
            "resp_rate_hz": rate_hz,
            "resp_source": rate_hz if isinstance(rate_hz, Withheld) else breathing.source,
            **self._modulation.measures(rate_hz, whole=self._in_phase or not live, live=live),
            "follows_pacer": follows,
        }
