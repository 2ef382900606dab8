"""Our estimate of the modulation, against whichever reference of breathing serves best."""

from dsp.breathing.cycle import Breaths
from dsp.breathing.estimate import Reference
from dsp.core.signals import Value, Withheld
from dsp.modulation.breath_cycle import BreathCycle
from dsp.modulation.demodulation import CoherentAverage, NoiseInStep
from dsp.modulation.frequency_shift import FrequencyShifts
from dsp.modulation.inference import Modulation
from dsp.session.fields import Values

FIELDS = (
    "modulation_hz",
    "modulation_low_hz",
    "modulation_high_hz",
    "modulation_p",
    "modulation_floor_hz",
    "modulation_reference",
)
_PACER_SHARE = 0.75
_ALPHA = 0.05

# A caution needs a swing in the noise's power, as a natural logarithm, that is beyond chance and
# beyond what the ECG's own change of size explains.
_CAUTION_P = 0.01
_MOTION_SWING, _MUSCLE_SWING = 0.25, 0.6
RECENT_S = 90  # live, so that the caution leaves soon after the cause is put right
_MOTION = "electrode motion follows the breathing; tape the cables down"
_MUSCLE = "muscle noise follows the breathing; let the patient relax the arms and shoulders"


class ModulationEstimate:
    """Each reference has its own lag, so they cannot be pooled. The longest one counts."""

    def __init__(self, window_s: int) -> None:
        self._window_s = window_s
        self._averages: dict[Reference, CoherentAverage] = {}
        self._cycles: dict[Reference, BreathCycle] = {}
        self._values: dict[tuple[bool, bool, bool], Values] = {}  # until the next push

    def push(
        self, shifts: FrequencyShifts, measured: Breaths | None, paced: Breaths | None
    ) -> None:
        """Take the next seconds, with the measured breathing, and the pacer if it is followed."""
        self._values.clear()
        breaths = {each.source: each for each in (measured, paced) if each}
        for source, breath in breaths.items():
            if source not in self._averages:
                self._averages[source] = CoherentAverage(self._window_s)
                self._cycles[source] = BreathCycle()
            self._cycles[source].push(shifts, breath)
        for source, average in self._averages.items():
            average.push(shifts, breaths.get(source))

    def values(self, *, whole: bool, follows_pacer: bool, live: bool = False) -> Values:
        """Over everything taken in, or over the last window. Only a phase's end has a lag."""
        if (key := (whole, follows_pacer, live)) not in self._values:
            self._values[key] = self._assess(*key)
        return self._values[key]

    def _assess(self, whole: bool, follows_pacer: bool, live: bool) -> Values:
        source = self._reference(whole, follows_pacer)
        found: Modulation | Withheld = Withheld("waiting for clear breathing and f-waves")
        if source is not None:
            found = self._averages[source].estimate(whole=whole)
        if source is None or isinstance(found, Withheld):
            assert isinstance(found, Withheld)
            return dict.fromkeys(FIELDS if live else (*FIELDS, "modulation_lag_deg"), found)
        numbers = (found.size_hz, found.low_hz, found.high_hz, found.p, found.floor_hz, source)
        values: Values = dict(zip(FIELDS, numbers, strict=True))
        noise = self._averages[source].noise_in_step(RECENT_S if live else None)
        if noise and (caution := _caution(*noise)):
            values["modulation_caution"] = caution
        return values if live else values | {"modulation_lag_deg": self._lag(source, found)}

    def over_a_breath(self, *, follows_pacer: bool) -> dict[str, list[float]]:
        """The summary's fields for the mean frequency over one breath, if there is an estimate."""
        source = self._reference(True, follows_pacer)
        if source is None or isinstance(self._averages[source].estimate(whole=True), Withheld):
            return {}
        source = self._timed_by(source)
        return self._cycles[source].fields(self._averages[source].motion_effect)

    def _lag(self, source: Reference, found: Modulation) -> Value:
        if found.p >= _ALPHA:
            return Withheld("no swing was detected")
        if source == "ecg":
            return Withheld(
                "the ECG does not tell breathing in from out; use a sensor or the pacer"
            )
        timed = self._averages[self._timed_by(source)].estimate(whole=True)
        return timed if isinstance(timed, Withheld) else round(timed.lag_deg) % 360

    def _timed_by(self, source: Reference) -> Reference:
        """People breathe somewhat behind the pacer, so a sensor tells the time better."""
        seconds = {name: each.seconds(whole=True) for name, each in self._averages.items()}
        has_sensor = seconds.get("sensor", 0) >= _PACER_SHARE * seconds[source]
        return "sensor" if source == "pacer" and has_sensor else source

    def _reference(self, whole: bool, follows_pacer: bool) -> Reference | None:
        seconds = {source: each.seconds(whole=whole) for source, each in self._averages.items()}
        paced_s = seconds.pop("pacer", 0)
        longest = max(seconds, key=seconds.__getitem__, default=None)
        if follows_pacer and paced_s and paced_s >= _PACER_SHARE * max(seconds.values(), default=0):
            return "pacer"
        return longest


def _caution(motion: NoiseInStep, muscle: NoiseInStep) -> str | None:
    if motion.p < _CAUTION_P and motion.size > _MOTION_SWING:
        return _MOTION
    return _MUSCLE if muscle.p < _CAUTION_P and muscle.size > _MUSCLE_SWING else None
