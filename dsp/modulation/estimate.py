"""Our estimate of the modulation, against whichever reference of breathing serves best."""

from typing import Any

from dsp.breathing.cycle import Breath
from dsp.breathing.estimate import Reference
from dsp.core.signals import Withheld
from dsp.modulation.coherent import CoherentAverage
from dsp.modulation.shift import FrequencyShifts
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


class ModulationEstimate:
    """Each reference has its own lag, so they cannot be pooled. The longest one counts."""

    def __init__(self, window_s: int) -> None:
        self._window_s = window_s
        self._averages: dict[Reference, CoherentAverage] = {}

    def push(self, shifts: FrequencyShifts, measured: Breath | None, paced: Breath | None) -> None:
        """Take the next second, with the measured breathing, and the pacer if it is followed."""
        breaths = {each.source: each for each in (measured, paced) if each}
        for source in breaths:
            if source not in self._averages:
                self._averages[source] = CoherentAverage(self._window_s)
        for source, average in self._averages.items():
            average.push(shifts, breaths.get(source))

    def values(self, *, whole: bool, follows_pacer: bool) -> Values:
        """Over everything taken in, or over the last window."""
        source = self._reference(whole, follows_pacer)
        if source is None:
            return dict.fromkeys(FIELDS, Withheld("waiting for clear breathing and f-waves"))
        found = self._averages[source].estimate(whole=whole)
        if isinstance(found, Withheld):
            return dict.fromkeys(FIELDS, found)
        values = (found.size_hz, found.low_hz, found.high_hz, found.p, found.floor_hz, source)
        return dict(zip(FIELDS, values, strict=True))

    def over_a_breath(self, *, follows_pacer: bool) -> dict[str, Any]:
        """The fields that only a whole phase has."""
        return {}

    def _reference(self, whole: bool, follows_pacer: bool) -> Reference | None:
        seconds = {source: each.seconds(whole=whole) for source, each in self._averages.items()}
        paced_s = seconds.pop("pacer", 0)
        longest = max(seconds, key=seconds.__getitem__, default=None)
        if follows_pacer and paced_s and paced_s >= _PACER_SHARE * max(seconds.values(), default=0):
            return "pacer"
        return longest
