"""What the Analyzer hands out."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal

import msgspec
import numpy as np

from dsp.core.signals import Array
from dsp.core.withheld import Cause
from dsp.protocol import Cue, Phase, Position

SCHEMA = 1
ALPHA = 0.05  # the significance level of every test; each interval covers 1 - ALPHA
_NO_PROTOCOL = Position(None, 0, None)

Rhythm = Literal["af", "not_af", "unknown"]
BeatKind = Literal["dominant", "ectopic", "paced", "unclassified"]


class Measures(msgspec.Struct, frozen=True, kw_only=True):
    """The measured values. One that is not valid is None.

    Attributes:
        withheld: By field, why it has no value, in words for a person.
        withheld_cause: The same for a program. Results from before version 0.3.0 have none.
    """

    rhythm: Rhythm = "unknown"
    heart_rate_bpm: float | None = None
    afr_hz: float | None = None
    fwave_amplitude_uv: float | None = None
    quality: float | None = None
    lead: str | None = None
    resp_rate_hz: float | None = None
    resp_source: Literal["ecg", "sensor"] | None = None
    bandpass_hz: float | None = None
    osp_hz: float | None = None
    spectral_ratio: float | None = None
    spectral_total_hz2: float | None = None
    spectral_low_hz2: float | None = None
    spectral_high_hz2: float | None = None
    modulation_hz: float | None = None
    modulation_low_hz: float | None = None
    modulation_high_hz: float | None = None
    modulation_p: float | None = None
    modulation_floor_hz: float | None = None
    modulation_reference: Literal["ecg", "sensor", "pacer"] | None = None
    modulation_caution: str | None = None
    follows_pacer: bool | None = None
    flutter_hz: float | None = None
    modulation_artefact_hz: float | None = None
    withheld: dict[str, str] = {}
    withheld_cause: dict[str, Cause] = {}

    def to_dict(self) -> dict[str, Any]:
        """Every field as plain data, exactly as in the JSON message."""
        fields: dict[str, Any] = msgspec.to_builtins(self)
        return fields


class Metrics(Measures, frozen=True, kw_only=True):
    """The message for one second of signal."""

    schema: int = SCHEMA
    bed: str
    phase: str | None = None
    t: int
    time: datetime | None = None


class PhaseSummary(Measures, frozen=True, kw_only=True):
    """The measures over one whole phase.

    Attributes:
        compared: False for a wait or an abandoned try, which are left out of comparisons.
        cut_short: Whether it ended before its planned duration, and not for reaching its floor.
        until_floor_hz: The floor at which it was to end, if any.
        floor_reached: Whether it reached that floor. None if it had none to reach.
        abandoned: Whether the phase was started again, so that a later try counts.
        afr_low_hz: With `afr_high_hz`, the 95% interval of `afr_hz`.
        modulation_lag_deg: From the end of breathing in to the highest frequency; 360 is a breath.
        modulation_raw_power_hz2: The measured amplitude squared, with the noise's power still in
            it. With the next two, which are not rounded either, it is all that pooling needs.
        modulation_noise_hz2: The variance that noise gives each of the amplitude's two components.
        modulation_degrees: The degrees of freedom with which that variance was estimated.
        breath_cycle_hz: The mean frequency at even steps through one breath, less its overall
            mean; may be empty. Against a sensor or the pacer it starts at the end of breathing in.
        breath_cycle_margin_hz: Half the width of the 95% band around each of those values.
        seconds: How the time was spent: "usable", or why not for the modulation.
        spectrum_hz: With `spectrum_hz2_per_hz`, the modulation spectrum of 2005; may be empty.
    """

    name: str
    start_s: float
    end_s: float
    compared: bool = True
    cut_short: bool = False
    abandoned: bool = False
    pacer_hz: float | None = None
    afr_low_hz: float | None = None
    afr_high_hz: float | None = None
    modulation_lag_deg: float | None = None
    breath_cycle_hz: list[float] = []
    breath_cycle_margin_hz: list[float] = []
    seconds: dict[str, int] = {}
    spectrum_hz: list[float] = []
    spectrum_hz2_per_hz: list[float] = []
    modulation_raw_power_hz2: float | None = None
    modulation_noise_hz2: float | None = None
    modulation_degrees: float | None = None
    until_floor_hz: float | None = None
    floor_reached: bool | None = None


class Event(msgspec.Struct, frozen=True, kw_only=True):
    """Something that happened at signal time `t`, and at `time` if the start's is known."""

    t: float
    kind: Literal["phase", "rhythm", "gap", "lead", "link", "mark", "warning"]
    text: str
    time: datetime | None = None


