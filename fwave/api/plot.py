"""One figure of a whole run."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dsp import PhaseSummary
from dsp.results import ALPHA
from fwave.figure import NotebookFigure
from sinks import formatting
from sinks.formatting import INTERVAL, cautions

BLUE, ORANGE, GREY = "#0072b2", "#d55e00", "#777777"
_MINUTES_FROM_S = 900
_LABEL_SHARE = 0.18  # of the axis, which a phase's name and cautions may take


def draw(
    title: str, phases: Sequence[PhaseSummary], metrics: pd.DataFrame, trend: pd.DataFrame
) -> Figure:
    """Four panels on one axis of time. A withheld value leaves a gap."""
    end_s = max([1, len(metrics), *(phase.end_s for phase in phases)])
    unit, unit_s = ("min", 60) if end_s > _MINUTES_FROM_S else ("s", 1)
    time = metrics["t"].to_numpy(float) / unit_s
    figure = NotebookFigure(figsize=(10, 8), layout="constrained")
    figure.suptitle(title, parse_math=False)
    panels = figure.subplots(4, sharex=True, height_ratios=(3, 3, 1.4, 1.4))
    frequency, modulation, heart, breathing = panels

    each_second = trend.groupby(trend["time_s"] // 1)["frequency_hz"].median()
    middles = (each_second.index + 0.5) / unit_s
    frequency.plot(middles, each_second, ".", ms=2, color=GREY, label="Median of each second")
    frequency.plot(time, metrics["afr_hz"], color=BLUE, label="Running fibrillatory rate")
    low, high = metrics["modulation_low_hz"], metrics["modulation_high_hz"]
    modulation.plot(time, metrics["modulation_hz"], color=BLUE, label="Running estimate")
    modulation.fill_between(time, low, high, color=BLUE, alpha=0.15, lw=0, label=f"Its {INTERVAL}")
    modulation.plot(
        time, metrics["modulation_floor_hz"], ":", color=GREY, label=f"Floor (p = {ALPHA})"
    )
    heart.plot(time, metrics["heart_rate_bpm"], color=BLUE)
    breathing.plot(time, metrics["resp_rate_hz"] * 60, color=BLUE)
    crowded = any(phase.end_s - phase.start_s < _LABEL_SHARE * end_s for phase in phases)
    label_lines = max((1 + len(list(cautions(phase))) for phase in phases), default=0)
    for number, phase in enumerate(phases):
        _draw_phase(panels, phase, unit_s, label_lines if crowded and number % 2 else 0)

    labels = {
        "afr_hz": "F-wave frequency (Hz)",
        "modulation_hz": "Modulation by\nbreathing (Hz)",
        "heart_rate_bpm": "Heart rate\n(per min)",
        "resp_rate_hz": "Breathing\n(per min)",
    }
    not_af = (metrics["rhythm"] == "not_af").to_numpy()
    for panel, (field, label) in zip(panels, labels.items(), strict=True):
        panel.set_ylabel(label)
        panel.spines[["top", "right"]].set_visible(False)
        if not_af.any():
            panel.fill_between(
                time,
                not_af,
                step="mid",
                transform=panel.get_xaxis_transform(),
                facecolor="0.92",
                zorder=0,
                label="Not AF" if panel is frequency else None,
            )
        _finish_panel(panel, metrics, field)
    modulation.set_ylim(bottom=-0.02 * modulation.get_ylim()[1])  # so that an estimate of 0 shows
    breathing.set(xlim=(0, end_s / unit_s), xlabel=f"Time ({unit})")
    figure.align_ylabels()
    return figure


def _draw_phase(panels: Sequence[Axes], phase: PhaseSummary, unit_s: int, lift: int) -> None:
    """Its name stands `lift` lines higher."""
    frequency, modulation, _, breathing = panels
    span = np.array([phase.start_s, phase.end_s]) / unit_s
    for panel in panels:
        for edge in span:
            panel.axvline(edge, color="0.7", lw=0.8)
    frequency.text(
        span.mean(),
        1.02,
        "\n".join([phase.name, *(f"({note})" for note in cautions(phase)), *[""] * lift]),
        transform=frequency.get_xaxis_transform(),
        ha="center",
        va="bottom",
        fontsize="small",
        parse_math=False,
    )
    if phase.afr_hz is not None:
        frequency.plot(span, [phase.afr_hz] * 2, color=ORANGE, label="Whole phase")
    if found := formatting.modulation(phase):
        modulation.vlines(span.mean(), found.low, found.high, color=ORANGE, lw=2)
        modulation.plot(
            span.mean(), found.value, "o", color=ORANGE, label=f"Whole phase, {INTERVAL}"
        )
    if phase.pacer_hz:
        breathing.plot(span, [phase.pacer_hz * 60] * 2, "--", color=ORANGE, label="Paced rate")


def add_legend(panel: Axes) -> None:
    """Beside the panel, with each label once."""
    handles, labels = panel.get_legend_handles_labels()
    if entries := dict(zip(labels, handles, strict=True)):
        panel.legend(
            entries.values(),
            entries.keys(),
            loc="upper left",
            bbox_to_anchor=(1, 1),
            frameon=False,
            fontsize="small",
        )


def say(panel: Axes, text: str) -> None:
    """In place of what is missing."""
    panel.text(0.5, 0.5, text, transform=panel.transAxes, ha="center", parse_math=False)
    if not np.isfinite(panel.dataLim.intervaly).all():
        panel.set_yticks([])


def _finish_panel(panel: Axes, metrics: pd.DataFrame, field: str) -> None:
    """Add the legend, and say why the running value is missing if it always is."""
    add_legend(panel)
    if metrics[field].isna().all():
        reasons = metrics["withheld"].map(lambda withheld: withheld.get(field)).dropna()
        say(panel, f"Withheld: {reasons.iloc[-1]}" if len(reasons) else "Withheld")
