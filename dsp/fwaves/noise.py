"""Find motion and muscle noise, where it shows best: in the ECG without its heartbeats."""

import numpy as np

from dsp.core.signals import FWAVE_FS, Array, Mask
from dsp.fwaves.analytic import Fwaves

_BLOCK = FWAVE_FS // 5
_BLOCK_MEANS = np.repeat(np.eye(FWAVE_FS // _BLOCK, dtype=np.float32), _BLOCK, axis=1) / _BLOCK
_BURST_RATIO = 8.0
# Envelopes: f-waves may be this large in anyone, when coarse, and at the very most.
_ALWAYS_CLEAN_UV, _COARSE_UV, _NEVER_CLEAN_UV = 90.0, 200.0, 800.0
# Per second, in natural logarithms. Noise must last for minutes to become the usual level.
_FALL, _RISE, _RISE_IN_NOISE = 0.1, 0.05, 0.004
# One sample's turn at 6 Hz. Subtracting the turned sample before leaves what is much faster.
_TURN = complex(np.exp(2j * np.pi * 6 / FWAVE_FS))


class NoiseCheck:
    """Marks the fifths of a second that are far larger than their lead's usual f-waves.

    It watches two powers: of the whole band, which motion raises, and of what lies above the
    f-waves, which muscle raises.

    Attributes:
        background: Each lead's usual mean square.
        trust: For each lead, from 1 when it is as quiet as usual down to 0.
        faults: Why each lead has been mostly noise for the last few seconds, or None.
    """

    def __init__(self, leads: int) -> None:
        self._usual = np.full((2, leads), 60.0**2)
        self._seconds = np.zeros(leads)
        self._noisy_share = np.zeros(leads)
        self.background: Array = self._usual[0] / 2
        self.trust: Array = np.ones(leads)
        self.faults: list[str | None] = [None] * leads

    def push(self, fwaves: Fwaves) -> Fwaves:
        """The same second, with its noise marked as not usable."""
        bands = np.array([fwaves.analytic, fwaves.analytic])
        bands[1, 1:] -= _TURN * fwaves.analytic[:-1]
        bands[1, 0] = 0
        blocks = (_BLOCK_MEANS @ np.square(np.abs(bands))).swapaxes(0, 1).astype(np.float64)
        limit = np.minimum(
            np.maximum(_BURST_RATIO * self._usual, _ALWAYS_CLEAN_UV**2), _NEVER_CLEAN_UV**2
        )
        noisy = (blocks > limit).any(axis=1)
        share = noisy.sum(axis=0) / len(blocks)
        level = np.sort(blocks, axis=0)[len(blocks) // 2] + 1
        self._follow(level, share, fwaves.usable.sum(axis=0) > FWAVE_FS / 2)
        self.trust = np.sqrt(np.minimum(1, limit[0] / (2 * level[0])))
        for lead, recent in enumerate(self._noisy_share.tolist()):
            if recent < 0.15:
                self.faults[lead] = None
            elif recent > 0.4 and self.faults[lead] is None:
                whole, fast = level[:, lead]
                self.faults[lead] = "noisy (muscle)" if fast > 0.6 * whole else "noisy (motion)"
        if not noisy.any():
            return fwaves
        # What is flagged is a burst's peak; its skirts are noise too.
        noisy[1:] |= noisy[:-1].copy()
        noisy[:-1] |= noisy[1:].copy()
        return Fwaves(fwaves.start, fwaves.analytic, fwaves.usable & ~noisy.repeat(_BLOCK, axis=0))

    def _follow(self, level: Array, share: Array, counts: Mask) -> None:
        self._seconds += counts
        settling = 4 * np.exp(-self._seconds / 3)
        rise = np.where(self._noisy_share + share > 0.2, _RISE_IN_NOISE, _RISE) + settling
        change = np.minimum(np.maximum(np.log(level / self._usual), -_FALL - settling), rise)
        self._usual *= np.exp(counts * change)
        self._noisy_share += (share * (self._seconds > 2) - self._noisy_share) / 3
        self.background = np.minimum(self._usual[0], _COARSE_UV**2) / 2
