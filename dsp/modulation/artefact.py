"""How much electrode motion and muscle noise each short window of the f-waves holds.

    m = (the window's power at 2 to 3 Hz) / (the lead's running geometric mean of that power)

Muscle noise is the same ratio at 17 to 23 Hz.
"""

import numpy as np

from dsp.core.signals import FWAVE_FS, Array, Mask

# Below and above the f-waves, so that no change of their own frequency shows here.
_MOTION_HZ, _MUSCLE_HZ = (2.0, 2.5, 3.0), (17.0, 19.0, 21.0, 23.0)
_MEMORY_WINDOWS = 300


class NoiseBands:
    """Gives each window's power in both bands as a ratio to what is usual for its lead.

    Attributes:
        windows: How many each lead's usual level rests on. Set it to 0 to start that lead afresh.
    """

    def __init__(self, leads: int, taper: Array) -> None:
        hz = np.array([*_MOTION_HZ, *_MUSCLE_HZ])
        # The signal comes as its slope, which keeps baseline wander from leaking in.
        waves = taper[:, None] * np.exp(
            -2j * np.pi * np.outer(np.arange(len(taper)), hz) / FWAVE_FS
        )
        self._waves = (waves / np.sin(np.pi * hz / FWAVE_FS)).view(np.float64)
        self._sums = np.repeat(np.eye(2), [2 * len(_MOTION_HZ), 2 * len(_MUSCLE_HZ)], axis=0)
        self._usual = np.zeros((leads, 2))
        self.windows = np.zeros((leads, 1))

    def push(self, slopes: Array, counts: Mask) -> tuple[Array, Array]:
        """Take windows shaped (leads, windows, samples). Gives the logarithms of the ratios."""
        levels = np.log(np.square(slopes @ self._waves) @ self._sums + 1e-3)
        new = counts.sum(axis=1, keepdims=True)
        self.windows = np.minimum(self.windows + new, _MEMORY_WINDOWS)
        change = (counts[..., None] * (levels - self._usual[:, None])).sum(axis=1)
        self._usual += change / np.maximum(self.windows, 1)
        ratios = levels - self._usual[:, None]
        return ratios[..., 0], ratios[..., 1]
