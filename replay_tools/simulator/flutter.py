"""Atrial flutter at the electrodes: one circuit, which the beats are timed from."""

import numpy as np

from dsp import Array
from replay_tools.simulator.leads import electrodes_to
from replay_tools.simulator.patient import Patient
from replay_tools.simulator.slow import Second

_ORDERS = np.arange(1, 6)
_HARMONICS = np.array([1.0, 0.4, 0.2, 0.1, 0.04])
# The fundamental at RA, LA, LL and V1 to V6. The circuit runs up and down, as lead II does.
_SIZES = np.array([0.45, 0.4, 0.7, 0.8, 0.5, 0.3, 0.25, 0.2, 0.2])
_PHASES_RAD = np.array([3.1, 3.3, 0.0, 2.2, 2.0, 1.4, 0.6, 0.3, 0.2])
_PHASE_SPREAD_RAD = 0.2
# The cycle length drifts by a few milliseconds, slowly.
_DRIFT, _DRIFT_HZ = 0.006, 0.11


def cycles_at(patient: Patient, time_s: Array) -> Array:
    """How many times the circuit has been run."""
    turn = 2 * np.pi * _DRIFT_HZ
    return patient.flutter_hz * (time_s + _DRIFT / turn * np.sin(turn * time_s))


def time_of(patient: Patient, cycles: float) -> float:
    """The inverse of `cycles_at`, to a small fraction of a millisecond."""
    even_s = cycles / patient.flutter_hz
    return 2 * even_s - float(cycles_at(patient, np.array(even_s))) / patient.flutter_hz


class FlutterWaves:
    """A sawtooth of fixed shape, which each electrode sees with its own size and delay."""

    def __init__(self, patient: Patient, rng: np.random.Generator) -> None:
        self._patient = patient
        phases_rad = _PHASES_RAD + rng.normal(0, _PHASE_SPREAD_RAD, len(_SIZES))
        phases_rad += rng.uniform(0, 2 * np.pi)  # where in the cycle the beats fall
        shapes = _HARMONICS[:, None] * _SIZES * np.exp(1j * np.outer(_ORDERS, phases_rad))
        self._shapes_uv = patient.fwave_uv * shapes / abs(shapes[0] @ electrodes_to(["V1"])[:, 0])

    def next_second(self, second: Second, breath: object) -> tuple[Array, Array]:
        """The potentials, shaped (rows, electrodes), and the frequency at each row."""
        patient, time_s = self._patient, second.time_s
        turns = np.exp(2j * np.pi * np.outer(cycles_at(patient, time_s), _ORDERS))
        frequency_hz = patient.flutter_hz * (1 + _DRIFT * np.cos(2 * np.pi * _DRIFT_HZ * time_s))
        return (turns @ self._shapes_uv).imag, frequency_hz
