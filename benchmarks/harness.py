"""Run the Analyzer over recordings on every core, and print tables."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from typing import SupportsFloat, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from dsp import Analyzer, Array, Metrics, PhaseSummary, Settings

Case = TypeVar("Case")
Row = TypeVar("Row")


@dataclass(frozen=True)
class Signals:
    """Samples shaped (rows, channels), ECG in microvolts."""

    name: str
    fs: float
    channels: tuple[str, ...]
    samples: Array

    @property
    def duration_s(self) -> float:
        """The length of the recording."""
        return len(self.samples) / self.fs


@dataclass(frozen=True)
class Analysis:
    """What the Analyzer made of a recording. `metrics[k]` has t = k + 1."""

    metrics: list[Metrics]
    beats_s: Array
    fwave_uv: Array
    summary: PhaseSummary

    def series(self, field: str) -> Array:
        """A numeric field at each second, NaN where it was withheld."""
        return np.array([getattr(each, field) for each in self.metrics], dtype=np.float64)

    @property
    def said_af(self) -> Array:
        """1 at each second called AF, otherwise 0."""
        return np.array([each.rhythm == "af" for each in self.metrics], dtype=np.float64)


def analyse(signals: Signals, settings: Settings | None = None) -> Analysis:
    """Push a whole recording through the product's one pipeline."""
    analyzer = Analyzer(signals.fs, signals.channels, settings=settings)
    steps = [*analyzer.advance(signals.samples), analyzer.finish()]
    return Analysis(
        [step.metrics for step in steps if step.metrics],
        np.array([beat.time_s for step in steps for beat in step.beats]),
        np.concatenate([step.fwave_uv.values for step in steps]),
        analyzer.summary()[0],
    )


def on_all_cores(measure: Callable[[Case], Row], cases: Iterable[Case]) -> list[Row]:
    """`measure` of each case, in order."""
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as pool:
        return list(pool.map(measure, cases))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print Markdown, ready for the docs."""
    for row in (header, ["---"] * len(header), *rows):
        print("|", " | ".join(map(str, row)), "|")
    print(flush=True)


def percent(share: SupportsFloat, decimals: int = 1) -> str:
    """A share as a percentage."""
    return f"{100 * float(share):.{decimals}f}%"
