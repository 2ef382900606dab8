"""Bring ECG at any rate to one rate and one band."""

import numpy as np

from dsp.ecg.missing import GapFiller
from dsp.filters import Fir, HighPass, Resampler, low_pass
from dsp.results import Array
from dsp.ring import Ring
from dsp.signals import ECG_FS, Leads, widen

HIGH_PASS_HZ = 0.5
# Half gain at 41 Hz and nothing from 49 Hz up, so that neither mains frequency passes.
_LOW_PASS = low_pass(41, 24, ECG_FS)
_RESAMPLER_DELAY = 8
DELAY = _RESAMPLER_DELAY + len(_LOW_PASS) // 2
_SETTLING = round(0.1 * ECG_FS)


class Conditioner:
    """Gives 0.5 to 40 Hz at 200 Hz, `DELAY` samples (0.16 s) late.

    Attributes:
        faults: What is wrong with each lead in the newest second, or None.
        spikes: The pacing spikes found with that second, as sample numbers at 200 Hz.
        mains_hz: 50 or 60 while there is hum, otherwise None.
    """

    def __init__(self, fs: float, leads: int) -> None:
        self._filler = GapFiller(fs, leads)
        self._resampler = Resampler(fs, ECG_FS, leads, _RESAMPLER_DELAY)
        self._low_pass = Fir(_LOW_PASS, ECG_FS, leads)
        self._high_pass = HighPass(HIGH_PASS_HZ, ECG_FS, leads)
        self._spoilt = Ring(2 * ECG_FS, leads, fill=1)
        self.faults: list[str | None] = [None] * leads
        self.spikes: list[int] = []
        self.mains_hz: int | None = None

    def push(self, hop: Array) -> Leads:
        """The next second, given one second of raw ECG shaped (rows, leads)."""
        filled, holes = self._filler.push(hop)
        spoilt = np.zeros((ECG_FS, hop.shape[1]))
        self.faults = [None] * hop.shape[1]
        if holes is not None:
            spoilt[:] = holes[np.arange(ECG_FS) * len(hop) // ECG_FS]
            self.faults = ["missing" if lost else None for lost in spoilt.max(axis=0)]
        self._spoilt.append(spoilt)

        values = self._high_pass.push(self._low_pass.push(self._resampler.push(filled)))
        around = self._spoilt.last(ECG_FS + DELAY + _SETTLING) > 0
        if around.any():
            around = widen(around, _SETTLING, _SETTLING)
        usable = ~around[_SETTLING : _SETTLING + ECG_FS]
        return Leads(self._spoilt.end - ECG_FS - DELAY, values, usable)
