"""An f-wave frequency trend that noise does not pull towards its centre."""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from dsp.atrial.tracker import Atrial
from dsp.results import Array
from dsp.signals import FWAVE_FS, SLOW_FS

_WINDOW = 75
_STEP_HZ = 0.125
_GRID_HZ = np.arange(3, 21, _STEP_HZ)[:, None]
_TAPER = np.hanning(_WINDOW + 2)[1:-1]
_TRANSFORM = _TAPER * np.exp(-2j * np.pi * _GRID_HZ * np.arange(_WINDOW) / FWAVE_FS)
# Five windows centred within the middle one of three seconds.
_ROWS = np.arange(_WINDOW)[:, None] + FWAVE_FS - _WINDOW // 2 + np.arange(5, FWAVE_FS, 10)

_MEMORY_S = 25
_REWEIGH_S = 3
_MIN_MEMORY_S = 3
_MIN_USABLE = 0.75
_REACH_HZ = 2.5
_USUAL_ENERGY_SHARE = 0.3
# The taper's spread in time, and that of the lags which the weights compare.
_BLUR_S = float(np.hypot(0.1414 * (_WINDOW + 1) / FWAVE_FS, 0.3 / np.sqrt(12)))


def _band_matrix(taps: Array) -> Array:
    reach, size = len(taps) // 2, len(_GRID_HZ)
    return sum(
        (tap * np.eye(size, k=k - reach) for k, tap in enumerate(taps)), np.zeros((size, size))
    )


_SMOOTH = _band_matrix(np.exp(-0.5 * (np.arange(-5, 6) * _STEP_HZ / 0.2) ** 2))
# The derivative along the logarithm of frequency, since a harmonic moves twice as far.
_SLOPE = _GRID_HZ * _band_matrix(np.array([1, -8, 0, 8, -1]) / (12 * _STEP_HZ))
_EDGES = np.sin(np.pi / 2 * np.clip(np.minimum(_GRID_HZ - 3.2, 20.6 - _GRID_HZ), 0, 1)) ** 2


def window_gain(rate_hz: float) -> float:
    """How large a swing at this rate reads: the windows blur it, and the mean follows it a bit."""
    delay = cmath.exp(-2j * math.pi * rate_hz)
    held = sum(delay ** (2 + age_s) for age_s in range(_REWEIGH_S)) / _REWEIGH_S
    followed = held / (_MEMORY_S - (_MEMORY_S - 1) * delay)
    return abs(1 - followed) * math.exp(-2 * (math.pi * rate_hz * _BLUR_S) ** 2)


@dataclass(frozen=True, slots=True)
class Shifts:
    """One second at 5 Hz. A true shift of d hertz adds d times `sensitivity` to `score`."""

    score: Array
    sensitivity: Array


NO_SHIFTS = Shifts(np.zeros(SLOW_FS), np.zeros(SLOW_FS))


class SpectralShift:
    """Scores each short spectrum by how far it lies above or below the running mean spectrum.

    The score is linear in the spectrum, with the mean's slope as the weight. Each window also
    gives its own sensitivity to a shift, so faint or noisy windows count for less without bias,
    and leads simply add.
    """

    def __init__(self, leads: int) -> None:
        self._signal = np.zeros((3 * FWAVE_FS, leads), complex)
        self._usable = np.zeros((3 * FWAVE_FS, leads))
        self._mean = np.zeros((len(_GRID_HZ), leads))
        self._memory = np.zeros(leads)
        self._usual = np.zeros(leads)
        self._weights = np.zeros((2, len(_GRID_HZ), leads))
        self._seconds = 0

    def push(self, atrial: Atrial) -> Shifts:
        """The shifts of the second before this atrial."""
        for held, new in (
            (self._signal, atrial.fwaves * atrial.usable),
            (self._usable, atrial.usable),
        ):
            held[:-FWAVE_FS], held[-FWAVE_FS:] = held[FWAVE_FS:], new
        focus = list(atrial.focus)
        usable = _TAPER @ self._usable[:, focus][_ROWS].reshape(_WINDOW, -1)
        counts = usable.reshape(SLOW_FS, -1) > _MIN_USABLE * _TAPER.sum()
        if not counts.any():
            return NO_SHIFTS
        spectra = _TRANSFORM @ self._signal[:, focus][_ROWS].reshape(_WINDOW, -1)
        power = (spectra.real**2 + spectra.imag**2).reshape(len(_GRID_HZ), SLOW_FS, -1)
        energy = power.sum(axis=0) + 1e-9

        windows = counts.sum(axis=0)
        memory = self._memory[focus] * (1 - windows / (SLOW_FS * _MEMORY_S)) + windows
        rate = 1 / np.maximum(memory, 1)
        usual = self._usual[focus]
        usual += rate * (counts * (np.log(energy) - usual)).sum(axis=0)
        power *= counts / (energy + _USUAL_ENERGY_SHARE * np.exp(usual))
        score, sensitivity = np.einsum("kfl,fwl->kw", self._weights[:, :, focus], power)

        # Weights made from a window that overlaps the one they judge would flatter it.
        self._seconds += 1
        if self._seconds % _REWEIGH_S == 0 and atrial.peak_hz is not None:
            self._reweigh(focus, atrial.peak_hz)
        self._mean[:, focus] += rate * (power.sum(axis=1) - windows * self._mean[:, focus])
        self._memory[focus], self._usual[focus] = memory, usual
        return NO_SHIFTS if atrial.peak_hz is None else Shifts(score, sensitivity)

    def _reweigh(self, focus: list[int], peak_hz: float) -> None:
        mean = _SMOOTH @ self._mean[:, focus] + 1e-12
        harmonics = np.exp(-(((_GRID_HZ - peak_hz) / _REACH_HZ) ** 4))
        harmonics += np.exp(-(((_GRID_HZ - 2 * peak_hz) / (1.5 * _REACH_HZ)) ** 4))
        band = np.minimum(harmonics, 1) * _EDGES
        weights = -(_SLOPE @ mean) * band / np.sqrt(mean + 0.2 * mean.max(axis=0))
        # A change of size alone must score nothing.
        weights -= mean * band * (weights * mean).sum(axis=0) / (mean**2 * band).sum(axis=0)
        weights *= self._memory[focus] >= _MIN_MEMORY_S * SLOW_FS
        self._weights[:] = 0
        self._weights[0][:, focus] = weights
        self._weights[1][:, focus] = _SLOPE @ weights / peak_hz
