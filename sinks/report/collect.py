"""Keep what the page will show, in memory that does not grow with the run."""

import math
from collections import deque
from dataclasses import dataclass

from dsp import Event, Metrics, PhaseSummary, Step
from sinks.formatting import FEW_PHASES
from sinks.report.excerpts import EXCERPT_S, STRETCH_S, Excerpt, Recent, Stretch
from streamer.contracts import BedItem, Block, Losses, RunEnded, RunStarted

MAX_PHASES = FEW_PHASES
MAX_EVENTS = 60
_MAX_POINTS = 1200
_SETTLE_S = 20  # every trace has caught up by then


@dataclass(slots=True)
class Signals:
    """The signals kept for one phase. Stretches have been tried up to `seen_s`."""

    start_s: int
    seen_s: int
    end_s: float = math.inf
    excerpt: Excerpt | None = None
    stretch: Stretch | None = None


class Report:
    """Collects one run in fixed memory, and words it as a page.

    Attributes:
        signals: By the phase's start, for the first `MAX_PHASES` phases.
        course: Every so many seconds' metrics, ever fewer as the run grows.
        events: The first `MAX_EVENTS` of each kind, so that a loose lead crowds out no mark.
    """

    def __init__(self, run: RunStarted) -> None:
        self.run = run
        self.phases: tuple[PhaseSummary, ...] = ()
        self.signals = {0: Signals(0, 0)}
        self.course: list[Metrics] = []
        self.events: dict[str, list[Event]] = {}
        self.events_left_out = 0
        self.losses: dict[str, int] = {}
        self.seconds = 0
        self._recent = Recent(run.info, known_af=run.settings.known_af)
        self._open = deque(self.signals.values())
        self._start_s = 0
        self._first_is_phase = False
        self._every_s = 1

    def handle(self, item: BedItem) -> None:
        """Take in the next item. Without Blocks the page has no ECG."""
        if isinstance(item, Block):
            self._recent.add_block(item)
        elif isinstance(item, Step):
            self._take_step(item)
        elif isinstance(item, Event):
            self._note(item)
        elif isinstance(item, Losses):
            self.losses = dict(item.counts)
        elif isinstance(item, RunEnded):
            self.phases = item.phases
            for signals in self._open:
                signals.end_s = min(signals.end_s, self.seconds)
            self._cut_stretches(math.inf)

    def html(self) -> str:
        """The page, once RunEnded has been handled."""
        from sinks.report.page import render  # a live session need not wait for Jinja2 to load

        return render(self)

    def _take_step(self, step: Step) -> None:
        self._recent.add_step(step)
        for event in step.events:
            self._note(event)
        if step.metrics is None:
            return
        self.seconds = step.metrics.t
        self._follow_phases(step)
        self._cut_stretches(self.seconds - _SETTLE_S)
        if self.seconds % (EXCERPT_S // 2) == 0:
            for signals in self._open:
                signals.excerpt = self._recent.better_excerpt(
                    signals.excerpt, signals.start_s, signals.end_s
                )
        if self.seconds % self._every_s == 0:
            self.course.append(step.metrics)
        if len(self.course) > _MAX_POINTS:
            self._every_s *= 2
            self.course = [each for each in self.course if each.t % self._every_s == 0]

    def _follow_phases(self, step: Step) -> None:
        start_s, in_phase = step.position.start_s, step.position.phase is not None
        if start_s == 0:
            self._first_is_phase = in_phase
        if start_s == self._start_s:
            return
        self._start_s = start_s
        for signals in self._open:
            signals.end_s = min(signals.end_s, start_s)
        if in_phase and len(self.signals) < MAX_PHASES + (not self._first_is_phase):
            self.signals[start_s] = Signals(start_s, start_s)
            self._open.append(self.signals[start_s])

    def _cut_stretches(self, settled_s: float) -> None:
        while self._open:
            signals = self._open[0]
            until_s = int(min(signals.seen_s + STRETCH_S, signals.end_s))
            if until_s > settled_s:
                return
            if until_s > signals.seen_s:
                stretch = self._recent.stretch(signals.seen_s, until_s)
                if signals.stretch is None or stretch.worth > signals.stretch.worth:
                    signals.stretch = stretch
            signals.seen_s = until_s
            if until_s == signals.end_s:
                self._open.popleft()

    def _note(self, event: Event) -> None:
        alike = self.events.setdefault(event.kind, [])
        if len(alike) < MAX_EVENTS:
            alike.append(event)
        else:
            self.events_left_out += 1
