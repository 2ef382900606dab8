"""Where in a breath the f-wave frequency is high: in words, and as a picture."""

import statistics
from collections.abc import Sequence

import numpy as np

from dsp import PhaseSummary, Protocol
from dsp.core.withheld import Cause
from sinks.formatting import modulation
from sinks.report import findings
from sinks.report.svg import WIDTH, Line, Plot, plot

_LEAST_REACH_HZ = 0.1
_ALWAYS_SHARED_HZ = 1.0
_DIRECTIONS = (  # by the quarter of the breath that the highest frequency is nearest to
    "rises on breathing in, and is highest with full lungs",
    "is highest midway through breathing out, and lowest midway through breathing in",
    "rises on breathing out, and is highest with empty lungs",
    "is highest midway through breathing in, and lowest midway through breathing out",
)


def direction(phase: PhaseSummary, protocol: Protocol | None) -> str | None:
    """The lag in plain words, or why a modulation that was detected has none."""
    lag_deg = phase.modulation_lag_deg
    if lag_deg is None:
        if not ((found := modulation(phase)) and found.detected):
            return None
        if phase.modulation_reference == "ecg":
            return "Its direction is unknown, since the ECG does not tell breathing in from out."
        if _pacer_is_assumed(phase):
            return "Its direction is unknown, since nothing says when the pacer's breaths began."
        return None
    quarter = np.interp(lag_deg % 360, (0, _empty_lungs_deg(phase, protocol), 360), (0, 2, 4))
    assumption = "the sensor's signal rises on breathing in"
    if _timed_by(phase) == "pacer":
        assumption = "the patient breathed in when the pacer said so"
    return (
        f"The frequency {_DIRECTIONS[round(quarter) % 4]}. Its peak comes {lag_deg % 360:.0f}° "
        f"after the end of breathing in as the {_timed_by(phase)} times it, where 360° is one "
        f"breath. This assumes that {assumption}."
    )


def plots(phases: Sequence[PhaseSummary], protocol: Protocol | None) -> list[Plot]:
    """Each phase's mean frequency over one breath, with its band.

    They share one scale, except for a phase so wide that it would flatten the others.
    """
    shown = [phase for phase in phases if phase.breath_cycle_hz and modulation(phase)]
    if not shown:
        return []
    reaches_hz = [_reach_hz(phase) for phase in shown]
    limit_hz = max(_ALWAYS_SHARED_HZ, 2 * statistics.median_low(reaches_hz))
    shared_hz = max(each for each in reaches_hz if each <= limit_hz)
    drawn = (_plot(phase, protocol, shared_hz) for phase in shown)
    return [each for each in drawn if each]


def _reach_hz(phase: PhaseSummary) -> float:
    """The end of a scale that holds the band, with room for the labels."""
    edges_hz = np.abs(phase.breath_cycle_hz) + phase.breath_cycle_margin_hz
    return 1.25 * max(_LEAST_REACH_HZ, float(edges_hz.max()))


def _plot(phase: PhaseSummary, protocol: Protocol | None, shared_hz: float) -> Plot | None:
    reach_hz = max(shared_hz, _reach_hz(phase))
    mean_hz = np.array([*phase.breath_cycle_hz, phase.breath_cycle_hz[0]])
    margin_hz = np.array([*phase.breath_cycle_margin_hz, phase.breath_cycle_margin_hz[0]])
    degrees = np.linspace(0.0, 360.0, len(mean_hz), dtype=np.float64)
    outline_hz = np.concatenate([mean_hz + margin_hz, (mean_hz - margin_hz)[::-1]])
    lines = [
        Line(np.concatenate([degrees, degrees[::-1]]), outline_hz, "band"),
        Line(degrees, np.zeros_like(degrees), "zero"),
        Line(degrees, mean_hz, "strong"),
    ]
    title = findings.title(phase)
    if phase.modulation_reference in ("sensor", "pacer") and not _pacer_is_assumed(phase):
        title += f", against the {_timed_by(phase)}"
        marks = [(0.0, "breathing out"), (_empty_lungs_deg(phase, protocol), "breathing in")]
    else:
        title += ", against the " + ("pacer" if _pacer_is_assumed(phase) else "ECG's breathing")
        marks = [(0.0, "the start of this cycle is arbitrary")]
    if reach_hz > shared_hz:
        title += ", on a wider scale"
    if phase.modulation_caution:
        title += " (noise follows breathing)"
    return plot(
        title,
        lines,
        (0, 360),
        y_range=(-reach_hz, reach_hz),
        marks=marks,
        size=(WIDTH // 2, 160),
        timed=False,
        x_ticks=[(each, f"{each}°") for each in range(0, 361, 90)],
    )


def _pacer_is_assumed(phase: PhaseSummary) -> bool:
    return phase.withheld_cause.get("modulation_lag_deg") is Cause.PACER_ASSUMED


def _timed_by(phase: PhaseSummary) -> str | None:
    """What marks the end of breathing in. Where there is a sensor, it does so for the pacer too."""
    if phase.modulation_reference == "pacer" and phase.resp_source == "sensor":
        return "sensor"
    return phase.modulation_reference


def _empty_lungs_deg(phase: PhaseSummary, protocol: Protocol | None) -> float:
    """Where breathing out ends: half way, unless the pacer's two halves differ."""
    for planned in protocol.phases if protocol and _timed_by(phase) == "pacer" else ():
        if planned.name == phase.name and planned.exhale_s and planned.pacer_hz:
            return 360 * planned.exhale_s * planned.pacer_hz
    return 180.0
