"""Chain the stages that run from the first sample to the last, whatever the protocol does."""

from collections import deque

import numpy as np

from dsp.atrial import harmonic
from dsp.atrial.analytic import AnalyticFilter, Fwaves
from dsp.atrial.spectrum import RunningSpectrum
from dsp.channels import Montage, standard_lead
from dsp.ecg.cancel import Canceller, ClassedBeat
from dsp.ecg.condition import Conditioner
from dsp.ecg.detect import BeatDetector
from dsp.frame import LAG_S, Frame
from dsp.results import Array, Beat
from dsp.settings import Settings
from dsp.signals import ECG_FS, FWAVE_FS


class FrontEnd:
    """Turns each second of raw ECG into its newest beats and the frame of `LAG_S` before."""

    def __init__(self, fs: float, montage: Montage, settings: Settings) -> None:
        leads = len(montage.names)
        self._columns = list(montage.ecg_columns)
        self._conditioner = Conditioner(fs, leads)
        self._detector = BeatDetector(leads)
        self._canceller = Canceller(leads)
        self._analytic = AnalyticFilter(leads)
        self._spectrum = RunningSpectrum(leads, settings.afr_band_hz)
        self._harmonic = harmonic.HarmonicFit(settings)
        self._second = -LAG_S
        self._beats: deque[ClassedBeat] = deque()
        self._ecg_usable = deque([False] * LAG_S, maxlen=LAG_S + 1)
        silence = np.zeros((FWAVE_FS, leads), complex)
        self._previous = Fwaves(0, silence, np.zeros(silence.shape, bool))
        self._pinned = None if settings.lead is None else montage.find(settings.lead)
        v1 = (n for n, name in enumerate(montage.names) if standard_lead(name) == "V1")
        self.lead = self._pinned if self._pinned is not None else next(v1, 0)

    @property
    def faults(self) -> list[str | None]:
        """What is wrong with each lead in the newest second."""
        return self._conditioner.faults

    def push(self, hop: Array) -> tuple[list[Beat], Frame]:
        """Take one second of every channel, shaped (rows, channels)."""
        ecg = self._conditioner.push(hop[:, self._columns])
        self._ecg_usable.append(bool(ecg.usable.any(axis=1).all()))
        detected = self._detector.push(ecg)
        residual, dominant, finished = self._canceller.push(ecg, detected)
        self._beats.extend(finished)
        fwaves = self._analytic.push(residual)
        self._spectrum.push(fwaves)
        beats = [
            Beat(sample / ECG_FS, "dominant" if is_dominant else "ectopic")
            for sample, is_dominant in zip(detected, dominant, strict=True)
        ]
        return beats, self._frame(fwaves)

    def _frame(self, fwaves: Fwaves) -> Frame:
        second, self._second = self._second, self._second + 1
        reach = harmonic.DELAY
        assert fwaves.start - reach == second * FWAVE_FS, "the stages' delays must add up to LAG_S"
        analytic = np.concatenate([self._previous.analytic[-2 * reach :], fwaves.analytic])
        usable = np.concatenate([self._previous.usable[-reach:], fwaves.usable[:-reach]])
        self._previous = fwaves

        fit = self._harmonic.fit(analytic[:, self.lead], self._spectrum.peak_hz(self.lead))
        valid = usable[:, self.lead]
        signal, error = analytic[reach:-reach, self.lead][valid], fit.error[valid]
        beats = []
        while self._beats and self._beats[0].time_s < second + 1:
            beats.append(self._beats.popleft())
        return Frame(
            second=second,
            beats=tuple(beats),
            ecg_usable=self._ecg_usable[0],
            fwaves=analytic[reach:-reach],
            usable=usable,
            lead=self.lead,
            frequency_hz=np.where(valid, fit.frequency_hz, np.nan),
            signal_energy=float(np.vdot(signal, signal).real),
            error_energy=float(np.vdot(error, error).real),
        )
