"""Leave stretches of a recording out of its analysis, while signal time runs on."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import msgspec
import numpy as np

from dsp import Cue, Event, InputError, Metrics, PhaseSummary, Step
from dsp.core.withheld import Cause
from dsp.ecg.condition import MISSING
from dsp.rhythm.classifier import NO_ECG
from dsp.session.phase_analysis import NO_SIGNAL
from fwave.config.times import as_written
from replay_tools.recording import Recording, length_up_to
from sinks.formatting import clock
from streamer.contracts import BedItem, Block, RunEnded, RunStarted
from streamer.notices import NoticeLog

log = NoticeLog(__name__)

LEFT_OUT = "left out on request"
_EDGE_S = 1  # the filters spread a blank into the second on either side
_STARTING_AGAIN = f"starting again after a stretch that is {LEFT_OUT}"
_BEATS_BACK_S = 4  # until beats are trusted again after a blank
_RATE_BACK_S = 25  # 15 s to know the rhythm again, then a part and a whole of a 5 s stretch


class Exclusion:
    """Blanks the samples, and keeps the results from blaming the equipment for that.

    Attributes:
        ranges: From and to in seconds: in order, apart, and within the recording.
    """

    def __init__(self, ranges: Iterable[tuple[float, float]], recording: Recording) -> None:
        self._fs = recording.info.fs
        self.ranges = _within(list(ranges), recording)
        left_out_s = sum(end_s - start_s for start_s, end_s in self.ranges)
        if self.ranges and length_up_to(recording, left_out_s + 1) < left_out_s + 1:
            log.warning("the whole recording is %s, so nothing can be measured", LEFT_OUT)

    def marks(self) -> list[Cue]:
        """One for the start of each range."""
        return [Cue(a, "mark", f"{a:.10g} to {b:.10g} s is {LEFT_OUT}") for a, b in self.ranges]

    def blanked(self, block: Block) -> Block:
        """The block with NaN in every channel of the excluded rows."""
        if not self.ranges:
            return block
        times_s = (block.index + np.arange(len(block.samples))) / self._fs
        excluded = np.searchsorted(np.ravel(self.ranges), times_s, side="right") % 2 == 1
        return replace(block, samples=np.where(excluded[:, None], np.nan, block.samples))

    def explained(self, item: BedItem) -> BedItem:
        """The item, with the exclusion named where it is the cause."""
        if not self.ranges:
            return item
        if isinstance(item, RunStarted):
            return replace(item, excluded=self.ranges)
        if isinstance(item, RunEnded):
            return replace(item, phases=tuple(map(self._accounted, item.phases)))
        if isinstance(item, Step):
            phases = tuple(map(self._accounted, item.finished_phases))
            events = tuple(map(self._reworded, item.events))
            metrics = item.metrics and self._with_reasons(item.metrics)
            return replace(item, metrics=metrics, events=events, finished_phases=phases)
        return item

    def _with_reasons(self, metrics: Metrics) -> Metrics:
        def is_within(seconds: int) -> bool:
            return bool(self._seconds_touched(metrics.t - seconds, metrics.t))

        if not is_within(_RATE_BACK_S):
            return metrics
        is_blank, reasons = is_within(1), {}
        for name, cause in metrics.withheld_cause.items():
            # A fault that is found in a lead has other words, and keeps them.
            lacks_beats = cause is Cause.NO_BEATS or metrics.withheld[name] == NO_ECG.reason
            if cause is Cause.MISSING_SAMPLES and is_blank:
                reasons[name] = f"{metrics.lead} is {LEFT_OUT}"
            elif cause is Cause.LITTLE_SIGNAL or (lacks_beats and is_within(_BEATS_BACK_S)):
                reasons[name] = _STARTING_AGAIN
        return msgspec.structs.replace(
            metrics,
            withheld=metrics.withheld | reasons,
            withheld_cause=metrics.withheld_cause | dict.fromkeys(reasons, Cause.EXCLUDED),
        )

    def _reworded(self, event: Event) -> Event:
        if event.kind != "lead" or not self._seconds_touched(event.t - 1, event.t):
            return event
        return msgspec.structs.replace(event, text=event.text.replace(MISSING, LEFT_OUT))

    def _accounted(self, phase: PhaseSummary) -> PhaseSummary:
        seconds = dict(phase.seconds)
        blank = seconds.get(NO_SIGNAL, 0)
        if not (moved := min(blank, self._seconds_touched(phase.start_s, phase.end_s, _EDGE_S))):
            return phase
        seconds |= {NO_SIGNAL: blank - moved, LEFT_OUT: moved}
        return msgspec.structs.replace(phase, seconds={k: n for k, n in seconds.items() if n})

    def _seconds_touched(self, from_s: float, to_s: float, edge_s: int = 0) -> int:
        """How many of the whole seconds between these times overlap a range, or its edges."""
        count, counted_s = 0, math.floor(from_s)
        for start_s, end_s in self.ranges:
            first = max(counted_s, math.floor(start_s) - edge_s)
            last = math.ceil(min(end_s + edge_s, to_s))
            if first < last:
                count, counted_s = count + last - first, last
        return count


def _merged(ranges: Iterable[tuple[float, float]]) -> list[tuple[float, float]]:
    merged: list[tuple[float, float]] = []
    for start_s, end_s in sorted(ranges):
        if merged and start_s <= merged[-1][1]:
            start_s, earlier_end_s = merged.pop()
            end_s = max(end_s, earlier_end_s)
        merged.append((float(start_s), float(end_s)))
    return merged


def _within(
    given: Sequence[tuple[float, float]], recording: Recording
) -> tuple[tuple[float, float], ...]:
    """Checked beforehand, since a late refusal would cost old results."""
    if not (ranges := _merged(given)):
        return ()
    start_s, end_s = ranges[-1]
    length_s = length_up_to(recording, end_s)
    if start_s >= length_s:
        raise InputError(
            f"--exclude {as_written(max(given))} lies after the recording's end at "
            f"{length_s:g} s ({clock(length_s)}); give times from the first sample"
        )
    return (*ranges[:-1], (start_s, length_s))
