"""Share out the say in beat detection among the leads, sample by sample."""

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from dsp.core.ring import Ring
from dsp.core.signals import ECG_FS
from dsp.results import Array

# Noise that any lead is credited with, in usual beats.
_CLEANEST = 0.1
# A QRS comes back, so its mean over this long is small. That of a step is not.
_SWING = round(0.4 * ECG_FS)
_SWING_SECONDS = 16
_SWING_GROWTH, _SWING_MARGIN_UV = 2.0, 300.0
_DISTURBED = round(0.3 * ECG_FS) + 1
# Any stretch of this many RR intervals should hold a beat.
_BEAT_DUE = 1.1


class LeadTrust:
    """Weighs each lead by the beats that it shows against its noise, steps and pulses.

    A lead that has lost its QRS is quiet, but that must not pass for clean.
    """

    def __init__(self, leads: int) -> None:
        self._swings = Ring(_SWING_SECONDS, leads)

    def weigh(
        self, ecg: Array, envelopes: Array, level: Array, noise: Array, interval: float
    ) -> Array:
        """Weights shaped like `envelopes`, that sum to 1 in each row. Call it once a second.

        Args:
            ecg: The leads, from the envelopes' first row to as far as they are known.
            envelopes: Their QRS envelopes, shaped (rows, leads).
            level: The height of each lead's usual beat in its envelope.
            noise: The height of each envelope between the beats.
            interval: The longest recent RR interval, in samples.
        """
        noise = noise + _CLEANEST * level
        disturbance = self._excess_swing(ecg)[: len(envelopes)]
        if disturbance.any():
            noise = noise + maximum_filter1d(disturbance, _DISTURBED, axis=0)
        shown = np.minimum(2 * _highest_nearby(envelopes, interval), level)
        weights: Array = (shown / noise) ** 2 * (shown / level) + 1e-12
        weights /= (weights @ np.ones(len(level)))[:, None]
        return weights

    def _excess_swing(self, ecg: Array) -> Array:
        """How much further each lead is from its baseline than its own beats take it."""
        swing = np.abs(uniform_filter1d(ecg, _SWING, axis=0, mode="nearest"))
        self._swings.append(swing[::8].max(axis=0, keepdims=True))
        swings = np.sort(self._swings.last(min(self._swings.end, _SWING_SECONDS)), axis=0)
        allowed = _SWING_GROWTH * swings[len(swings) // 2] + _SWING_MARGIN_UV
        excess: Array = np.maximum(swing - allowed, 0)
        return excess


def _highest_nearby(envelopes: Array, interval: float) -> Array:
    """The highest wave around each row, over a stretch that is long enough to hold a beat."""
    reach = min(round(max(_BEAT_DUE * interval, ECG_FS) / 2), len(envelopes) // 2 - 1)
    highest: Array = maximum_filter1d(envelopes, 2 * reach + 1, axis=0)
    # Cut short at either end, the stretch would take a gap between two beats for a dead lead.
    highest[:reach], highest[-reach:] = highest[reach], highest[-reach - 1]
    return highest
