"""Our estimate of the modulation, against whichever reference of breathing serves best.

Each reference has its own lag, so they cannot be pooled, and each has its own `Demodulator`.
The pacer counts if the patient followed it for 75% of the time that any other covers. Otherwise
the reference that covers most counts.

The lag is −arg A, and is given only for a detected modulation. People breathe somewhat behind the
pacer, so a sensor that covers 75% of the pacer's time gives the lag in its place. A pacer whose
timing is only assumed still gives the size, which does not depend on that, but no lag.
"""

from dsp.breathing.cycle import Breaths
from dsp.breathing.estimate import Reference
from dsp.core.withheld import Cause, Value, Values, Withheld
from dsp.modulation.demodulation import Demodulator
from dsp.modulation.frequency_shift import Scores
from dsp.modulation.inference import Modulation
from dsp.modulation.precision import Precision
from dsp.results import ALPHA

FIELDS = (
    "modulation_hz",
    "modulation_low_hz",
    "modulation_high_hz",
    "modulation_p",
    "modulation_floor_hz",
    "modulation_reference",
)
RAW_PARTS = ("modulation_raw_power_hz2", "modulation_noise_hz2", "modulation_degrees")
OF_A_PHASE = ("modulation_lag_deg", *RAW_PARTS)
_PACER_SHARE = 0.75
RECENT_S = 90  # live, so that the caution leaves soon after the cause is put right
_TOO_SHORT = Withheld(Cause.LITTLE_SIGNAL, "too little usable signal lately")


class ModulationEstimate:
    """Chooses the reference, and gives its estimate as the fields of a message."""

    def __init__(self, window_s: int, *, assumed_pacer: bool = False) -> None:
        self._window_s, self._assumed_pacer = window_s, assumed_pacer
        self._demodulators: dict[Reference, Demodulator] = {}

    def push(self, scores: Scores, measured: Breaths | None, paced: Breaths | None) -> None:
        """Take the next seconds, with the measured breathing, and the pacer if it is followed."""
        breaths = {each.source: each for each in (measured, paced) if each}
        for source in breaths:
            if source not in self._demodulators:
                self._demodulators[source] = Demodulator(self._window_s)
        for source, demodulator in self._demodulators.items():
            demodulator.push(scores, breaths.get(source))

    def values(self, *, whole: bool, follows_pacer: bool, live: bool = False) -> Values:
        """Over everything taken in, or over the last window. Only a phase's end has a lag."""
        fields = (*FIELDS, "modulation_artefact_hz", *(() if live else OF_A_PHASE))
        if (source := self._reference(whole, follows_pacer)) is None:
            return dict.fromkeys(
                fields,
                Withheld(Cause.WAITING_FOR_BREATHING, "waiting for clear breathing and f-waves"),
            )
        if isinstance(found := self._demodulators[source].estimate(whole=whole), Withheld):
            return dict.fromkeys(fields, found)
        numbers = (found.size_hz, *found.interval_hz, found.p, found.floor_hz, source)
        values: Values = dict(zip(FIELDS, numbers, strict=True))
        artefact = self._demodulators[source].artefact(RECENT_S if live else None)
        values["modulation_artefact_hz"] = artefact.hz if artefact else _TOO_SHORT
        if artefact and (caution := artefact.caution(found.size_hz)):
            values["modulation_caution"] = caution
        if not live:
            parts = (self._lag(source, found), found.power_hz2, found.noise_hz2, found.degrees)
            values |= zip(OF_A_PHASE, parts, strict=True)
        return values

    def precision(self, *, whole: bool, follows_pacer: bool) -> Precision | None:
        """How precise `values` is, if there is an estimate."""
        source = self._reference(whole, follows_pacer)
        return self._demodulators[source].precision(whole=whole) if source else None

    def over_a_breath(self, *, follows_pacer: bool) -> dict[str, list[float]]:
        """The summary's fields for the mean frequency over one breath, if there is an estimate."""
        source = self._reference(True, follows_pacer)
        if source is None or isinstance(self._demodulators[source].estimate(whole=True), Withheld):
            return {}
        return self._demodulators[self._timed_by(source)].over_a_breath()

    def _lag(self, source: Reference, found: Modulation) -> Value:
        if self._assumed_pacer and self._timed_by(source) == "pacer":
            return Withheld(
                Cause.PACER_ASSUMED,
                "the pacer's timing is only assumed; use a sensor, or a marker at its first breath",
            )
        if found.p >= ALPHA:
            return Withheld(Cause.NOT_APPLICABLE, "no modulation was detected")
        if source == "ecg":
            return Withheld(
                Cause.NOT_APPLICABLE,
                "the ECG does not tell breathing in from out; use a sensor or the pacer",
            )
        timed = self._demodulators[self._timed_by(source)].estimate(whole=True)
        return timed if isinstance(timed, Withheld) else round(timed.lag_deg) % 360

    def _timed_by(self, source: Reference) -> Reference:
        """People breathe somewhat behind the pacer, so a sensor tells the time better."""
        seconds = self._seconds(whole=True)
        has_sensor = seconds.get("sensor", 0) >= _PACER_SHARE * seconds[source]
        return "sensor" if source == "pacer" and has_sensor else source

    def _reference(self, whole: bool, follows_pacer: bool) -> Reference | None:
        seconds = self._seconds(whole)
        paced_s = seconds.pop("pacer", 0)
        longest = max(seconds, key=seconds.__getitem__, default=None)
        if follows_pacer and paced_s and paced_s >= _PACER_SHARE * max(seconds.values(), default=0):
            return "pacer"
        return longest

    def _seconds(self, whole: bool) -> dict[Reference, float]:
        return {source: each.seconds(whole=whole) for source, each in self._demodulators.items()}
