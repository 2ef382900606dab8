"""The breathing sensor: a belt, which may slip."""

import numpy as np

from dsp import Array
from replay_tools.simulator.breathing import Breath
from replay_tools.simulator.patient import Patient
from replay_tools.simulator.slow import Second

_SIZE = 1000.0
_NOISE = 0.02
_OFFSET_SPREAD = 2.0  # in amplitudes of a breath
_GAIN_SPREAD = 0.5


class Belt:
    """Reads lung volume. Each slip gives it a new offset and a new gain."""

    def __init__(self, patient: Patient, rng: np.random.Generator) -> None:
        self._rng = rng
        (self._slips,) = rng.spawn(1)
        self._slips_per_s = patient.belt_slips_per_min / 60
        self._offset, self._gain = 0.0, 1.0
        self._next_slip_s = self._wait_s() if self._slips_per_s else np.inf

    def next_second(self, second: Second, breath: Breath) -> Array:
        """The readings, shaped (rows,)."""
        volume = second.sample(breath.volume)
        reading = self._offset + self._gain * volume
        while self._next_slip_s < second.start_s + 1:
            self._offset = self._slips.normal(0, _OFFSET_SPREAD)
            self._gain = self._slips.lognormal(0, _GAIN_SPREAD)
            after = second.time_s >= self._next_slip_s
            reading[after] = self._offset + self._gain * volume[after]
            self._next_slip_s += self._wait_s()
        return _SIZE * self._rng.normal(reading, _NOISE)

    def _wait_s(self) -> float:
        return self._slips.exponential(1 / self._slips_per_s)
