"""The whole analysis of one ECG stream."""

import bisect
import math
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta

import numpy as np
from numpy.typing import ArrayLike

from dsp.channels import Montage
from dsp.errors import InputError
from dsp.events import Changes, gap_events
from dsp.fields import ATRIAL, to_fields
from dsp.frame import LAG_S, Frame
from dsp.front_end import FrontEnd
from dsp.hops import Hops
from dsp.protocol import Cue, Protocol
from dsp.results import Array, Beat, Event, Metrics, PhaseSummary, Step, Trace
from dsp.rhythm.judge import RhythmJudge, Verdict
from dsp.session import Session
from dsp.settings import Settings
from dsp.signals import FWAVE_FS, SLOW_FS, Withheld

MIN_FS, MAX_FS = 120.0, 2100.0
# The wave is renewed every 5 s, and ends at its last beat.
_BREATHING_LAG_S = 8
_FROM_BEATS = ("heart_rate_bpm", "resp_rate_hz", "resp_source")


def _joined(seconds: list[Array]) -> Array:
    return seconds[0] if len(seconds) == 1 else np.ravel(seconds)


class Analyzer:
    """Turns blocks of ECG into one metrics message for each second of signal.

    The result does not depend on how the samples are cut into blocks, or on how fast they come.

    Args:
        fs: Samples per second, from 125 to 2000. It need not be a whole number.
        channels: A name for each column. Those that are not surface ECG are left alone.
        settings: How to analyse.
        protocol: The phases to go through. `cue(Cue(t, "next"))` starts the first.
        bed: The name in every message.
        start_time: When the first sample was taken, if known.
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
    ) -> None:
        if not MIN_FS <= fs <= MAX_FS:
            raise InputError(f"the sampling rate is {fs:g} Hz; ECG of 125 to 2000 Hz is needed")
        self._settings = settings or Settings()
        self._bed, self._start_time, self._width = bed, start_time, len(channels)
        self._montage = Montage.of(channels, self._settings.lead)
        self._hops = Hops(float(fs), len(channels))
        self._front_end = FrontEnd(float(fs), self._montage, self._settings)
        self._session = Session(self._montage, self._settings, protocol)
        self._cues: list[Cue] = []
        self._judge = RhythmJudge(len(self._montage.names))
        self._verdict = Verdict("unknown", "rhythm not yet known")
        self._changes = Changes(self._montage.names, self._front_end.lead)
        self._events: list[Event] = []
        self._gaps: list[tuple[float, int]] = []
        self._fs = float(fs)
        self._end_s: float | None = None

    @property
    def ecg_leads(self) -> tuple[str, ...]:
        """The channels that are taken to be surface ECG."""
        return self._montage.names

    def push(self, samples: ArrayLike) -> list[Metrics]:
        """Take samples shaped (rows, channels), ECG in microvolts and NaN where missing.

        Returns the metrics of each second that they complete.
        """
        return [step.metrics for step in self.advance(samples) if step.metrics]

    def advance(self, samples: ArrayLike) -> list[Step]:
        """Like `push`, but with the beats, signals and events beside the metrics."""
        steps = [self._step(hop) for hop in self._hops.push(self._checked(samples))]
        if not steps:
            # No message waits on this block, so heavy work done now delays none. On a ward whose
            # beds keep step, it would otherwise all fall in the instant that ends a second.
            self._front_end.catch_up()
            self._session.catch_up()
        return steps

    def cue(self, cue: Cue) -> Cue:
        """Take a cue for now or for later. Returns it as it counts: the past cannot change."""
        if cue.kind == "lead" and cue.text:
            self._montage.find(cue.text)
        cue = Cue(max(cue.t, self._hops.seconds), cue.kind, cue.text)
        bisect.insort(self._cues, cue, key=lambda each: each.t)
        return cue

    def skip(self, rows: int) -> Iterator[Step]:
        """Pass over rows that were lost, so that signal time stays true. Iterate to the end."""
        if rows > 0:
            self._gaps.append((self._hops.duration_s, rows))
        while rows > 0:
            count = min(rows, self._hops.rows_to_next)
            yield from self.advance(np.full((count, self._width), np.nan))
            rows -= count

    def finish(self) -> Step:
        """End the stream, and hand out what the stages' delays still held."""
        self._refuse_if_finished()
        end_s = self._end_s = self._hops.duration_s
        self._reach(self._hops.seconds)
        marks = (cue for cue in self._cues if cue.kind == "mark" and cue.t <= end_s)
        self._events += [Event(t=cue.t, kind="mark", text=cue.text) for cue in marks]
        first = max(0, self._hops.seconds - LAG_S)
        beats: list[Beat] = []
        frames: list[Frame] = []
        while self._hops.seconds < end_s + LAG_S:
            for hop in self._hops.push(np.full((self._hops.rows_to_next, self._width), np.nan)):
                found, frame = self._push_hop(hop)
                beats += [beat for beat in found if beat.time_s < end_s]
                frames += [frame] * (frame.second >= 0)
        self._session.finish()
        rows = math.ceil(end_s * FWAVE_FS) - first * FWAVE_FS
        return self._assemble(None, beats, frames, first, rows)

    def summary(self) -> tuple[PhaseSummary, ...]:
        """The measures over each whole phase so far."""
        end_s = self._hops.duration_s if self._end_s is None else self._end_s
        return self._session.summary(end_s)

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

    def _reach(self, now_s: int) -> None:
        """Follow the cues that are due. Calling it twice for one second is as good as once."""
        count = bisect.bisect(self._cues, float(now_s), key=lambda each: each.t)
        due, self._cues = self._cues[:count], self._cues[count:]
        for cue in due:
            if cue.kind == "mark":
                self._events.append(Event(t=cue.t, kind="mark", text=cue.text))
            elif cue.kind == "lead":
                self._front_end.pin_lead(self._montage.find(cue.text) if cue.text else None)
        self._events += self._session.reach(now_s, [c for c in due if c.kind in ("next", "phase")])

    def _push_hop(self, hop: Array) -> tuple[list[Beat], Frame]:
        beats, frame = self._front_end.push(hop, in_af=self._verdict.rhythm == "af")
        if 0 <= frame.second < (math.inf if self._end_s is None else self._end_s):
            if self._end_s is None:  # What pads the end says nothing about the rhythm.
                self._verdict = self._judge.push(frame)
            self._session.push(frame, self._verdict.rhythm)
        return [beat for beat in beats if beat.time_s >= 0], frame

    def _step(self, hop: Array) -> Step:
        t, front = self._hops.seconds, self._front_end
        self._reach(t - 1)
        beats, frame = self._push_hop(hop)
        lead, fault = self._montage.names[front.lead], front.faults[front.lead]
        values, rhythm = self._session.analysis.live() | {"lead": lead}, self._verdict.rhythm
        if rhythm != "af":
            # What will take longer than the rhythm keeps its own count.
            waiting = Withheld(self._verdict.reason, self._verdict.wait_s)
            values |= {name: waiting.unless_longer(values[name]) for name in ATRIAL}
        if fault is not None:
            values |= dict.fromkeys(ATRIAL, Withheld(f"{lead} is {fault}"))
        if all(front.faults):  # Noise can pass for beats.
            values["heart_rate_bpm"] = Withheld(f"{lead} is {fault}")
        if front.is_blind:
            values |= dict.fromkeys(_FROM_BEATS, Withheld(f"{lead} is {fault}"))
            rhythm = "unknown"
        time = self._start_time and self._start_time + timedelta(seconds=t)
        metrics = Metrics(
            bed=self._bed,
            phase=self._session.name,
            t=t,
            time=time,
            rhythm=rhythm,
            **to_fields(values),
        )
        self._events += self._changes.push(t, rhythm, front.lead, front.faults, front.mains_hz)
        self._reach(t)
        frames = [frame] * (frame.second >= 0)
        return self._assemble(metrics, beats, frames, max(0, frame.second), FWAVE_FS)

    def _assemble(
        self, metrics: Metrics | None, beats: list[Beat], frames: list[Frame], first: int, rows: int
    ) -> Step:
        atrial = [frame.atrial for frame in frames]
        fwave_uv = [np.where(a.usable[:, a.lead], a.fwaves[:, a.lead].real, np.nan) for a in atrial]
        in_af = self._verdict.rhythm == "af"
        frequency_hz = [(a if in_af else a.outside_af()).frequency_hz for a in atrial]
        breathing, second = self._session.analysis.breathing, first - _BREATHING_LAG_S
        signal = np.full(SLOW_FS * (metrics is not None and second >= 0), np.nan)
        if breathing.wave is not None and len(signal):
            signal = breathing.wave.standardised_at(second + np.arange(SLOW_FS) / SLOW_FS)
        events = (*gap_events(self._gaps, self._fs), *self._events)
        self._gaps, self._events = [], []
        return Step(
            metrics=metrics,
            beats=tuple(beats),
            events=events,
            fwave_uv=Trace(first * FWAVE_FS, FWAVE_FS, _joined(fwave_uv)[:rows]),
            frequency_hz=Trace(first * FWAVE_FS, FWAVE_FS, _joined(frequency_hz)[:rows]),
            breathing=Trace(max(0, second) * SLOW_FS, SLOW_FS, signal),
            breathing_spectrum=breathing.spectrum,
            lead_faults=dict(zip(self._montage.names, self._front_end.faults, strict=True)),
            position=self._session.position,
            finished_phases=self._session.finished,
        )
