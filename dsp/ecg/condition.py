"""Bring ECG at any rate to one rate and one band, and say which of it can be used."""

import numpy as np
from msgspec import Struct

from dsp.core.filters import Fir, HighPass, Resampler, low_pass
from dsp.core.ring import Ring
from dsp.core.signals import ECG_FS, Leads, Mask, Samples, widen
from dsp.ecg.dropouts import FLAT, OFF, GapFiller, StuckCheck
from dsp.ecg.folded_hum import FoldedHumCanceller, Hum
from dsp.ecg.mains import MainsTracker
from dsp.ecg.pacemaker_spikes import NativeRateEcg, SpikeRemover

MISSING = "missing samples"
HIGH_PASS_HZ = 0.5
# Half gain at 41 Hz and nothing from 49 Hz up, so that neither mains frequency passes.
_LOW_PASS = low_pass(41, 24, ECG_FS)
# The spike remover's lag fits inside this: at its rates the resampler needs only the rest.
_RESAMPLER_DELAY = 8
DELAY = _RESAMPLER_DELAY + len(_LOW_PASS) // 2
_SETTLING = round(0.1 * ECG_FS)
# Less than any electrode on skin picks up, even between beats.
_DEAD_RMS_UV = 1.5
_SUM = np.ones(ECG_FS)


class Conditioned(Struct, frozen=True):
    """One second of ECG.

    Attributes:
        ecg: 0.5 to 40 Hz at 200 Hz, `DELAY` samples (0.16 s) late.
        native: At the source's rate, without spikes or holes, under 30 ms late.
        faults: What is wrong with each lead, or None: "off", "flat", "clipping" or `MISSING`.
        spikes: The pacemaker spikes found with this second, as sample numbers at 200 Hz.
        hum: The mains hum that was found, and what became of its folded harmonics.
    """

    ecg: Leads
    native: NativeRateEcg
    faults: list[str | None]
    spikes: list[int]
    hum: Hum


class Conditioner:
    """Bridges dropouts, cuts out pacemaker spikes, resamples, filters and subtracts folded hum."""

    def __init__(self, fs: float, leads: int) -> None:
        self._fs = fs
        self._stuck = StuckCheck(fs, leads)
        self._filler = GapFiller(fs, leads)
        self._mains = MainsTracker(fs, leads)
        self._folded_hum = FoldedHumCanceller(fs, leads)
        self._remover = SpikeRemover(fs, leads)
        self._resampler = Resampler(fs, ECG_FS, leads, _RESAMPLER_DELAY)
        self._low_pass = Fir(_LOW_PASS, ECG_FS, leads)
        self._high_pass = HighPass(HIGH_PASS_HZ, ECG_FS, leads)
        self._spoilt = Ring(2 * ECG_FS, leads, fill=1)

    def push(self, hop: Samples) -> Conditioned:
        """The next second, given one second of raw ECG shaped (rows, leads)."""
        hop, stuck = self._stuck.push(hop)
        filled, holes = self._filler.push(hop)
        grid = self._mains.push(filled)
        native, spikes = self._remover.push(filled)
        spikes = [round(spike * ECG_FS / self._fs) for spike in spikes]
        values = self._high_pass.push(self._low_pass.push(self._resampler.push(native.values)))

        spoilt = np.zeros(values.shape)
        faults: list[str | None] = [None] * hop.shape[1]
        if holes is not None:
            spoilt[:] = holes[np.arange(ECG_FS) * len(hop) // ECG_FS]
            for lead in np.flatnonzero(spoilt.any(axis=0)).tolist():
                faults[lead] = stuck.get(lead, MISSING)
            self._backdate([lead for lead in stuck if spoilt[0, lead]])
        self._spoilt.append(spoilt)
        usable = self._usable()
        for lead, energy in enumerate((_SUM @ (values * values)).tolist()):
            if energy < ECG_FS * _DEAD_RMS_UV**2:
                usable[:, lead] = False
                # A loose wire picks up hum and nothing else.
                hums = filled[:, lead].std() > 100 * _DEAD_RMS_UV
                faults[lead] = faults[lead] or (OFF if hums else FLAT)
        ecg = Leads(self._spoilt.end - ECG_FS - DELAY, values, usable)
        ecg, hum = self._folded_hum.push(ecg, grid)
        return Conditioned(ecg, native, faults, spikes, hum)

    def _backdate(self, leads: list[int]) -> None:
        """A lead may have stuck just before this second, too briefly to be noticed then."""
        self._spoilt.edit(self._spoilt.end - DELAY, self._spoilt.end)[:, leads] = 1

    def _usable(self) -> Mask:
        around = self._spoilt.last(ECG_FS + DELAY + _SETTLING) > 0
        if around.any():
            around = widen(around, _SETTLING, _SETTLING)
        return ~around[_SETTLING : _SETTLING + ECG_FS]
