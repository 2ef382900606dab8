"""Chain the stages from the residual ECG to the f-wave frequency trend."""

from collections.abc import Sequence

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from dsp.core.ring import Ring
from dsp.core.signals import ECG_FS, FWAVE_FS, Array, ComplexArray, Leads, Mask
from dsp.core.withheld import Cause, Withheld
from dsp.fwaves import harmonic
from dsp.fwaves.analytic import DELAY, AnalyticFilter, Fwaves
from dsp.fwaves.evidence import Piece, RunningEvidence, no_fwaves
from dsp.fwaves.lead_choice import LeadChoice
from dsp.fwaves.noise import NoiseCheck
from dsp.qrst.canceller import LeadQuality
from dsp.settings import Settings

_STEP = ECG_FS // FWAVE_FS


class AtrialActivity(Struct, frozen=True):
    """The atrial activity of one second, at 50 Hz.

    Attributes:
        start: The number of the first sample.
        fwaves: The analytic f-wave signal of every lead, shaped (50, leads).
        slope: The residual's change from sample to sample, which keeps what lies below 3 Hz.
        usable: Which of those samples count.
        focus: The analysed lead, then the other leads whose beats were fitted one by one.
        peak_hz: Where the analysed lead's running spectrum peaks; None if it has no f-waves.
        contrast: For each lead, how far that spectrum's highest peak exceeds its flanks.
        has_fwaves: For each lead, whether that is evidence of f-waves.
        piece: What this second added to the analysed lead's spectrum.
        frequency_hz: The harmonic fit's trend on the analysed lead; NaN where it is not usable.
        signal_energy: The sum of the squared analytic signal over the trend's samples.
        error_energy: The same sum for what the harmonic model leaves over.
    """

    start: int
    fwaves: ComplexArray
    slope: Array
    usable: Mask
    focus: tuple[int, ...]
    peak_hz: float | None
    contrast: Array
    has_fwaves: Mask
    piece: Piece
    frequency_hz: Array
    signal_energy: float
    error_energy: float

    @property
    def lead(self) -> int:
        """The position of the analysed lead."""
        return self.focus[0]

    def outside_af(self) -> "AtrialActivity":
        """The same second in another rhythm, where what is left of the ECG is not f-waves."""
        return replace(
            self,
            usable=np.zeros_like(self.usable),
            peak_hz=None,
            piece=Piece(0 * self.piece.power, 0.0),
            frequency_hz=np.full(FWAVE_FS, np.nan),
            signal_energy=0.0,
            error_energy=0.0,
        )


class FwaveTracker:
    """Filters the residual, leaves out its noise, chooses the lead and fits its frequency.

    Attributes:
        faults: What is wrong with each lead just now, or None.
    """

    def __init__(self, names: Sequence[str], pinned: int | None, settings: Settings) -> None:
        leads = len(names)
        self._analytic = AnalyticFilter(leads)
        self._noise = NoiseCheck(leads)
        self._names = names
        self._evidence = RunningEvidence(leads, settings.afr_band_hz)
        self._harmonic = harmonic.HarmonicFit(settings)
        silence = np.zeros((FWAVE_FS, leads), np.complex64)
        self._previous = Fwaves(0, silence, np.zeros(silence.shape, bool))
        self._residual = Ring(2 * FWAVE_FS, leads)
        self.choice = LeadChoice(names, pinned)
        self.faults: list[str | None] = [None] * leads

    @property
    def lead_quality(self) -> LeadQuality:
        """What the canceller should know about the leads."""
        return LeadQuality(self.choice.focus, self._noise.trust, self._noise.background)

    @property
    def without_fwaves(self) -> Withheld | None:
        """Why the analysed lead gives no grounds for measuring f-waves just now, if it does not."""
        evidence, lead = self._evidence, self.choice.lead
        if evidence.has_fwaves[lead]:
            return None
        if evidence.wait_s(lead):
            return Withheld(Cause.WAITING_FOR_FWAVES, "waiting for clear f-waves")
        return no_fwaves(self._names, lead, np.flatnonzero(evidence.has_fwaves).tolist())

    def push(
        self,
        residual: Leads,
        faults: Sequence[str | None],
        beats_s: Sequence[float] = (),
        *,
        in_af: bool,
    ) -> AtrialActivity:
        """Take one second, with its faults and its beats' times. Leads compete only `in_af`."""
        fwaves = self._noise.push(self._analytic.push(residual))
        self.faults = [
            first or noise for first, noise in zip(faults, self._noise.faults, strict=True)
        ]
        reach, evidence, slope = harmonic.DELAY, self._evidence, self._slope(residual)
        analytic = np.concatenate([self._previous.analytic[-2 * reach :], fwaves.analytic])
        usable = np.concatenate([self._previous.usable[-reach:], fwaves.usable[:-reach]])
        self._previous = fwaves
        piece = evidence.push(fwaves.start - reach, slope, usable, beats_s)
        self.choice.push(np.log(np.maximum(evidence.contrast, 1)), self.faults, compare=in_af)

        lead = self.choice.lead
        peak_hz = evidence.peak_hz(lead)
        fit = self._harmonic.fit(analytic[:, lead], peak_hz)
        valid = usable[:, lead]
        signal, error = analytic[reach:-reach, lead][valid], fit.error[valid]
        return AtrialActivity(
            start=fwaves.start - reach,
            fwaves=analytic[reach:-reach],
            slope=slope,
            usable=usable,
            focus=self.choice.focus,
            peak_hz=peak_hz if evidence.has_fwaves[lead] else None,
            contrast=evidence.contrast,
            has_fwaves=evidence.has_fwaves,
            piece=Piece(piece.power[lead], piece.seconds[lead]),
            frequency_hz=np.where(valid, fit.frequency_hz, np.nan),
            signal_energy=float(np.vdot(signal, signal).real),
            error_energy=float(np.vdot(error, error).real),
        )

    def _slope(self, residual: Leads) -> Array:
        """At 50 Hz, and as late as the f-waves."""
        self._residual.append(residual.values[::_STEP])
        late = self._residual.last(FWAVE_FS + 1 + DELAY // _STEP + harmonic.DELAY)
        return late[1 : FWAVE_FS + 1] - late[:FWAVE_FS]
