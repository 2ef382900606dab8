"""What the electrodes pick up beside the heart."""

import numpy as np
from scipy.signal import butter, lfilter

from dsp import Array
from replay_tools.simulator.breathing import Breath
from replay_tools.simulator.leads import ELECTRODES
from replay_tools.simulator.patient import Patient
from replay_tools.simulator.slow import GRID_S, Second, Wander

_MUSCLE_BAND_HZ = (20.0, 150.0)
_MUSCLE_MEMORY_S = 2.0
_MUSCLE_SPREAD = 0.5
_BASELINE_BAND_HZ = (0.03, 0.45)
_BASELINE_TONES = 12
_PER_ELECTRODE = np.sqrt(0.5)  # lead II is the difference of two electrodes
_MAINS_PICKUP = np.array([-0.5, 0.2, 0.5, 0.6, 0.4, 0.7, 0.3, 0.5, 0.8])


class Noise:
    """White noise, muscle noise, baseline wander and mains hum."""

    def __init__(self, patient: Patient, rng: np.random.Generator) -> None:
        count = len(ELECTRODES)
        self._patient = patient
        slow, self._rng = rng.spawn(2)

        low_hz, high_hz = _MUSCLE_BAND_HZ
        band_hz = (low_hz, min(high_hz, 0.45 * patient.fs))
        b, self._a = butter(1, band_hz, "bandpass", fs=patient.fs)
        self._b = b / np.linalg.norm(lfilter(b, self._a, np.eye(1, int(patient.fs))[0]))
        self._muscle_state = np.zeros((2, count))
        self._tension = Wander(slow, _MUSCLE_MEMORY_S)

        self._tones_hz = np.geomspace(*_BASELINE_BAND_HZ, _BASELINE_TONES)
        self._tones_hz *= slow.uniform(0.9, 1.1, _BASELINE_TONES)
        sizes = 1 / np.sqrt(self._tones_hz)[:, None]
        sizes *= patient.baseline_uv * _PER_ELECTRODE * np.sqrt(2) / np.linalg.norm(sizes)
        self._tones_uv = sizes * np.exp(2j * np.pi * slow.random((_BASELINE_TONES, count)))

    def next_second(self, second: Second, breath: Breath) -> Array:
        """The potentials, shaped (rows, electrodes)."""
        patient = self._patient
        white, drive = self._rng.standard_normal((2, len(second.time_s), len(ELECTRODES)))
        muscle, self._muscle_state = lfilter(self._b, self._a, drive, 0, self._muscle_state)
        tension = np.exp(_MUSCLE_SPREAD * self._tension.next_second() - _MUSCLE_SPREAD**2)
        size_uv = np.hypot(patient.muscle_uv, patient.resp_muscle_uv * breath.inhaling[:, None])
        muscle *= second.sample(size_uv * tension)
        potentials: Array = _PER_ELECTRODE * (patient.noise_uv * white + muscle)

        tones = np.exp(2j * np.pi * np.outer(second.start_s + GRID_S, self._tones_hz))
        potentials += second.sample((tones @ self._tones_uv).real)
        if patient.mains_uv:
            hum_uv = patient.mains_uv * np.sin(2 * np.pi * patient.mains_hz * second.time_s)
            potentials += np.outer(hum_uv, _MAINS_PICKUP)
        return potentials
