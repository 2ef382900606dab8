"""The phases as a series in time, such as the hours of a long recording."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from dsp import PhaseSummary, Protocol
from sinks import formatting
from sinks.formatting import Estimate, fibrillatory_rate, modulation
from sinks.report import findings, svg
from streamer.contracts import StreamInfo

_DAY_S = 86400


@dataclass(frozen=True, slots=True)
class Clock:
    """Tells the time of day if the recording has one, and else the time from its first sample."""

    start_s: float = 0
    zone: str | None = None

    @classmethod
    def of(cls, info: StreamInfo) -> "Clock":
        """A dated recording does not say in which zone it was made, so it keeps its own."""
        if start := info.start_time:
            start_s = 3600 * start.hour + 60 * start.minute + start.second
            return cls(start_s, f"in {start.tzname() or 'the local zone'}")
        return cls(info.start_clock_s, "on the recorder's clock") if info.start_clock_s else cls()

    def __call__(self, t: float) -> str:
        """At this signal time."""
        if not self.zone:
            return formatting.clock(t)
        return formatting.clock((self.start_s + t) % _DAY_S, hours=True).zfill(8)

    def ticks(self, start_s: float, end_s: float) -> list[tuple[float, str]]:
        """Round times, each with its signal time."""
        times = svg.round_times(self.start_s + start_s, self.start_s + end_s)
        width = 5 if self.zone and not any(t % 60 for t in times) else None
        return [(t - self.start_s, self(t - self.start_s)[:width]) for t in times]


def is_series(phases: Sequence[PhaseSummary], protocol: Protocol | None) -> bool:
    """The few phases of a protocol are conditions, and their time is beside the point."""
    planned = protocol and all(protocol.phase(phase.name) for phase in phases)
    return formatting.are_many(phases) or (len(phases) > 1 and not planned)


def rows(phases: Sequence[PhaseSummary], clock: Clock) -> list[tuple[str, ...]]:
    """Each phase's name, time, rate, modulation and cautions."""
    return [
        (
            findings.title(phase),
            f"{clock(phase.start_s)} to {clock(phase.end_s)}",
            *formatting.brief_results(phase),
            "; ".join(formatting.cautions(phase)),
        )
        for phase in phases
    ]


def plots(phases: Sequence[PhaseSummary], clock: Clock) -> list[svg.Plot]:
    """The rate and the modulation, as a level over each phase within the band of its interval."""
    counted = [phase for phase in phases if not phase.abandoned]
    span = (phases[0].start_s, phases[-1].end_s)
    rate, size = _levels(counted, fibrillatory_rate), _levels(counted, modulation)
    highest_hz = max((found.high for found in map(modulation, counted) if found), default=0)
    drawn = (
        svg.plot(
            title,
            lines,
            span,
            y_range=y_range,
            least_span=1,
            size=(svg.WIDTH, 140),
            x_ticks=clock.ticks(*span),
        )
        for title, lines, y_range in (
            (f"{findings.rate_name(counted)} in each phase (Hz)", rate, None),
            ("Modulation in each phase (Hz)", size, (0, max(0.2, 1.05 * highest_hz))),
        )
        if lines
    )
    return [each for each in drawn if each]


def _levels(
    phases: Sequence[PhaseSummary], measure: Callable[[PhaseSummary], Estimate | None]
) -> list[svg.Line]:
    lines = []
    for phase in phases:
        if found := measure(phase):
            ends = np.array([phase.start_s, phase.end_s])
            band = np.array([found.low, found.high, found.high, found.low])
            is_sure = measure is not modulation or (found.detected and not phase.modulation_caution)
            lines.append(svg.Line(ends.repeat(2), band, "band" if is_sure else "band unsure"))
            lines.append(svg.Line(ends, np.full(2, found.value), "strong" if is_sure else "zero"))
    return lines
