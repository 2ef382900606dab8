"""Everything that a display knows about one bed. It draws nothing."""

import time
from collections import deque
from collections.abc import Callable
from pathlib import Path

import numpy as np

from dsp import (
    Array,
    Beat,
    Event,
    Metrics,
    PhaseSummary,
    Position,
    Protocol,
    Spectrum,
    Step,
    Trace,
)
from dsp.core.ring import Ring
from dsp.core.signals import FWAVE_FS, SLOW_FS
from dsp.results import Forecast
from sinks import formatting
from sinks.bed_state.ecg_strip import EcgStrip
from sinks.bed_state.pacer import Guide, SignalClock, guide_at
from sinks.files.folders import is_used
from streamer.contracts import (
    BedItem,
    Behind,
    BeltState,
    Block,
    Link,
    Losses,
    RecordingState,
    RunEnded,
    RunStarted,
    StreamInfo,
)

SILENCE_S = 1.5  # longer than the pause between any device's bursts
TREND_S = 600
TRACE_S = 120
EVENTS_KEPT = 50
BEATS_KEPT = 100


class History:
    """The recent part of an evenly sampled signal, with NaN wherever nothing came."""

    def __init__(self, fs: float, kept_s: float) -> None:
        self.fs = fs
        self._ring = Ring(round(fs * kept_s), fill=np.nan)

    @property
    def end_s(self) -> float:
        """The signal time just after the newest value."""
        return self._ring.end / self.fs

    def add(self, trace: Trace) -> None:
        """Append a piece at its own time."""
        if trace.start > self._ring.end:
            self._ring.append(np.broadcast_to(np.nan, trace.start - self._ring.end))
        if len(trace.values):
            self._ring.append(trace.values)

    def last(self, count: int, skip: int = 0) -> Array:
        """Up to `count` values that end `skip` before the newest."""
        stop = self._ring.end - skip
        return self._ring.span(max(stop - count, self._ring.end - self._ring.capacity), stop)

    def until(self, end_s: float, span_s: float) -> Array:
        """The values of the `span_s` before a signal time, with NaN for those yet to come."""
        count, missing = round(span_s * self.fs), round(end_s * self.fs) - self._ring.end
        known = self.last(max(count - max(missing, 0), 0), skip=max(-missing, 0))
        return np.concatenate((known, np.full(count - len(known), np.nan)))


