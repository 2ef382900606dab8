"""Breathing, free or following a pacer, and the f-wave frequency modulation that goes with it."""

from bisect import insort
from dataclasses import dataclass

import numpy as np

from dsp import Array
from replay_tools.simulator.patient import Patient
from replay_tools.simulator.slow import GRID_S, Oscillator, Wander

_MEMORY_S = 20.0


class Schedule:
    """A value that steps at given times."""

    def __init__(self, value: float) -> None:
        self._value = value
        self._steps: list[tuple[float, float]] = []

    def set(self, at_s: float, value: float) -> None:
        """Take this value from this time on."""
        insort(self._steps, (at_s, value), key=lambda step: step[0])

    def advance(self, times_s: Array) -> Array:
        """The value at each of these rising times. Steps that have passed are forgotten."""
        values = np.full(len(times_s), self._value, dtype=np.float64)
        while self._steps and self._steps[0][0] <= times_s[-1]:
            at_s, self._value = self._steps.pop(0)
            values[times_s >= at_s] = self._value
        return values


@dataclass(frozen=True, slots=True)
class Breath:
    """One second of breathing, on the grid. `volume` is about sin(phase): 1 with full lungs."""

    rate_hz: Array
    phase_rad: Array
    volume: Array
    modulation_hz: Array

    @property
    def inhaling(self) -> Array:
        """The flow of air inwards, with an RMS of 1 over a breath. It is 0 on breathing out."""
        flow: Array = 2 * np.maximum(np.cos(self.phase_rad), 0)
        return flow


class Breathing:
    """Breathes at a wandering rate, or exactly at `pacer_hz` wherever that is not NaN."""

    def __init__(self, patient: Patient, rng: np.random.Generator) -> None:
        self.pacer_hz = Schedule(np.nan)
        self.modulation_hz = Schedule(
            patient.modulation_hz if patient.rhythm in ("af", "paced") else 0.0
        )
        self._patient = patient
        self._wander = Wander(rng, _MEMORY_S, count=2)
        self._oscillator = Oscillator(rng)

    def next_second(self, start_s: int) -> Breath:
        """Breathe for the second that starts here."""
        rate, depth = np.exp(self._patient.resp_wander * self._wander.next_second().T)
        pacer_hz = self.pacer_hz.advance(start_s + GRID_S)
        rate_hz = np.where(np.isnan(pacer_hz), self._patient.resp_rate_hz * rate, pacer_hz)
        phase_rad = self._oscillator.next_second(rate_hz)
        modulation_hz = self.modulation_hz.advance(start_s + GRID_S)
        return Breath(rate_hz, phase_rad, depth * np.sin(phase_rad), modulation_hz)
