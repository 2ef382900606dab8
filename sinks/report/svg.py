"""Lay out line plots for the template. Importing matplotlib takes longer than the whole page."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from dsp import Array
from sinks.formatting import clock

WIDTH, LEFT, RIGHT, TOP, BOTTOM = 720, 48, 20, 6, 20
_MAX_POINTS = 2600
_TIME_STEPS_S = (1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 21600, 43200, 86400)


@dataclass(frozen=True, slots=True)
class Line:
    """Values against x, broken at each NaN. `style` is a class in the style sheet."""

    x: Array
    y: Array
    style: str = "trace"


@dataclass(frozen=True, slots=True)
class Plot:
    """A plot in the page's coordinates. Paths are in tenths of them.

    Attributes:
        times_s: The signal time at its left and right edge, if x is signal time.
    """

    title: str
    width: int
    height: int
    paths: list[tuple[str, str]]
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]
    marks: list[tuple[float, str]]
    times_s: tuple[float, float] | None = None

    def shades(self, stretches: Sequence[tuple[float, float]]) -> list[tuple[float, float]]:
        """The left edge and width of each stretch that it shows, wide enough to be seen."""
        if not (span := self.times_s):
            return []
        shown = [each for each in stretches if each[0] < span[1] and each[1] > span[0]]
        edges = np.interp(shown, span, (LEFT, self.width - RIGHT)).tolist()
        return [(round(left, 1), max(1, round(right - left, 1))) for left, right in edges]


def ticks(low: float, high: float, most: int) -> list[float]:
    """Round numbers from low to high."""
    least = (high - low) / most
    power = 10.0 ** math.floor(math.log10(least))
    return _multiples(low, high, next(n * power for n in (1, 2, 5, 10) if n * power >= least))


def plot(
    title: str,
    lines: Sequence[Line],
    x_range: tuple[float, float],
    *,
    y_range: tuple[float, float] | None = None,
    least_span: float = 1e-6,
    marks: Sequence[tuple[float, str]] = (),
    size: tuple[int, int] = (WIDTH, 100),
    timed: bool = True,
    scaled: bool = True,
    x_ticks: Sequence[tuple[float, str]] = (),
) -> Plot | None:
    """Lay the lines out, or give None if they hold no value.

    Args:
        least_span: The y axis covers at least this, so that a steady value looks steady.
        marks: Labelled upright lines.
        timed: Whether x is signal time.
        scaled: Whether y has a unit.
        x_ticks: Places and labels to use instead of round numbers.
    """
    known = np.concatenate([line.y[np.isfinite(line.y)] for line in lines])
    (start, end), (width, height) = x_range, size
    if len(known) < 2 or end <= start:
        return None
    low, high = y_range or (float(known.min()), float(known.max()))
    margin = 0 if y_range else max(0.05 * (high - low), (least_span - (high - low)) / 2)
    low, high = low - margin, high + margin

    def across(x: float) -> float:
        return round(float(np.interp(x, x_range, (LEFT, width - RIGHT))), 1)

    def up(y: float) -> float:
        return round(float(np.interp(y, (low, high), (height - BOTTOM, TOP))), 1)

    paths = []
    for line in lines:
        x, y = _thinned(line.x, line.y)
        x = np.interp(x, x_range, (LEFT, width - RIGHT))
        paths.append((line.style, _path(x, np.interp(y, (low, high), (height - BOTTOM, TOP)))))
    label: Callable[[float], str] = clock if timed else _number
    round_xs = round_times(start, end) if timed else ticks(start, end, 5)
    return Plot(
        title,
        width,
        height,
        paths,
        [(across(x), text) for x, text in x_ticks or [(x, label(x)) for x in round_xs]],
        [(up(y), _number(y)) for y in ticks(low, high, 5)] if scaled else [],
        [(across(x), text) for x, text in marks if start <= x <= end],
        x_range if timed else None,
    )


def _number(value: float) -> str:
    return f"{value:g}".replace("-", "−")


def round_times(start: float, end: float) -> list[float]:
    """Up to ten of them."""
    least = (end - start) / 10
    days = 86400 * math.ceil(least / 86400)
    return _multiples(start, end, next((each for each in _TIME_STEPS_S if each >= least), days))


def _multiples(low: float, high: float, step: float) -> list[float]:
    return [n * step for n in range(math.ceil(low / step), math.floor(high / step + 1e-9) + 1)]


def _thinned(x: Array, y: Array) -> tuple[Array, Array]:
    """Keep each group's extremes, in their order, so that no spike is lost."""
    if len(y) <= _MAX_POINTS:
        return x, y
    size = math.ceil(2 * len(y) / _MAX_POINTS)
    groups = y[: len(y) // size * size].reshape(-1, size)
    extremes = np.sort(np.column_stack((groups.argmin(axis=1), groups.argmax(axis=1))))
    kept = (extremes + size * np.arange(len(groups))[:, None]).ravel()
    return x[kept], y[kept]


def _path(x: Array, y: Array) -> str:
    known = np.isfinite(y)
    edges = np.flatnonzero(np.diff(known, prepend=False, append=False)).reshape(-1, 2)
    points = np.rint(10 * np.column_stack((x, np.where(known, y, 0)))).astype(int)
    return "".join(
        ("M" + "%d %d " * (end - start)) % tuple(points[start:end].ravel().tolist())
        for start, end in edges.tolist()
    )
