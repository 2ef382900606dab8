"""Cut pieces worth showing out of the most recent signal."""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from dsp import Array, Metrics, Step, Trace
from dsp.core.signals import FWAVE_FS, SLOW_FS
from dsp.ecg.channels import distinct_names
from dsp.results import Rhythm
from streamer.contracts import Block, StreamInfo

EXCERPT_S = 10
STRETCH_S = 300
_ECG_S = EXCERPT_S + 10
_CLEARLY_BETTER = 0.02


@dataclass(frozen=True, slots=True)
class Excerpt:
    """A few seconds of one lead, with and without its heartbeats."""

    lead: str
    rhythm: Rhythm
    worth: float
    ecg_uv: Trace
    fwave_uv: Trace


@dataclass(frozen=True, slots=True)
class Stretch:
    """A few minutes of the frequency trend in AF, and of the breathing."""

    trend_hz: Trace
    breathing: Trace

    @property
    def worth(self) -> int:
        """More for more trend, and more again for breathing beside it."""
        known = np.isfinite(self.trend_hz.values)
        return int(known.sum() + (known & np.isfinite(self.breathing.values)).sum())


class Recent:
    """The last seconds of ECG and the last minutes of steps."""

    def __init__(self, info: StreamInfo, *, known_af: bool = False) -> None:
        self._known_af = known_af
        self._info = info
        self._blocks: deque[Block] = deque()
        self._steps: deque[Step] = deque(maxlen=STRETCH_S + 30)

    def add_block(self, block: Block) -> None:
        """Take in the next samples."""
        self._blocks.append(block)
        oldest = block.index - _ECG_S * self._info.fs
        while self._blocks[0].index + len(self._blocks[0].samples) < oldest:
            self._blocks.popleft()

    def add_step(self, step: Step) -> None:
        """Take in the next step."""
        self._steps.append(step)

    def better_excerpt(self, best: Excerpt | None, start_s: int, end_s: float) -> Excerpt | None:
        """The newest excerpt if it lies between these times and beats `best`; otherwise `best`."""
        newest = self._steps[-1]
        now, fwave = newest.metrics, newest.fwave_uv
        until_s = (fwave.start + len(fwave.values)) // FWAVE_FS
        from_s = until_s - EXCERPT_S
        if now is None or from_s < start_s or until_s > end_s:
            return best
        # Outside AF the analysed lead may be a poor one, and the first sound lead shows more.
        sound = (name for name, fault in newest.lead_faults.items() if not fault)
        rhythm = self._taken_as(now)
        lead = now.lead if rhythm == "af" else next(sound, now.lead)
        steps = [self._steps[-back] for back in range(min(_ECG_S, len(self._steps)), 0, -1)]
        seconds = [step.metrics for step in steps[-EXCERPT_S:] if step.metrics]
        worth = sum(
            (each.heart_rate_bpm is not None) + (each.rhythm != "unknown") + (each.quality or 0)
            for each in seconds
            if each.lead == now.lead
        )
        worth /= EXCERPT_S
        if lead is None or (best and worth < best.worth + _CLEARLY_BETTER):
            return best
        column, fs = distinct_names(self._info.channels).index(lead), self._info.fs
        ecg = (Trace(block.index, fs, block.samples[:, column]) for block in self._blocks)
        return Excerpt(
            lead,
            rhythm,
            worth,
            _join(ecg, fs, from_s, until_s),
            _join((step.fwave_uv for step in steps), FWAVE_FS, from_s, until_s),
        )

    def _taken_as(self, metrics: Metrics) -> Rhythm:
        return "af" if self._known_af else metrics.rhythm

    def stretch(self, from_s: int, until_s: int) -> Stretch:
        """The slow signals between these times."""
        in_af, trends = False, []
        for step in self._steps:
            in_af = self._taken_as(step.metrics) == "af" if step.metrics else in_af
            if in_af:
                trends.append(step.frequency_hz)
        trend: Array = _join(trends, FWAVE_FS, from_s, until_s).values
        return Stretch(
            Trace(from_s * SLOW_FS, SLOW_FS, trend.reshape(-1, FWAVE_FS // SLOW_FS).mean(axis=1)),
            _join((step.breathing for step in self._steps), SLOW_FS, from_s, until_s),
        )


def _join(pieces: Iterable[Trace], fs: float, from_s: int, until_s: int) -> Trace:
    start = round(from_s * fs)
    values = np.full(round(until_s * fs) - start, np.nan)
    for piece in pieces:
        at = piece.start - start
        first, last = max(at, 0), min(at + len(piece.values), len(values))
        if first < last:
            values[first:last] = piece.values[first - at : last - at]
    return Trace(start, fs, values)
