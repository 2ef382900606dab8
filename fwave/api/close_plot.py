"""One figure of a short stretch: the close view that the review page draws too."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from dsp import Array
from fwave.api.plot import BLUE, GREY, ORANGE, add_legend, say
from fwave.figure import NotebookFigure
from sinks.formatting import clock, number
from sinks.review.shapes import CloseView, Curve

_BEATS = {
    "dominant": ("v", BLUE),
    "ectopic": ("D", ORANGE),
    "paced": ("s", "#009e73"),
    "unclassified": ("x", GREY),
}
_MOST_LABELS = 6  # more would cover each other


def draw(title: str, view: CloseView) -> Figure:
    """The signals on one axis of time, and the spectrum of the f-waves beside them."""
    rows = max(1, len(view.ecg.leads_uv)) + 3
    figure = NotebookFigure(figsize=(13, 1 + 1.6 * rows), layout="constrained")
    figure.suptitle(f"{title}; {view.phase.name}" if view.phase else title, parse_math=False)
    grid = figure.add_gridspec(1, 2, width_ratios=(10, 3))
    left, right = (figure.add_subfigure(grid[0, column]) for column in range(2))
    panels = left.subplots(rows, sharex=True)
    *ecg, fwaves, frequency, breathing = panels

    for panel, (lead, curve) in zip(ecg, view.ecg.leads_uv.items(), strict=False):
        _draw_curve(panel, curve, "0.1")
        panel.set_ylabel(f"{lead} (µV)", parse_math=False)
    if view.ecg.note:
        say(ecg[0], textwrap.fill(f"No ECG: {view.ecg.note}", 90))
    _draw_beats(ecg[0], view)
    for panel, curve, label, lack in (
        (fwaves, view.fwave_uv, f"F-waves in\n{', '.join(view.fwave_leads)} (µV)", "Not usable"),
        (frequency, view.frequency_hz, "F-wave\nfrequency (Hz)", "Not measured"),
        (breathing, view.breathing, "Breathing (SD)", "No breathing signal"),
    ):
        panel.set_ylabel(label, parse_math=False)
        if not _draw_curve(panel, curve, BLUE):
            say(panel, lack)
    if np.isfinite(pacer := _values(view.pacer)).any():
        breathing.plot(_times_s(view.pacer), 3 * pacer - 1.5, "--", color=ORANGE, label="Pacer")
    _draw_remarks(frequency, fwaves, view)
    for panel in panels:
        for each in view.excluded:
            name = "Excluded" if panel is fwaves else None
            panel.axvspan(each.start_s, each.end_s, color=ORANGE, alpha=0.15, lw=0, label=name)
        panel.spines[["top", "right"]].set_visible(False)
        add_legend(panel)
    breathing.set(xlim=(view.start_s, view.end_s), xlabel="Time")
    breathing.locator_params("x", integer=True, steps=(1, 2, 5, 10))
    breathing.xaxis.set_major_formatter(FuncFormatter(lambda t, _: clock(t)))
    left.align_ylabels()
    _draw_spectrum(right.subplots(), view)
    return figure


def _values(curve: Curve) -> Array:
    return np.array(curve.values, float)


def _times_s(curve: Curve) -> Array:
    return curve.start_s + curve.step_s * np.arange(len(curve.values), dtype=np.float64)


def _draw_curve(panel: Axes, curve: Curve, color: str) -> bool:
    """Returns whether it has any value."""
    times_s, values = _times_s(curve), _values(curve)
    if curve.highs:
        times_s = times_s.repeat(2)
        values = np.column_stack((values, np.array(curve.highs, float))).ravel()
    panel.plot(times_s, values, color=color, lw=0.8)
    return bool(np.isfinite(values).any())


def _draw_beats(panel: Axes, view: CloseView) -> None:
    along = panel.get_xaxis_transform()
    for kind, (marker, color) in _BEATS.items():
        if times_s := [beat.time_s for beat in view.beats if beat.kind == kind]:
            heights, label = [1.03] * len(times_s), f"{kind.capitalize()} beat"
            panel.plot(
                times_s,
                heights,
                marker,
                ms=4,
                color=color,
                transform=along,
                clip_on=False,
                label=label,
            )


def _draw_remarks(frequency: Axes, fwaves: Axes, view: CloseView) -> None:
    """Why the running rate was withheld, and what happened."""
    for each in view.withheld:
        frequency.axvspan(each.start_s, each.end_s, color="0.92", zorder=0, label="Rate withheld")
    if reasons := list(dict.fromkeys(each.text for each in view.withheld)):
        text = textwrap.shorten(f"Withheld: {'; '.join(reasons)}", 120)
        frequency.set_title(text, loc="left", fontsize="small", parse_math=False)
    for event in view.events:
        fwaves.axvline(event.t, color=GREY, lw=0.8, ls=":")
    if view.events:
        events = [f"{clock(each.t)} {each.text}" for each in view.events[:_MOST_LABELS]]
        text = textwrap.shorten(
            "; ".join(events) + " [...]" * (len(events) < len(view.events)), 120
        )
        fwaves.set_title(text, loc="left", fontsize="small", parse_math=False)


def _draw_spectrum(panel: Axes, view: CloseView) -> None:
    panel.set(xlabel="Frequency (Hz)", ylabel="Power (µV²/Hz)", box_aspect=1)
    panel.spines[["top", "right"]].set_visible(False)
    if not (spectrum := view.spectrum):
        say(panel, "No spectrum")
        return
    panel.set_title(f"Spectrum of {spectrum.seconds:.0f} s of f-waves", fontsize="medium")
    panel.plot(spectrum.frequency_hz, spectrum.power_uv2_per_hz, color=BLUE)
    panel.set_ylim(bottom=0)
    for rate_hz, name, color, style in (
        (view.phase and view.phase.afr_hz, "Phase's rate", ORANGE, "-"),
        (view.running_afr_hz, "Running rate", GREY, ":"),
    ):
        if rate_hz:
            panel.axvline(rate_hz, color=color, ls=style, label=f"{name}, {number(rate_hz)} Hz")
    if panel.get_legend_handles_labels()[0]:
        panel.legend(loc="upper left", bbox_to_anchor=(0, -0.25), frameon=False, fontsize="small")
