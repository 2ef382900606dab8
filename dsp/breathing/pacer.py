"""Where the pacer was, and whether the measured breathing follows it."""

import cmath
import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dsp.breathing.cycle import Breaths, breaths
from dsp.breathing.estimate import WITHIN_SECOND_S, Breathing, Reference, telling_s
from dsp.core.signals import SLOW_FS, Array
from dsp.core.withheld import Cause, Withheld
from dsp.protocol import Cue, Phase, Position, Protocol

_LAG_TOLERANCE_RAD = math.radians(60)
# The mean cosine of the lag's changes: over the latest breaths, and over a whole phase.
_STEADY_NOW, _STEADY_OVERALL = 0.88, 0.8
_MIN_KNOWN_SHARE = 0.7


class Pacer(NamedTuple):
    """A pacer's rhythm and timing.

    Attributes:
        origin_s: When a breath in began.
        is_assumed: Nothing says so, and it is only taken to be the start of the phase.
    """

    inhale_s: float
    rate_hz: float
    origin_s: float
    is_assumed: bool = False

    @classmethod
    def of(
        cls, phase: Phase | None, origin_s: float, *, is_assumed: bool = False
    ) -> "Pacer | None":
        """The one that the protocol gives to this phase, if any."""
        if phase and phase.inhale_s and phase.pacer_hz:
            return cls(phase.inhale_s, phase.pacer_hz, origin_s, is_assumed)
        return None

    def fullness(self, times_s: Array) -> Array:
        """Where the breath should be: 0 at the start of breathing in, and 1 at its end."""
        breath_s = 1 / self.rate_hz
        into_s = (times_s - self.origin_s) % breath_s
        half_turns = np.interp(into_s, (0, self.inhale_s, breath_s), (0, 1, 2))
        fullness: Array = (1 - np.cos(np.pi * half_turns)) / 2
        return fullness


def pacer_during(
    position: Position, runs: Sequence[Cue], protocol: Protocol | None
) -> Pacer | None:
    """The pacer of a phase that is starting, given the `pacer` cues.

    A paced phase keeps time with the run of its rhythm that it overlaps most. Any other phase has
    a pacer only if its end is given, and most of it lies within a run.
    """
    start_s, end_s = position.start_s, position.end_s
    planned = Pacer.of(position.phase, start_s, is_assumed=bool(runs))
    if not (protocol and (planned or position.until_s)):
        return planned
    best, most_s = planned, 0.0 if planned else ((end_s or 0) - start_s) / 2
    for run in runs:
        shown = Pacer.of(protocol.phase(run.text), run.t)
        if shown and (not planned or shown[:2] == planned[:2]):
            shared_s = min(run.until or math.inf, end_s or math.inf) - max(run.t, start_s)
            if shared_s > most_s:
                # While the end is unknown, a later run may lie after it.
                best, most_s = shown, shared_s if end_s else math.inf
    return best


class PacerCheck:
    """The patient follows while breathing keeps a steady lag behind the pacer.

    The right rate alone is not enough: a lag that drifts would average the modulation away.

    Attributes:
        follows: The verdict on the latest breaths.
        is_assumed: Whether the pacer's timing is only assumed.
    """

    def __init__(self, pacer: Pacer, start_s: int) -> None:
        self.is_assumed = pacer.is_assumed
        self._rate_hz, self._start_s = pacer.rate_hz, start_s
        self._full_s = pacer.origin_s + pacer.inhale_s
        self._recent_s = telling_s(pacer.rate_hz)
        # Each source has its own lag. These are sums of unit turns, weighted by coherence.
        self._usual: defaultdict[Reference, complex] = defaultdict(complex)
        self._settled: defaultdict[Reference, complex] = defaultdict(complex)
        self._weight, self._clear_s, self._seconds = 0.0, 0, 0
        self.follows: bool | Withheld = Withheld(
            Cause.WAITING_FOR_BREATHING, "waiting for clear breathing"
        )

    def push(self, breathing: Breathing) -> None:
        """Judge the latest breaths of a new estimate."""
        rate_hz = breathing.rate_hz
        self.follows = (
            rate_hz
            if isinstance(rate_hz, Withheld)
            else Withheld(Cause.UNCLEAR_BREATHING, "breathing unclear")
        )
        if breathing.wave is None:
            return
        first_s = max(self._start_s, math.ceil(breathing.wave.times_s[-1]) - self._recent_s)
        lags = [*self._lags(first_s, breaths(breathing, first_s, self._recent_s)).values()]
        if len(lags) < _MIN_KNOWN_SHARE * self._recent_s:
            return
        lag = sum(lags) / sum(map(abs, lags))
        if abs(lag) > _STEADY_NOW:
            self._usual[breathing.source] += lag
        self.follows = abs(lag) > _STEADY_NOW and self._is_usual(lag, breathing.source)

    def settle(self, first_s: int, count: int, measured: Breaths | None) -> Breaths | None:
        """Count seconds whose breathing is final. Gives the pacer's, where it was followed."""
        followed = np.full(count, self.follows is True)
        self._seconds += count
        for n, lag in self._lags(first_s, measured).items():
            assert measured
            self._settled[measured.source] += lag
            self._weight += abs(lag)
            self._clear_s += 1
            followed[n] = self._is_usual(lag, measured.source)
        if not followed.any():
            return None
        phase_rad, ones = self._phase_rad(first_s, count), np.ones(count)
        return Breaths("pacer", followed, np.cos(phase_rad), phase_rad, self._rate_hz * ones, ones)

    def overall(self) -> bool | Withheld:
        """Whether the patient kept one lag for nearly all the time in which breathing was clear."""
        if self._seconds < self._recent_s:
            return self.follows
        if self._clear_s < self._seconds / 2:
            return Withheld(Cause.UNCLEAR_BREATHING, "breathing unclear")
        return sum(map(abs, self._settled.values())) > _STEADY_OVERALL * self._weight

    def _phase_rad(self, first_s: int, count: int) -> Array:
        times_s: Array = first_s + np.arange(count)[:, None] + WITHIN_SECOND_S
        return 2 * np.pi * self._rate_hz * (times_s - self._full_s)

    def _lags(self, first_s: int, measured: Breaths | None) -> dict[int, complex]:
        """By the row of each known second: its lag as a turn, as long as its coherence."""
        if measured is None:
            return {}
        lag_rad = self._phase_rad(first_s, len(measured.known)) - measured.phase_rad
        lags = (measured.coherence * np.exp(1j * lag_rad[:, SLOW_FS // 2])).tolist()
        return {n: lags[n] for n in np.flatnonzero(measured.known).tolist()}

    def _is_usual(self, lag: complex, source: Reference) -> bool:
        usual = self._usual[source]
        return bool(usual) and abs(cmath.phase(lag / usual)) < _LAG_TOLERANCE_RAD
