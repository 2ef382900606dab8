"""Atrial fibrillation at the electrodes: a sawtooth of wandering frequency and size."""

import numpy as np

from dsp import Array
from replay_tools.simulator.breathing import Breath
from replay_tools.simulator.leads import ELECTRODES, electrodes_to
from replay_tools.simulator.patient import Patient
from replay_tools.simulator.slow import Oscillator, Second, Wander

_HARMONICS = np.array([1.0, 0.35, 0.12])
_FREQUENCY_MEMORY_S = 0.3
_AMPLITUDE_MEMORY_S = 1.0
_UNSHARED_MEMORY_S = 0.5
# The fundamental at RA, LA, LL and V1 to V6. The right atrium lies just under V1.
_SIZES = np.array([0.2, 0.14, 0.3, 1.0, 0.68, 0.48, 0.34, 0.25, 0.2])
_PHASES_RAD = np.array([3.9, 4.9, 1.1, 0.0, 0.35, 0.7, 1.1, 1.5, 1.9])
_PHASE_SPREAD_RAD = 0.2


class FWaves:
    """One oscillator, which each electrode sees with its own size, phase and local disorder."""

    def __init__(self, patient: Patient, rng: np.random.Generator) -> None:
        count = len(ELECTRODES)
        self._patient = patient
        self._oscillator = Oscillator(rng)
        self._frequency = Wander(rng, _FREQUENCY_MEMORY_S)
        self._amplitude = Wander(rng, _AMPLITUDE_MEMORY_S)
        self._unshared = Wander(rng, _UNSHARED_MEMORY_S, 2 * count)

        phases_rad = _PHASES_RAD + rng.normal(0, _PHASE_SPREAD_RAD, count)
        in_v1 = (_SIZES * np.exp(1j * phases_rad)) @ electrodes_to(["V1"])[:, 0]
        self._sizes_uv = patient.fwave_uv * _SIZES / abs(in_v1)
        self._delays = np.exp(1j * phases_rad)

    def next_second(self, second: Second, breath: Breath) -> tuple[Array, Array]:
        """The potentials, shaped (rows, electrodes), and the frequency at each row."""
        patient = self._patient
        if patient.rhythm == "sinus":
            rows = len(second.time_s)
            return np.zeros((rows, len(ELECTRODES))), np.full(rows, np.nan)

        cycle = np.sin(breath.phase_rad - np.radians(patient.modulation_lag_deg))
        wander_hz = patient.afr_wander_hz * self._frequency.next_second()[:, 0]
        frequency_hz = patient.afr_hz + wander_hz + breath.modulation_hz * cycle
        phase_rad = second.sample(self._oscillator.next_second(frequency_hz))

        orders = np.arange(1, len(_HARMONICS) + 1)
        delayed = _HARMONICS[:, None] * self._delays ** orders[:, None]
        sawtooth = np.exp(1j * np.outer(phase_rad, orders)) @ delayed

        size_uv = self._sizes_uv * np.exp(patient.fwave_wander * self._amplitude.next_second())
        size_uv *= 1 + patient.resp_fwave_scaling * breath.volume[:, None]
        own = self._unshared.next_second() * patient.fwave_unshared / np.sqrt(2)
        in_phase, quadrature = own[:, ::2], own[:, 1::2]
        potentials = second.sample(size_uv * (1 + in_phase)) * sawtooth.imag
        potentials += second.sample(size_uv * quadrature) * sawtooth.real
        return potentials, second.sample(frequency_hz)
