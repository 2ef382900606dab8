"""cohort.png: each patient a line across the phases, as in figure 7 of the 2021 paper."""

import itertools
import textwrap
import warnings
from pathlib import Path

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dsp import Array
from fwave.studies.patients import MEASURES, Cohort
from sinks.formatting import INTERVAL, printable

_MARKERS = "osD^vP*Xph"
_MAX_NAMED = 30
_MAX_TICKS = 24
_DODGE = 0.25


def label(text: str, most: int) -> str:
    """Text from outside in at most so many characters. Its two ends tell it from others best."""
    text, head = printable(text), (most - 1) // 2
    return text if len(text) <= most else f"{text[:head]}…{text[head + 1 - most :]}"


def draw(cohort: Cohort, path: Path) -> None:
    """One panel for each measure."""
    with rc_context({"text.parse_math": False}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in another script
        figure = Figure(figsize=(13, 10), layout="constrained")
        for number, measure in enumerate(MEASURES, 1):
            _panel(figure.add_subplot(3, 3, number), cohort, measure)
        if len(cohort.people) <= _MAX_NAMED:
            names = [label(name, 30) for name in cohort.people]
            figure.legend(figure.axes[-1].lines, names, loc="outside right upper", frameon=False)
        figure.savefig(path, dpi=130)


def _places(cohort: Cohort) -> list[tuple[str | None, str]]:
    visits: list[str | None] = [*cohort.visits] or [None]
    return list(itertools.product(visits, cohort.phases))


def _values(cohort: Cohort, measure: str) -> Array:
    """Shaped (people, places), with NaN where there is none."""
    rows = [
        [
            getattr(visits[visit].phase(name), measure, None) if visit in visits else None
            for visit, name in _places(cohort)
        ]
        for visits in cohort.people.values()
    ]
    return np.array(rows, dtype=np.float64)


def _panel(axes: Axes, cohort: Cohort, measure: str) -> None:
    values = _values(cohort, measure)
    places = np.arange(values.shape[1])
    x = places + _DODGE * ((np.arange(len(values))[:, None] + 0.5) / len(values) - 0.5)
    for number, row in enumerate(values):
        colour, marker = f"C{number}", _MARKERS[(number + number // 10) % len(_MARKERS)]
        axes.plot(x[number], row, color=colour, marker=marker, markersize=4, linewidth=1)
    if has_intervals := measure == "modulation_hz":
        ends = (_values(cohort, f"modulation_{end}_hz").ravel() for end in ("low", "high"))
        colours = [f"C{number}" for number in range(len(values)) for _ in places]
        axes.vlines(x.ravel(), next(ends), next(ends), colors=colours, alpha=0.35)
    axes.set_title(MEASURES[measure] + (f", with {INTERVAL}s" if has_intervals else ""))
    names = (printable(", ".join(filter(None, place))) for place in _places(cohort))
    labels = [textwrap.fill(name, 14, max_lines=3) for name in names]
    step = max(-(-len(places) // _MAX_TICKS), 1)
    axes.set_xticks(places[::step], labels[::step], rotation=90 if len(places) > 4 else 0)
    axes.set_xlim(-0.5, max(len(places), 1) - 0.5)
    axes.spines[["top", "right"]].set_visible(False)
    if not np.isfinite(values).any():
        axes.set_yticks([])
        axes.text(0.5, 0.5, "No patient has a value", ha="center", transform=axes.transAxes)
