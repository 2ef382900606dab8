"""Chain the stages that run from the first sample to the last, whatever the protocol does."""

from collections import deque

import numpy as np

from dsp.atrial import harmonic
from dsp.atrial.analytic import AnalyticFilter, Fwaves
from dsp.atrial.lead_choice import LeadChoice
from dsp.atrial.noise import NoiseCheck
from dsp.atrial.spectrum import RunningSpectrum
from dsp.cancel.canceller import Canceller, ClassedBeat, Guidance
from dsp.channels import Montage
from dsp.ecg import condition
from dsp.ecg.condition import Conditioner
from dsp.ecg.detect import BeatDetector
from dsp.frame import LAG_S, Frame
from dsp.results import Array, Beat
from dsp.settings import Settings
from dsp.signals import ECG_FS, FWAVE_FS, Leads


class FrontEnd:
    """Turns each second of raw ECG into its newest beats and the frame of `LAG_S` before.

    Attributes:
        faults: What is wrong with each lead just now, or None.
    """

    def __init__(self, fs: float, montage: Montage, settings: Settings) -> None:
        leads = len(montage.names)
        self._columns = list(montage.ecg_columns)
        self._conditioner = Conditioner(fs, leads)
        self._detector = BeatDetector(leads)
        self._canceller = Canceller(leads, settings)
        self._analytic = AnalyticFilter(leads)
        self._noise = NoiseCheck(leads)
        self._spectrum = RunningSpectrum(leads, settings.afr_band_hz)
        self._harmonic = harmonic.HarmonicFit(settings)
        pinned = None if settings.lead is None else montage.find(settings.lead)
        self._choice = LeadChoice(montage.names, pinned)
        self.faults: list[str | None] = [None] * leads

        self._second = -LAG_S
        self._beats: deque[ClassedBeat] = deque()
        no_ecg = Leads(0, np.zeros((ECG_FS, leads)), np.zeros((ECG_FS, leads), bool))
        self._ecg = deque([no_ecg] * LAG_S, maxlen=LAG_S + 1)
        silence = np.zeros((FWAVE_FS, leads), complex)
        self._previous = Fwaves(0, silence, np.zeros(silence.shape, bool))

    @property
    def lead(self) -> int:
        """The position of the analysed lead."""
        return self._choice.lead

    @property
    def mains_hz(self) -> int | None:
        """The frequency of the mains hum, while there is some."""
        return self._conditioner.mains_hz

    @property
    def is_blind(self) -> bool:
        """Whether no lead can even show the beats."""
        return all(self._conditioner.faults)

    def push(self, hop: Array, *, in_af: bool = True) -> tuple[list[Beat], Frame]:
        """Take one second of every channel. Leads compete on their f-waves only `in_af`."""
        ecg = self._conditioner.push(hop[:, self._columns])
        self._ecg.append(ecg)
        guidance = Guidance(self._choice.focus, self._noise.trust, self._noise.background)
        detected = self._detector.push(ecg)
        cancelled = self._canceller.push(ecg, detected, self._conditioner.spikes, guidance)
        self._beats.extend(cancelled.finished)
        fwaves = self._noise.push(self._analytic.push(cancelled.residual))
        self._spectrum.push(fwaves)
        both = zip(self._conditioner.faults, self._noise.faults, strict=True)
        self.faults = [electrical or noise for electrical, noise in both]
        self._choice.push(self._spectrum.clarity(), self.faults, compare=in_af)
        return cancelled.detected, self._frame(fwaves)

    def _frame(self, fwaves: Fwaves) -> Frame:
        second, self._second = self._second, self._second + 1
        reach = harmonic.DELAY
        assert fwaves.start - reach == second * FWAVE_FS, "the stages' delays must add up to LAG_S"
        analytic = np.concatenate([self._previous.analytic[-2 * reach :], fwaves.analytic])
        usable = np.concatenate([self._previous.usable[-reach:], fwaves.usable[:-reach]])
        self._previous = fwaves

        peak_hz, is_clear = self._spectrum.peak(self.lead)
        fit = self._harmonic.fit(analytic[:, self.lead], peak_hz)
        valid = usable[:, self.lead]
        signal, error = analytic[reach:-reach, self.lead][valid], fit.error[valid]
        beats = []
        while self._beats and self._beats[0].time_s < second + 1:
            beats.append(self._beats.popleft())
        older, newer, cut = self._ecg[0], self._ecg[1], condition.DELAY
        ecg = Leads(
            second * ECG_FS,
            np.concatenate([older.values[cut:], newer.values[:cut]]),
            np.concatenate([older.usable[cut:], newer.usable[:cut]]),
        )
        return Frame(
            second=second,
            beats=tuple(beats),
            ecg=ecg,
            fwaves=analytic[reach:-reach],
            usable=usable,
            focus=self._choice.focus,
            peak_hz=peak_hz if is_clear else None,
            frequency_hz=np.where(valid, fit.frequency_hz, np.nan),
            signal_energy=float(np.vdot(signal, signal).real),
            error_energy=float(np.vdot(error, error).real),
        )
