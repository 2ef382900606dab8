"""The patients across phases and visits, behind their group's estimate, for a journal."""

import itertools
import math
import textwrap
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from fwave.figure import ONE_COLUMN_MM, TWO_COLUMNS_MM, JournalFigure, journal_style
from fwave.studies.patients import MEASURES, Cohort
from fwave.studies.plot import label
from fwave.studies.pooling import Pooled
from fwave.studies.results import Results, Row
from sinks.formatting import INTERVAL

_MOST_COLUMNS = 4
_MOST_PLACES_IN_ONE_COLUMN = 4
_MOST_PLACES_ACROSS = 48
_BAND_MM = 100
_MARGINS_MM = 26
_LETTER_MM, _BOLD_LETTER_MM = 1.5, 1.9
_LINE_MM = 3
_POINTS_PER_MM = 72 / 25.4
_DODGE = 0.16


class _Places(NamedTuple):
    """The horizontal axis: the phases of each visit in turn, or just the visits.

    Attributes:
        runs: The places that a solid line joins. A dashed one leads from each run to the next.
        each_mm: The width that one place has in print.
    """

    labels: list[str]
    runs: list[slice]
    run_labels: list[str]
    each_mm: float

    @classmethod
    def of(cls, cohort: Cohort, width_mm: float) -> "_Places":
        phases, visits = cohort.phases, cohort.visits
        if len(phases) == 1 and visits:
            phases, visits = visits, []
        labels = phases * max(len(visits), 1)
        runs = [slice(at, at + len(phases)) for at in range(0, len(labels), max(len(phases), 1))]
        return cls(labels, runs, visits, width_mm / max(len(labels), 1))


def legend(cohort: Cohort) -> str:
    """What the figure's marks mean."""
    bridged = len(_Places.of(cohort, ONE_COLUMN_MM).runs) > 1
    return (
        "The modulation (above) and the fibrillatory rate (below). Each grey line or dot is one "
        f"patient{', and the line is dashed between visits' * bridged}. Black diamonds and bars "
        f"are the pooled estimates and their {INTERVAL}s, from n patients. The pooled modulation "
        "is a weighted root mean square with the noise taken off, and so differs from the mean of "
        "the grey dots."
    )


