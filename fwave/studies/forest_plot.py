"""The forest plot for a journal: a panel for each phase of each visit."""

import itertools
import math
import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.ticker import MaxNLocator

from dsp import Array
from fwave.figure import ONE_COLUMN_MM, TWO_COLUMNS_MM, JournalFigure, journal_style
from fwave.studies.forest import ForestRow, Forests, reach_hz
from fwave.studies.plot import label
from sinks.formatting import INTERVAL

_PAGE_MM = 230
_LINE_MM = 3.1  # one row that has a label
_FRAME_MM = 13  # a panel's title and scale
_LEAST_LINES = 6  # for all the patients of a panel that does not name them
_MOST_COLUMNS = 4
_TITLE_LETTERS = 22
_INK = "#0072b2"


class _Layout(NamedTuple):
    """`pitch` is the share of a line that a patient takes, and is 1 if they are named."""

    bands: int
    columns: int
    titles: list[str]
    pitch: float
    height_mm: float


def _layout(forests: Forests) -> _Layout:
    count = max(len(forests), 1)
    bands = 2 if count == 4 else math.ceil(count / _MOST_COLUMNS)  # a square has room for numbers
    columns = math.ceil(count / bands)
    titles = [textwrap.fill(label(title, 3 * _TITLE_LETTERS), _TITLE_LETTERS) for title in forests]
    frame_mm = _FRAME_MM + _LINE_MM * max((title.count("\n") for title in titles), default=0)
    pooled = max((sum(map(_is_pooled, rows)) for rows in forests.values()), default=0)
    patients = max((len(rows) - sum(map(_is_pooled, rows)) for rows in forests.values()), default=1)
    room = max(((_PAGE_MM - 6) / bands - frame_mm) / _LINE_MM - 1.5 * pooled, _LEAST_LINES)
    pitch = 1 if patients <= room else min(room / patients, 0.4)
    height_mm = bands * ((patients * pitch + 1.5 * pooled) * _LINE_MM + frame_mm) + 6
    return _Layout(bands, columns, titles, pitch, height_mm)


def legend(forests: Forests) -> str:
    """It explains only the marks that this figure has."""
    patients = [row for rows in forests.values() for row in rows if not _is_pooled(row)]
    named, reach = _layout(forests).pitch == 1, reach_hz(forests)
    sentences = {
        "The modulation of the f-wave frequency by breathing.": True,
        f"Each circle and line is one patient's estimate and {INTERVAL}.": patients,
        "The circle is open if the interval includes zero.": any(
            not row.estimate.detected for row in patients
        ),
        "An arrow means that the interval runs off the scale.": any(
            row.estimate.high > reach for row in patients
        ),
        f"A diamond spans a pooled {INTERVAL}.": any(
            map(_is_pooled, itertools.chain(*forests.values()))
        ),
        "† marks a patient whom fwave flagged.": named
        and any(row.style == "flagged" for row in patients),
        "The patients are in the order of their estimates.": not named,
    }
    return " ".join(words for words, shown in sentences.items() if shown)


def draw(forests: Forests) -> JournalFigure:
    """Patients are named if the figure then fits a page. Otherwise they are drawn thin."""
    bands, columns, titles, pitch, height_mm = _layout(forests)
    with journal_style():
        figure = JournalFigure.sized(TWO_COLUMNS_MM if columns > 1 else ONE_COLUMN_MM, height_mm)
        figure.set_layout_engine("constrained", wspace=0.05)
        reach = reach_hz(forests)
        for number, (title, rows) in enumerate(zip(titles, forests.values(), strict=True), 1):
            axes = figure.add_subplot(bands, columns, number)
            axes.set_title(title, loc="left" if columns < 3 else "right")
            _panel(axes, rows if pitch == 1 else _ranked(rows), pitch, reach, roomy=columns < 3)
        if forests:
            figure.supxlabel(f"Modulation (Hz), with {INTERVAL}")
        else:
            figure.text(0.5, 0.5, "No patient has a modulation", ha="center")
    return figure


def _is_pooled(row: ForestRow) -> bool:
    return row.style == "pooled"


def _ranked(rows: Sequence[ForestRow]) -> list[ForestRow]:
    """Patients without names are easiest to read in the order of their values."""
    return [
        row
        for pooled, run in itertools.groupby(rows, _is_pooled)
        for row in (run if pooled else sorted(run, key=lambda each: -each.estimate.value))
    ]


def _panel(
    axes: Axes, rows: Sequence[ForestRow], pitch: float, reach: float, *, roomy: bool
) -> None:
    """`pitch` is the share of a line that a patient takes."""
    pooled = np.array(list(map(_is_pooled, rows)))
    heights = np.where(pooled, 1.5, pitch)
    y = np.cumsum(heights) - heights / 2
    _patients(axes, list(itertools.compress(rows, ~pooled)), y[~pooled], pitch, reach)
    diamonds = [
        [(it.low, at), (it.value, at - 0.4), (it.high, at), (it.value, at + 0.4)]
        for it, at in zip((row.estimate for row in rows if _is_pooled(row)), y[pooled], strict=True)
    ]
    axes.add_collection(PolyCollection(diamonds, color="black", linewidth=0.4, zorder=3))
    axes.axvline(0, color="0.6", linewidth=0.6, zorder=0)
    axes.set(xlim=(-0.04 * reach, reach), ylim=(heights.sum(), -0.2), yticks=[])
    axes.xaxis.set_major_locator(MaxNLocator(4 if roomy else 3, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.spines["left"].set_visible(False)
    beside: dict[str, Any] = {"transform": axes.get_yaxis_transform(), "va": "center"}
    for row, at in zip(rows, y, strict=True):
        if pitch == 1 or _is_pooled(row):
            name = label(row.label, 16) + " †" * (row.style == "flagged")
            weight = "bold" if _is_pooled(row) and roomy else "normal"
            axes.text(-0.03, at, name, ha="right", weight=weight, **beside)
            if roomy:
                axes.text(1.05, at, row.estimate.brief, size=6.5, **beside)


def _patients(axes: Axes, rows: Sequence[ForestRow], y: Array, pitch: float, reach: float) -> None:
    ends = [(row.estimate.value, row.estimate.low, row.estimate.high) for row in rows]
    value, low, high = np.reshape(ends, (-1, 3)).T
    detected, cut = np.array([row.estimate.detected for row in rows], bool), high > reach
    size, width = max(3.2 * pitch**0.5, 1), max(0.8 * pitch**0.5, 0.25)
    axes.hlines(y, low, np.minimum(high, reach), color=_INK, linewidth=width)
    for x, chosen, marker, fill in (
        (value, detected, "o", _INK),
        (value, ~detected, "o", "white"),
        (np.full(len(y), reach), cut, ">", _INK),
    ):
        marks = axes.scatter(x[chosen], y[chosen], size**2, fill, marker=marker, ec=_INK, lw=width)
        marks.set(clip_on=False, in_layout=False, zorder=3)
