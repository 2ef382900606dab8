"""The whole analysis of one ECG stream."""

import bisect
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
from numpy.typing import ArrayLike

from dsp.admission import admit_cue, admit_stream
from dsp.core.hops import Hops
from dsp.core.signals import FWAVE_FS, SLOW_FS
from dsp.ecg.preprocess import Preprocessed, Preprocessor
from dsp.errors import InputError
from dsp.frame import LAG_S, Frame
from dsp.front_end import Findings, FrontEnd
from dsp.results import Array, Beat, Event, Metrics, PhaseSummary, Step, Trace
from dsp.session.events import Changes, gap_events
from dsp.session.fields import to_fields
from dsp.session.phases import Session
from dsp.session.protocol import Cue, Protocol
from dsp.session.withholding import live_values
from dsp.settings import Settings

# The wave is renewed every 5 s, and ends at its last beat.
_BREATHING_LAG_S = 8
# Of a long block, each chain of stages takes this many seconds in a row. Its code and matrices then
# stay in the processor's cache.
BATCH_S = 30


def _joined(seconds: list[Array]) -> Array:
    return seconds[0] if len(seconds) == 1 else np.ravel(seconds)


def _take_due(cues: list[Cue], now_s: int) -> list[Cue]:
    count = bisect.bisect(cues, float(now_s), key=lambda cue: cue.t)
    due, cues[:count] = cues[:count], []
    return due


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
        self._settings = settings or Settings()
        self._bed, self._start_time, self._width = bed, start_time, len(channels)
        self._montage = admit_stream(fs, channels, self._settings)
        self._hops = Hops(float(fs), len(channels))
        self._preprocessor = Preprocessor(float(fs), self._montage)
        self._front_end = FrontEnd(float(fs), self._montage, self._settings)
        self._session = Session(self._montage, self._settings, protocol)
        self._cues: list[Cue] = []
        self._lead_cues: list[Cue] = []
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
        hops, steps = self._hops.push(self._checked(samples)), list[Step]()
        while ready := [self._preprocessor.push(hop) for hop in itertools.islice(hops, BATCH_S)]:
            start_s = self._hops.seconds - len(ready)
            found = [self._find(each, second) for second, each in enumerate(ready, start_s)]
            steps += [self._step(t, each) for t, each in enumerate(found, start_s + 1)]
        if not steps:
            self.catch_up()  # no message waits on this block
        return steps

    def catch_up(self) -> None:
        """Do the heavy work that the last second left for later, so that the next comes sooner.

        Calling it changes no result.
        """
        self._front_end.catch_up()
        self._session.catch_up()

    def cue(self, cue: Cue) -> Cue:
        """Take a cue for now or for later. Returns it as it counts: the past cannot change."""
        cue = admit_cue(cue, self._montage, self._hops.seconds)
        cues = self._lead_cues if cue.kind == "lead" else self._cues
        bisect.insort(cues, cue, key=lambda each: each.t)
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
        last_s = self._hops.seconds
        first = max(0, last_s - LAG_S)
        beats: list[Beat] = []
        frames: list[Frame] = []
        while self._hops.seconds < end_s + LAG_S:
            for hop in self._hops.push(np.full((self._hops.rows_to_next, self._width), np.nan)):
                found = self._find(self._preprocessor.push(hop), last_s)
                beats += [beat for beat in found.beats if beat.time_s < end_s]
                frames += [found.frame] * (found.frame.second >= 0)
                if 0 <= found.frame.second < end_s:
                    self._session.push(found.frame, found.verdict.rhythm)
        self._session.finish()
        rows = math.ceil(end_s * FWAVE_FS) - first * FWAVE_FS
        return self._assemble(None, replace(found, beats=beats), frames, first, rows)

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
        due = _take_due(self._cues, now_s)
        self._events += [Event(t=c.t, kind="mark", text=c.text) for c in due if c.kind == "mark"]
        self._events += self._session.reach(now_s, [c for c in due if c.kind != "mark"])

    def _find(self, ready: Preprocessed, start_s: int) -> Findings:
        for cue in _take_due(self._lead_cues, start_s):
            self._front_end.pin_lead(self._montage.find(cue.text) if cue.text else None)
        return self._front_end.push(ready, is_padding=self._end_s is not None)

    def _step(self, t: int, found: Findings) -> Step:
        self._reach(t - 1)
        frames = [found.frame] * (found.frame.second >= 0)
        if frames:
            self._session.push(found.frame, found.verdict.rhythm)
        rhythm, values = live_values(self._session.analysis.live(), found, self._montage.names)
        metrics = Metrics(
            bed=self._bed,
            phase=self._session.name,
            t=t,
            time=self._start_time and self._start_time + timedelta(seconds=t),
            rhythm=rhythm,
            **to_fields(values),
        )
        lead = found.frame.atrial.lead
        self._events += self._changes.push(t, rhythm, lead, found.faults, found.mains_hz)
        self._reach(t)
        return self._assemble(metrics, found, frames, max(0, found.frame.second), FWAVE_FS)

    def _assemble(
        self, metrics: Metrics | None, found: Findings, frames: list[Frame], first: int, rows: int
    ) -> Step:
        atrial = [frame.atrial for frame in frames]
        fwave_uv = [np.where(a.usable[:, a.lead], a.fwaves[:, a.lead].real, np.nan) for a in atrial]
        in_af = found.verdict.rhythm == "af"
        frequency_hz = [(a if in_af else a.outside_af()).frequency_hz for a in atrial]
        breathing, second = self._session.analysis.breathing, first - _BREATHING_LAG_S
        signal = np.full(SLOW_FS * (metrics is not None and second >= 0), np.nan)
        if breathing.wave is not None and len(signal):
            signal = breathing.wave.standardised_at(second + np.arange(SLOW_FS) / SLOW_FS)
        events = (*gap_events(self._gaps, self._fs), *self._events)
        self._gaps, self._events = [], []
        return Step(
            metrics=metrics,
            beats=tuple(found.beats),
            events=events,
            fwave_uv=Trace(first * FWAVE_FS, FWAVE_FS, _joined(fwave_uv)[:rows]),
            frequency_hz=Trace(first * FWAVE_FS, FWAVE_FS, _joined(frequency_hz)[:rows]),
            breathing=Trace(max(0, second) * SLOW_FS, SLOW_FS, signal),
            breathing_spectrum=breathing.spectrum,
            lead_faults=dict(zip(self._montage.names, found.faults, strict=True)),
            position=self._session.position,
            finished_phases=self._session.finished,
        )