@dataclass(frozen=True, slots=True)
class Beat:
    """One QRS complex."""

    time_s: float
    kind: BeatKind


@dataclass(frozen=True, slots=True)
class Trace:
    """The next piece of an evenly sampled signal, at true signal time. NaN marks no value."""

    start: int
    fs: float
    values: Array

    @property
    def times_s(self) -> Array:
        """The signal time of each value."""
        return (self.start + np.arange(len(self.values), dtype=np.float64)) / self.fs


@dataclass(frozen=True, slots=True)
class SettledBreathing:
    """Whole seconds at 5 Hz that no later estimate will change.

    Attributes:
        signal: The respiration signal, in standard deviations.
        pacer: From 0 where a breath in starts to 1 where it ends, if the pacer's timing is known.
    """

    signal: Trace
    pacer: Trace


@dataclass(frozen=True, slots=True)
class Spectrum:
    """Power against frequency."""

    frequency_hz: Array
    power: Array


@dataclass(frozen=True, slots=True)
class Forecast:
    """What to expect of a phase, if the signal stays as good as it has been.

    Attributes:
        floor_hz: The floor at its end.
        needed_s: How long it must last in all to reach its `until_floor_hz`, if it has one.
    """

    phase: Phase
    floor_hz: float
    needed_s: int | None = None

    @property
    def runs_out(self) -> bool:
        """Whether its time will be up before it reaches its floor."""
        phase = self.phase
        if not (self.needed_s and phase.duration_s and phase.until_floor_hz):
            return False
        return self.needed_s > phase.duration_s and self.floor_hz > phase.until_floor_hz


@dataclass(frozen=True, slots=True)
class Step:
    """Everything that became known with one second of signal.

    Each trace goes on where it ended in the step before, and lags by its stage's delay.

    Attributes:
        metrics: None only in the closing step, which drains the stages.
        fwave_uv: The analysed lead without its heartbeats, at 50 Hz.
        frequency_hz: The harmonic fit's trend, over the same samples as `fwave_uv`.
        breathing: The respiration signal at 5 Hz, in standard deviations.
        breathing_spectrum: The spectrum behind the breathing rate, if there is one.
        lead_faults: Every ECG lead, with what is wrong with it ("off", "noisy") or None.
        position: Where the protocol stands from this step's `t` on.
        finished_phases: The results of the phases that are over.
        lead_fwaves_uv: The f-waves of every lead over the same samples as `fwave_uv`, shaped
            (rows, leads) in the order of `lead_faults`. NaN marks no value.
        leads_with_fwaves: The leads in which there is evidence of f-waves.
        forecasts: For a running phase that awaits its floor, or outside a phase, for those to come.
        cues: Those that the Analyzer gave itself in this second. A recording keeps them too.
        settled_breathing: Later than `breathing` and in uneven pieces, but with the start and the
            end of each phase, which that lacks.
    """

    metrics: Metrics | None
    beats: tuple[Beat, ...]
    events: tuple[Event, ...]
    fwave_uv: Trace
    frequency_hz: Trace
    breathing: Trace
    breathing_spectrum: Spectrum | None
    lead_faults: dict[str, str | None]
    position: Position = _NO_PROTOCOL
    finished_phases: tuple[PhaseSummary, ...] = ()
    lead_fwaves_uv: Array | None = None
    leads_with_fwaves: tuple[str, ...] = ()
    forecasts: tuple[Forecast, ...] = ()
    cues: tuple[Cue, ...] = ()
    settled_breathing: SettledBreathing | None = None
