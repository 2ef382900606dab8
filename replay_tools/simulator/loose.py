"""An electrode that loses contact now and then."""

import numpy as np
from scipy.signal import lfilter

from dsp import Array
from replay_tools.simulator.leads import ELECTRODES
from replay_tools.simulator.patient import Patient
from replay_tools.simulator.slow import Second

_RISE_S = 0.01
_RECOVERY_S = 0.6
_SIZES = (0.3, 1.0)
_PULSE_SHARE = 0.5
_PULSE_S = (0.03, 0.4)


class LooseElectrode:
    """Steps and pulses at one electrode, each with a steep edge and a slow recovery."""

    def __init__(self, patient: Patient, rng: np.random.Generator) -> None:
        self._patient, self._rng = patient, rng
        self._column = ELECTRODES.index(patient.loose_electrode)
        rise, recovery = np.exp(-1 / (patient.fs * np.array([_RISE_S, _RECOVERY_S])))
        self._b, self._a = [1 - rise], np.poly([rise, recovery])
        self._state = np.zeros(2)
        self._edges: list[tuple[float, float]] = []  # time and size

    def next_second(self, second: Second) -> Array:
        """The potentials, shaped (rows, electrodes)."""
        self._draw_edges(second.start_s)
        jumps_uv = np.zeros(len(second.time_s))
        for time_s, size_uv in self._edges:
            if time_s <= second.time_s[-1]:
                jumps_uv[second.time_s.searchsorted(time_s)] += size_uv
        self._edges = [edge for edge in self._edges if edge[0] > second.time_s[-1]]
        potentials = np.zeros((len(jumps_uv), len(ELECTRODES)))
        potentials[:, self._column], self._state = lfilter(
            self._b, self._a, jumps_uv, zi=self._state
        )
        return potentials

    def _draw_edges(self, start_s: float) -> None:
        rng = self._rng
        for _ in range(rng.poisson(self._patient.loose_steps_per_min / 60)):
            time_s = start_s + rng.random()
            size_uv = self._patient.loose_step_uv * rng.uniform(*_SIZES) * rng.choice([-1, 1])
            self._edges.append((time_s, size_uv))
            if rng.random() < _PULSE_SHARE:
                self._edges.append((time_s + rng.uniform(*_PULSE_S), -size_uv))
