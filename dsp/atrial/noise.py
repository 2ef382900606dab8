"""Find motion and muscle noise, where it shows best: in the ECG without its heartbeats."""

import numpy as np

from dsp.atrial.analytic import Fwaves
from dsp.results import Array
from dsp.signals import FWAVE_FS

_BLOCK = FWAVE_FS // 5
_BURST_RATIO = 8.0
# Envelopes: f-waves may be this large in anyone, and are hardly ever larger than that.
_ALWAYS_CLEAN_UV, _NEVER_CLEAN_UV = 90.0, 400.0
# Per second, in natural logarithms. Noise must last for minutes to become the usual level.
_FALL, _RISE, _RISE_IN_NOISE = 0.1, 0.05, 0.004
_MUSCLE_FROM_HZ = 9.0


class NoiseCheck:
    """Marks the fifths of a second that are far larger than their lead's usual f-waves.

    Attributes:
        background: Each lead's usual mean square.
        trust: For each lead, from 1 when it is as quiet as usual down to 0.
        faults: Why each lead has been mostly noise for the last few seconds, or None.
    """

    def __init__(self, leads: int) -> None:
        self._usual = np.full(leads, 30.0**2)
        self._seconds = np.zeros(leads)
        self._noisy_share = np.zeros(leads)
        self.background: Array = self._usual / 2
        self.trust: Array = np.ones(leads)
        self.faults: list[str | None] = [None] * leads

    def push(self, fwaves: Fwaves) -> Fwaves:
        """The same second, with its noise marked as not usable."""
        power = fwaves.analytic.real**2 + fwaves.analytic.imag**2
        blocks = power.reshape(-1, _BLOCK, power.shape[1]).sum(axis=1) / _BLOCK
        limit = np.clip(_BURST_RATIO * self._usual, _ALWAYS_CLEAN_UV**2, _NEVER_CLEAN_UV**2)
        noisy = blocks > limit
        share = noisy.sum(axis=0) / len(blocks)
        level = np.sort(blocks, axis=0)[len(blocks) // 2] + 1

        counts = fwaves.usable.sum(axis=0) > FWAVE_FS / 2
        self._seconds += counts
        settling = 2 * np.exp(-self._seconds / 4)
        rise = np.where(self._noisy_share + share > 0.2, _RISE_IN_NOISE, _RISE) + settling
        self._usual *= np.exp(
            counts * np.clip(np.log(level / self._usual), -_FALL - settling, rise)
        )
        self.background = np.minimum(self._usual, _ALWAYS_CLEAN_UV**2) / 2
        self.trust = np.sqrt(np.minimum(1, limit / (2 * level)))
        self._noisy_share += (share - self._noisy_share) / 3
        self._name_faults(fwaves)
        if not noisy.any():
            return fwaves
        # What is flagged is a burst's peak; its skirts are noise too.
        noisy[1:] |= noisy[:-1].copy()
        noisy[:-1] |= noisy[1:].copy()
        return Fwaves(fwaves.start, fwaves.analytic, fwaves.usable & ~noisy.repeat(_BLOCK, axis=0))

    def _name_faults(self, fwaves: Fwaves) -> None:
        for lead, share in enumerate(self._noisy_share.tolist()):
            if share < 0.15:
                self.faults[lead] = None
            elif share > 0.4 and self.faults[lead] is None:
                signal = fwaves.analytic[:, lead]
                mean_hz = np.angle(np.vdot(signal[:-1], signal[1:])) * FWAVE_FS / (2 * np.pi)
                self.faults[lead] = (
                    f"noisy ({'motion' if 0 < mean_hz < _MUSCLE_FROM_HZ else 'muscle'})"
                )