def draw(results: Results) -> JournalFigure:
    """The modulation above the fibrillatory rate, with a column for each group."""
    cohort = results.cohort
    groups: list[str | None] = [*cohort.groups]
    if not all(each.group for each in cohort.patients):
        groups.append(None)
    count = max(len(cohort.phases) * max(len(cohort.visits), 1), 1)
    columns = min(len(groups), _MOST_COLUMNS, max(_MOST_PLACES_ACROSS // count, 1))
    bands = math.ceil(len(groups) / columns)
    width_mm = ONE_COLUMN_MM if columns * count <= _MOST_PLACES_IN_ONE_COLUMN else TWO_COLUMNS_MM
    column_mm = (width_mm - _MARGINS_MM) / columns
    places = _Places.of(cohort, column_mm)
    with journal_style():
        figure = JournalFigure.sized(width_mm, _BAND_MM * bands)
        grid = figure.add_gridspec(2 * bands, columns)
        for number, group in enumerate(groups):
            band, column = divmod(number, columns)
            rows = [row for row in results.pooled if row.cell.group == group]
            above, below = (
                figure.add_subplot(
                    grid[2 * band + at, column], sharey=figure.axes[at] if number else None
                )
                for at in (0, 1)
            )
            _panel(above, rows, "modulation_hz", [row.modulation for row in rows], places)
            _panel(below, rows, "afr_hz", [row.rate for row in rows], places)
            _name_places(below, places)
            if cohort.groups:
                above.set_title(label(group or "Everyone", int(column_mm / _BOLD_LETTER_MM)))
            for axes, measure in ((above, "modulation_hz"), (below, "afr_hz")):
                axes.set_ylabel("" if column else MEASURES[measure])
                axes.tick_params(labelleft=not column)
            if not np.isfinite(cohort.values("modulation_hz")).any():
                above.set_yticks([])
            if not np.isfinite(cohort.values("afr_hz")).any():
                below.set_yticks([])
            elif column == columns - 1 or number == len(groups) - 1:
                both_ways = partial(np.multiply, 60), partial(np.multiply, 1 / 60)
                below.secondary_yaxis("right", both_ways).set_ylabel("Per minute")
        top = figure.axes[0].get_ylim()[1]
        figure.axes[0].set_ylim(-0.03 * top, top)
    return figure


def _panel(
    axes: Axes, rows: Sequence[Row], measure: str, pooled: Sequence[Pooled | None], places: _Places
) -> None:
    people: dict[str, list[float | None]] = {}
    for at, row in enumerate(rows):
        for ((patient, phase),) in row.people:
            people.setdefault(patient.name, [None] * len(rows))[at] = getattr(phase, measure)
    values = np.array(list(people.values()), np.float64).reshape(len(people), len(rows))
    x = np.arange(len(rows))
    spread = x + _DODGE * np.linspace(-1, 1, len(values) + 2)[1:-1, None]
    if len(rows) == 1:  # lone dots would hide behind the interval
        spread = spread / 2 - _DODGE
    thin = float(np.clip(20 / max(len(values), 1), 0.3, 1))
    bridges = [slice(run.start - 1, run.start + 1) for run in places.runs[1:]]
    for parts, style in ((places.runs, "solid"), (bridges, (0, (4, 3)))):
        lines = [line for part in parts for line in np.dstack([spread, values])[:, part]]
        axes.add_collection(LineCollection(lines, color="0.68", linewidth=0.5 * thin, ls=style))
    axes.plot(spread.ravel(), values.ravel(), "o", color="0.5", ms=2.4 * thin**0.7, mew=0)

    ends = [(it.value, it.low, it.high) if it else (np.nan,) * 3 for it in pooled]
    value, low, high = np.reshape(ends, (-1, 3)).T
    size = min(4, places.each_mm)
    for run in places.runs:
        axes.plot(x[run], value[run], "D-", color="black", linewidth=1.1, ms=size, mew=0, zorder=4)
    axes.errorbar(
        x, value, (value - low, high - value), fmt="none", c="black", lw=1, capsize=size / 2
    )
    axes.margins(y=0.14)
    axes.set(xlim=(-0.5, max(len(rows), 1) - 0.5), xticks=[])
    if places.each_mm >= 5 * _LETTER_MM:
        for at, it in enumerate(pooled):
            text = f"n = {it.patients}" if it else ""
            axes.text(at, 0.95, text, size=6, ha="center", transform=axes.get_xaxis_transform())
    if not np.isfinite(values).any():
        axes.text(0.5, 0.5, "No values", ha="center", transform=axes.transAxes)


def _name_places(axes: Axes, places: _Places) -> None:
    """Names lie flat if their words fit, and only some are given if even upright ones would not."""
    letters = int(places.each_mm / _LETTER_MM) - 1
    names = [label(each, 24) for each in places.labels]
    flat = all(len(word) <= letters for word in itertools.chain(*map(str.split, names)))
    step = math.ceil(_LINE_MM / places.each_mm)
    shown = [at for run in places.runs for at in range(run.start, run.stop, step)]
    texts = [textwrap.fill(names[at], letters) if flat else names[at] for at in shown]
    axes.set_xticks(shown, texts, rotation=0 if flat else 90)
    if places.run_labels and places.runs:
        lines = max(text.count("\n") + 1 for text in texts)
        depth_mm = lines * _LINE_MM if flat else max(map(len, texts)) * _LETTER_MM
        room = max(int(places.runs[0].stop * places.each_mm / _BOLD_LETTER_MM), 4)
        middles = [(run.start + run.stop - 1) / 2 for run in places.runs]
        axes.xaxis.remove_overlapping_locs = False
        visits = [label(name, room) for name in places.run_labels]
        axes.set_xticks(middles, visits, minor=True, weight="bold")
        axes.tick_params("x", which="minor", length=0, pad=_POINTS_PER_MM * (depth_mm + 3))
