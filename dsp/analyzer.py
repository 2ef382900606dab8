"""The whole analysis of one ECG stream."""

import bisect
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime

import numpy as np
from numpy.typing import ArrayLike

from dsp.atrial_analysis import AnalysedSecond, AtrialAnalysis
from dsp.core.seconds import SecondSplitter, as_analysed
from dsp.core.signals import LAG_S, MAX_FS, MIN_FS, Array, Samples
from dsp.ecg.channels import NO_SENSOR, Montage
from dsp.ecg.size import SizeCheck
from dsp.errors import InputError
from dsp.protocol import Cue, Protocol
from dsp.results import Metrics, PhaseSummary, Step
from dsp.session.phases import Session
from dsp.session.steps import ChangeDetector, StepAssembler
from dsp.session.withholding import live_values, to_fields, with_size_fault, without_measures
from dsp.settings import Settings


class Analyzer:
    """Turns blocks of ECG into one metrics message for each second of signal.

    The result does not depend on how the samples are cut into blocks, or on how fast they come.

    Args:
        fs: Samples per second, from 100 to 20,000. It need not be a whole number.
        channels: A name for each column. Those that are not surface ECG are left alone.
        settings: How to analyse.
        protocol: The phases to go through. `cue(Cue(t, "next"))` starts the first.
        bed: The name in every message.
        start_time: When the first sample was taken, if known.
        types: Each channel's stated type, or "". One of type ECG is a lead whatever its name.
        resp: The channel that holds the breathing, or "none". By default its name or type tells.
        separate_belt: The breathing is in no channel, and comes through `add_belt`.
        cued_floors: Let only a cue say that a phase has reached its floor. A recorded session's
            phases then end when they did for the patient, however it is analysed now.
    """

    def __init__(
        self,
        fs: float,
        channels: Sequence[str],
        *,
        settings: Settings | None = None,
        protocol: Protocol | None = None,
        bed: str = "bed",
        start_time: datetime | None = None,
        types: Sequence[str] = (),
        resp: str | None = None,
        separate_belt: bool = False,
        cued_floors: bool = False,
    ) -> None:
        if not MIN_FS <= fs <= MAX_FS:
            raise InputError(f"the sampling rate is {fs:g} Hz; ECG of 100 Hz to 20 kHz is needed")
        if not isinstance(protocol, Protocol | None):
            raise InputError(
                f"protocol must be a Protocol, not {protocol!r}; "
                "fwave.Analyzer also takes the name of one, or its file"
            )
        fs, settings = float(fs), settings or Settings()
        self._bed, self._width = bed, len(channels)
        montage = Montage.of(channels, settings.lead, types, NO_SENSOR if separate_belt else resp)
        montage = self._montage = replace(montage, has_separate_belt=separate_belt)
        self._cues = _CueQueue(montage)

        self._splitter = SecondSplitter(fs, len(channels))
        self._size_check = SizeCheck(montage.ecg_columns)
        self._atrial = AtrialAnalysis(fs, montage, settings)
        self._session = Session(montage, settings, protocol, cued_floors=cued_floors)
        self._changes = ChangeDetector(montage.names, self._atrial.lead_choice.lead)
        self._assembler = StepAssembler(fs, montage.names, self._session, start_time)
        self._end_s: float | None = None

    @property
    def ecg_leads(self) -> tuple[str, ...]:
        """The channels that are taken to be surface ECG."""
        return self._montage.names

    @property
    def impossible_size_uv(self) -> float | None:
        """The ECG's size from peak to peak, while it shows that the unit is wrong."""
        return None if self._size_check.has_passed else self._size_check.size

    def push(self, samples: ArrayLike) -> list[Metrics]:
        """Take samples shaped (rows, channels), ECG in microvolts and NaN where missing.

        Returns the metrics of each second that they complete.
        """
        return [step.metrics for step in self.advance(samples) if step.metrics]

    def advance(self, samples: ArrayLike) -> list[Step]:
        """Like `push`, but with the beats, signals and events beside the metrics."""
        steps = []
        for hop in self._splitter.push(self._checked(samples)):
            t, size_fault = self._splitter.seconds, self._size_check.push(hop)
            found = self._analyse_atria(t - 1, hop)
            steps.append(self._measure(t, found, size_fault))
        if not steps:
            self.catch_up()  # no message waits on this block
        return steps

    def add_belt(self, second: int, values: Array) -> None:
        """Take a separate belt's value for each row of that second, counted from 0.

        It may come up to 2 s after the second has ended, with the same result as a channel gives.
        """
        self._atrial.add_sensor(second, as_analysed(values))

    def _analyse_atria(self, start_s: int, hop: Samples) -> AnalysedSecond:
        """Find and subtract the beats, track the f-waves and classify the rhythm."""
        for cue in self._cues.take_due(start_s, for_lead=True):
            self._atrial.lead_choice.pin(self._montage.find(cue.text) if cue.text else None)
        return self._atrial.push(hop, is_padding=self._end_s is not None)

    def _measure(self, t: int, found: AnalysedSecond, size_fault: str | None) -> Step:
        """Update the phase's measures, and withhold those that have no grounds at time `t`."""
        self._follow_cues(t - 1)
        found = with_size_fault(found, size_fault)
        if found.frame.second >= 0:
            self._session.push(found.frame, found.verdict.rhythm, found.flutter_hz)
        rhythm, values = live_values(self._session.live(), found, self._montage.names, size_fault)
        metrics = Metrics(
            bed=self._bed,
            phase=self._session.name,
            t=t,
            time=self._assembler.time_at(t),
            rhythm=rhythm,
            **to_fields(values),
        )
        lead = found.frame.atrial.lead
        self._assembler.events += self._changes.push(metrics, lead, found.faults, found.hum)
        self._follow_cues(t)
        return self._assembler.step(metrics, [found], t)

    def _follow_cues(self, now_s: int) -> None:
        """Calling it twice for one second is as good as once."""
        due = self._cues.take_due(now_s)
        self._assembler.add_marks(due)
        self._assembler.events += self._session.reach(now_s, [c for c in due if c.kind != "mark"])

    def catch_up(self) -> None:
        """Do the heavy work that the last second left for later, so that the next comes sooner.

        Calling it changes no result.
        """
        self._atrial.deferred.run()
        self._session.deferred.run()

    def cue(self, cue: Cue) -> Cue:
        """Take a cue for now or for later. Returns it as it counts: the past cannot change."""
        if cue.kind == "pacer":  # a phase may start before its pacer does
            bisect.insort(self._session.pacer_runs, cue, key=lambda each: each.t)
            return cue
        return self._cues.add(cue, self._splitter.seconds)

    def skip(self, rows: int) -> Iterator[Step]:
        """Pass over rows that were lost, so that signal time stays true. Iterate to the end."""
        if rows > 0:
            self._assembler.gaps.append((self._splitter.duration_s, rows))
        while rows > 0:
            count = min(rows, self._splitter.rows_to_next)
            yield from self.advance(np.full((count, self._width), np.nan))
            rows -= count

    def finish(self) -> Step:
        """End the stream, and hand out what the stages' delays still held."""
        self._refuse_if_finished()
        end_s = self._end_s = self._splitter.duration_s
        last_s, padding = self._splitter.seconds, list[AnalysedSecond]()
        self._follow_cues(last_s)
        self._assembler.add_marks(self._cues.take_due(end_s))
        while self._splitter.seconds < end_s + LAG_S:
            [hop] = self._splitter.push(np.full((self._splitter.rows_to_next, self._width), np.nan))
            padding.append(found := self._analyse_atria(last_s, hop))
            if 0 <= found.frame.second < end_s:
                self._session.push(found.frame, found.verdict.rhythm, found.flutter_hz)
        self._session.finish()
        return self._assembler.step(None, padding, end_s)

    def summary(self) -> tuple[PhaseSummary, ...]:
        """The measures over each whole phase so far."""
        end_s = self._splitter.duration_s if self._end_s is None else self._end_s
        phases, fault = self._session.summary(end_s), self._size_check.fault
        return tuple(without_measures(phase, fault) for phase in phases) if fault else phases

    def _refuse_if_finished(self) -> None:
        if self._end_s is not None:
            raise InputError("this Analyzer has finished; make a new one for more samples")

    def _checked(self, samples: ArrayLike) -> Array:
        self._refuse_if_finished()
        try:
            block = np.asarray(samples, dtype=np.float64)
        except (TypeError, ValueError, OverflowError) as error:
            raise InputError(f"the samples are not an array of numbers: {error}") from None
        if block.ndim == 1 and (self._width == 1 or not block.size):
            return block.reshape(-1, self._width)
        if block.ndim != 2 or block.shape[1] != self._width:
            raise InputError(f"the samples are shaped {block.shape}, not (rows, {self._width})")
        return block


class _CueQueue:
    """Cues in order of time. Those for the lead are taken apart, as an earlier stage needs them."""

    def __init__(self, montage: Montage) -> None:
        self._montage = montage
        self._cues: dict[bool, list[Cue]] = {True: [], False: []}

    def add(self, cue: Cue, now_s: int) -> Cue:
        """Returns the cue as it counts. Raises InputError for an unknown lead."""
        if cue.kind == "lead" and cue.text:
            self._montage.find(cue.text)
        cue = Cue(max(cue.t, now_s), cue.kind, cue.text, cue.until)
        bisect.insort(self._cues[cue.kind == "lead"], cue, key=lambda each: each.t)
        return cue

    def take_due(self, now_s: float, *, for_lead: bool = False) -> list[Cue]:
        """Remove and return the cues up to and including `now_s`."""
        cues = self._cues[for_lead]
        count = bisect.bisect(cues, now_s, key=lambda cue: cue.t)
        due, cues[:count] = cues[:count], []
        return due