class BedState:
    """Folds a bed's items into fixed memory. `version` changes with anything but samples.

    Args:
        patient: Whose session it is, until a run says so itself.
        out: Where the run will be recorded.
        replay: The signal is known to be no patient's now, whatever its source says.
        from_file: The signal has an end, which is no fault.
    """

    def __init__(
        self,
        bed: str,
        source: str,
        clock: Callable[[], float] = time.monotonic,
        *,
        patient: str | None = None,
        out: Path | None = None,
        replay: bool = False,
        from_file: bool = False,
    ) -> None:
        self.bed, self.patient = bed, patient
        self.source, self.out = source, out
        self.out_is_used = out is not None and is_used(out)
        self._replay, self._from_file = replay or from_file, from_file
        self.behind_s = 0.0
        self.belt_fault: str | None = None
        self.version = 0
        self.losses: dict[str, int] = {}
        self.events: deque[Event] = deque(maxlen=EVENTS_KEPT)
        self.info: StreamInfo | None = None
        self.ecg: EcgStrip | None = None
        self.clock = clock
        self._link = Link(online=True)
        self._last_data = clock()
        self._clear_run()

    def _clear_run(self) -> None:
        self.ended = self.has_begun = False
        self.recording: RecordingState | None = None
        self.lead_faults: dict[str, str | None] = {}
        self.fwave_uv = History(FWAVE_FS, TRACE_S)
        self.frequency_hz = History(FWAVE_FS, TRACE_S)
        self.breathing = History(SLOW_FS, TRACE_S)
        self.breathing_spectrum: Spectrum | None = None
        self.beats: deque[Beat] = deque(maxlen=BEATS_KEPT)
        self._signal_clock = SignalClock()
        self.afr_hz = History(1, TREND_S)
        self.lead: str | None = None
        self.pinned_lead = ""
        self.known_af = False
        self.protocol: Protocol | None = None
        self.position = Position(None, 0, None)
        self.finished: tuple[PhaseSummary, ...] = ()
        self.leads_with_fwaves: tuple[str, ...] = ()
        self.forecasts: tuple[Forecast, ...] = ()
        self._metrics: Metrics | None = None

    def expect(self, protocol: Protocol | None) -> None:
        """Stand before the start of this protocol."""
        self.protocol = protocol
        self.position = Position(None, 0, protocol.phases[0] if protocol else None)

    def handle(self, item: BedItem) -> None:
        """Take in one item."""
        self.version += not isinstance(item, Block)
        if self.stopped:
            self._metrics = None  # numbers from before a silence do not come back after it
        match item:
            case RunStarted():
                self._clear_run()
                self.info = item.info
                self.expect(item.protocol)
                self.patient = item.patient or self.patient
                self.pinned_lead = item.settings.lead or ""
                self.known_af = item.settings.known_af
                self.ecg = EcgStrip(item.info, item.ecg_leads)
                self._link = Link(online=True)
                self._last_data = self.clock()
            case Block() if self.ecg:
                self.ecg.add(item)
                self._last_data = self.clock()
            case Step():
                self._add_step(item)
            case Event():
                self.events.append(item)
            case Link():
                self._link = item
            case Losses():
                self.losses = {what: count for what, count in item.counts.items() if count}
            case Behind():
                self.behind_s = item.seconds
            case BeltState():
                self.belt_fault = item.fault
            case RecordingState():
                self.recording = item
            case RunEnded():
                self.ended = True
                if self.played_out:
                    self.position, self.finished = Position(None, 0, None), item.phases

    def _add_step(self, step: Step) -> None:
        self.fwave_uv.add(step.fwave_uv)
        self.frequency_hz.add(step.frequency_hz)
        self.breathing.add(step.breathing)
        self.breathing_spectrum = step.breathing_spectrum
        self.beats.extend(step.beats)
        self.events.extend(step.events)
        self.position, self.finished = step.position, step.finished_phases
        self.has_begun |= step.position.phase is not None
        if metrics := step.metrics:
            self._metrics = metrics
            self.lead_faults = step.lead_faults  # the closing step's are those of its padding
            self.leads_with_fwaves, self.forecasts = step.leads_with_fwaves, step.forecasts
            self.lead = metrics.lead or self.lead
            self.afr_hz.add(Trace(metrics.t - 1, 1, np.array([metrics.afr_hz], dtype=np.float64)))

    @property
    def replay(self) -> bool:
        """Whether the signal is recorded or simulated."""
        return self._replay or bool(self.info and self.info.origin.replay)

    @property
    def played_out(self) -> bool:
        """Whether a file has reached its end. Its last numbers then stay."""
        return self._from_file and self.ended

    @property
    def in_protocol(self) -> bool:
        """Whether a phase is running, or more are to come after one that has."""
        position = self.position
        return not self.ended and bool(position.phase or (self.has_begun and position.upcoming))

    @property
    def stopped(self) -> str | None:
        """Why samples that should be arriving are not, or None."""
        if self.played_out:
            return None
        if not self._link.online:
            return self._link.reason or "the source is offline"
        if self.ended:
            return "the stream has ended"
        if self.ecg is None:
            return "waiting for the first samples"
        silent_s = self.clock() - self._last_data
        return f"no samples for {silent_s:.0f} s" if silent_s > SILENCE_S else None

    @property
    def metrics(self) -> Metrics | None:
        """The present numbers: None unless samples are arriving."""
        return None if self.stopped else self._metrics

    @property
    def time_s(self) -> float:
        """The signal time of the newest sample."""
        return self.ecg.end_s if self.ecg else 0.0

    @property
    def phase_clock(self) -> str:
        """The time left, or in a phase of unknown length, the time spent."""
        now_s, end_s = int(self.time_s), self._planned_end_s
        return formatting.clock(end_s - now_s if end_s else now_s - self.position.start_s)

    @property
    def phase_time(self) -> str:
        """The same, saying which of the two it is."""
        return f"{self.phase_clock} {'left' if self._planned_end_s else 'so far'}"

    @property
    def _planned_end_s(self) -> int | None:
        phase = self.position.phase
        return None if phase and phase.until_floor_hz else self.position.end_s

    def guide(self) -> Guide | None:
        """The pacer at this instant: None outside a paced phase, and without data."""
        return None if self.stopped else guide_at(self.position, self.pacer_time_s(self.clock()))

    def pacer_time_s(self, now: float) -> float:
        """The signal time at this reading of the clock, running evenly between samples."""
        return self._signal_clock.read(now, self.time_s + now - self._last_data)

    def reason(self, field: str) -> str:
        """Why a field of the metrics has no value."""
        if metrics := self.metrics:
            return metrics.withheld.get(field, "unknown")
        return "no data" if self.stopped else "starting"
