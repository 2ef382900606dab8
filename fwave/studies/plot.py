"""cohort.png: each patient a line across the phases, as in figure 7 of the 2021 paper."""

import textwrap
import warnings
from pathlib import Path

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fwave.studies.patients import MEASURES, Cohort
from sinks.formatting import INTERVAL, printable

_MARKERS = "osD^vP*Xph"
_MAX_NAMED = 30
_DODGE = 0.25


def draw(cohort: Cohort, path: Path) -> None:
    """One panel for each measure."""
    with rc_context({"text.parse_math": False}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in another script
        figure = Figure(figsize=(13, 10), layout="constrained")
        for number, measure in enumerate(MEASURES, 1):
            _panel(figure.add_subplot(3, 3, number), cohort, measure)
        if len(cohort.patients) <= _MAX_NAMED:
            names = [printable(patient.name)[-30:] for patient in cohort.patients]
            figure.legend(figure.axes[-1].lines, names, loc="outside right upper", frameon=False)
        figure.savefig(path, dpi=130)


def _panel(axes: Axes, cohort: Cohort, measure: str) -> None:
    values, places = cohort.values(measure), np.arange(len(cohort.phases))
    lows, highs = cohort.values("modulation_low_hz"), cohort.values("modulation_high_hz")
    has_intervals = measure == "modulation_hz"
    for number, row in enumerate(values):
        x = places + _DODGE * ((number + 0.5) / len(values) - 0.5)
        colour, marker = f"C{number}", _MARKERS[(number + number // 10) % len(_MARKERS)]
        axes.plot(x, row, color=colour, marker=marker, markersize=4, linewidth=1)
        if has_intervals:
            axes.vlines(x, lows[number], highs[number], color=colour, alpha=0.35)
    axes.set_title(MEASURES[measure] + (f", with {INTERVAL}s" if has_intervals else ""))
    labels = [textwrap.fill(printable(name), 14, max_lines=3) for name in cohort.phases]
    axes.set_xticks(places, labels, rotation=90 if len(places) > 4 else 0)
    axes.set_xlim(-0.5, max(len(places), 1) - 0.5)
    axes.spines[["top", "right"]].set_visible(False)
    if not np.isfinite(values).any():
        axes.set_yticks([])
        axes.text(0.5, 0.5, "No patient has a value", ha="center", transform=axes.transAxes)
