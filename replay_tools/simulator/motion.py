"""Electrodes that the chest moves with every breath."""

import numpy as np
from scipy.signal import butter, freqz, iirpeak, lfilter

from dsp import Array
from replay_tools.simulator.breathing import Breath
from replay_tools.simulator.leads import ELECTRODES
from replay_tools.simulator.patient import Patient
from replay_tools.simulator.slow import GRID_HZ, Second, Wander

_SLOW_BAND_HZ = (0.5, 2.2)
_BUMP_HZ = 5.0
_BUMP_Q = 2.5
_BUMP_GAIN = 0.3
_SIZED_ABOVE_HZ = 3.0
_BURST_MEMORY_S = 0.7
_BURST_SPREAD = 0.5


class ElectrodeMotion:
    """Bursts of slow noise with a bump among the f-waves, at each electrode, on breathing in."""

    def __init__(self, patient: Patient, rng: np.random.Generator) -> None:
        bursts, self._rng = rng.spawn(2)
        self._bursts = Wander(bursts, _BURST_MEMORY_S)
        slow_b, slow_a = butter(2, _SLOW_BAND_HZ, "bandpass", fs=GRID_HZ)
        bump_b, bump_a = iirpeak(_BUMP_HZ, _BUMP_Q, fs=GRID_HZ)
        self._filters = [(slow_b, slow_a), (_BUMP_GAIN * bump_b, bump_a)]
        self._states = [np.zeros((len(a) - 1, len(ELECTRODES))) for _, a in self._filters]
        self._last = np.zeros((1, len(ELECTRODES)))
        # Lead II is the difference of two electrodes.
        self._size_uv = patient.resp_motion_uv / np.sqrt(2 * self._power_in_sized_band())

    def next_second(self, second: Second, breath: Breath) -> Array:
        """The potentials, shaped (rows, electrodes)."""
        noise = np.zeros((GRID_HZ, len(ELECTRODES)))
        for index, (b, a) in enumerate(self._filters):
            drive = self._rng.standard_normal(noise.shape)
            part, self._states[index] = lfilter(b, a, drive, 0, self._states[index])
            noise += part
        on_grid, self._last = np.vstack([self._last, noise]), noise[-1:]
        bursts = np.exp(_BURST_SPREAD * self._bursts.next_second() - _BURST_SPREAD**2)
        return second.sample(self._size_uv * bursts * breath.inhaling[:, None] * on_grid)

    def _power_in_sized_band(self) -> float:
        frequency_hz = np.linspace(0, GRID_HZ / 2, 500, endpoint=False)
        power = sum(abs(freqz(b, a, frequency_hz, fs=GRID_HZ)[1]) ** 2 for b, a in self._filters)
        interpolated = power * np.sinc(frequency_hz / GRID_HZ) ** 4
        return float(np.mean(interpolated * (frequency_hz > _SIZED_ABOVE_HZ)))
