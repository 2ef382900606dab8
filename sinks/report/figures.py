"""The report's plots."""

from collections.abc import Sequence

import numpy as np

from dsp import Array, PhaseSummary, Trace
from dsp.core.withheld import Cause
from sinks.formatting import are_many
from sinks.report import findings
from sinks.report.collect import Report, Signals
from sinks.report.excerpts import Excerpt, Stretch
from sinks.report.svg import WIDTH, Line, Plot, plot

_SPECTRUM_HZ = (0.04, 0.6)


def chain(phase: PhaseSummary, signals: Signals, bandpass_width_hz: float) -> list[Plot]:
    """From the ECG to the modulation, as in figure 6 of the 2021 paper, and the breathing."""
    plots = _fast(signals.excerpt) if signals.excerpt else []
    if signals.stretch:
        plots += _slow(phase, signals.stretch, bandpass_width_hz)
    return [each for each in plots if each]


def spectra(phases: Sequence[PhaseSummary]) -> list[Plot]:
    """Each phase's modulation spectrum, all on one scale."""
    lines = []
    for phase in phases:
        x, y = np.array(phase.spectrum_hz), np.array(phase.spectrum_hz2_per_hz)
        shown = (x >= _SPECTRUM_HZ[0]) & (x <= _SPECTRUM_HZ[1])
        if shown.any() and y[shown].max() > 0:
            lines.append((phase, Line(x[shown], y[shown], "strong")))
    plots = (
        plot(
            findings.title(phase),
            [line],
            (0, max(each.x[-1] for _, each in lines)),
            y_range=(0, 1.2 * max(each.y.max() for _, each in lines)),
            marks=[(phase.resp_rate_hz, "breathing")] if phase.resp_rate_hz else [],
            size=(WIDTH // 2, 130),
            timed=False,
        )
        for phase, line in lines
    )
    return [each for each in plots if each]


def has_false_trend(phase: PhaseSummary) -> bool:
    """Whether what was tracked in it may be hum or a harmonic of flutter, and so is not drawn."""
    return phase.withheld_cause.get("afr_hz") in (Cause.UNCLEAR_FLUTTER, Cause.MAINS_HUM)


def course(run: Report) -> list[Plot]:
    """The live rates over the whole run."""
    times = np.array([each.t for each in run.course], dtype=float)
    span = (0, run.seconds)
    marks = [
        (phase.start_s, phase.name[:14] if phase.end_s - phase.start_s > span[1] / 8 else "")
        for phase in run.phases
        if len(run.phases) > 1 and not are_many(run.phases)
    ]
    plots = []
    for title, field, scale, least_span in (
        (f"{findings.rate_name(run.phases)} (Hz)", "afr_hz", 1, 1),
        ("Heart rate (per minute)", "heart_rate_bpm", 1, 20),
        ("Breathing rate (per minute)", "resp_rate_hz", 60, 6),
    ):
        values = scale * np.array([getattr(each, field) for each in run.course], dtype=float)
        for phase in filter(has_false_trend, run.phases) if field == "afr_hz" else ():
            values[(times > phase.start_s) & (times <= phase.end_s)] = np.nan
        line = Line(times, values, "strong")
        plots.append(plot(title, [line], span, least_span=least_span, marks=marks))
    return [each for each in plots if each]


def _fast(excerpt: Excerpt) -> list[Plot | None]:
    ecg, fwave = excerpt.ecg_uv, excerpt.fwave_uv
    title, span = f"ECG, lead {excerpt.lead}, as recorded (mV)", _span(fwave)
    strip = plot(title, [Line(ecg.times_s, ecg.values / 1000)], span, least_span=0.5)
    if excerpt.rhythm != "af":  # what is left of other rhythms would be taken for f-waves
        return [strip]
    title = "f-waves: the same seconds without the heartbeats (µV)"
    return [strip, plot(title, [Line(fwave.times_s, fwave.values)], span, least_span=50)]


def _slow(phase: PhaseSummary, stretch: Stretch, width_hz: float) -> list[Plot | None]:
    trend, breathing = stretch.trend_hz, stretch.breathing
    times, span = trend.times_s, _span(trend)
    plots = []
    if phase.afr_hz is not None or phase.rhythm == "not_af":
        title = "f-wave frequency while in AF (Hz)"
        plots.append(plot(title, [Line(times, trend.values)], span, least_span=1))
    if phase.afr_hz is not None and phase.resp_rate_hz and np.isfinite(trend.values).any():
        in_band, envelope = _band(trend, phase.resp_rate_hz, width_hz)
        lines = [Line(times, in_band, "strong"), Line(times, envelope, "dashed")]
        title = "Its part near the breathing rate, chance included (Hz); dashed: the envelope"
        plots.append(plot(title, lines, span, least_span=1))
    if phase.resp_rate_hz:
        title = f"Breathing, from the {'sensor' if phase.resp_source == 'sensor' else 'ECG'}"
        line = Line(times, breathing.values)
        plots.append(plot(f"{title} (no unit)", [line], span, size=(WIDTH, 76), scaled=False))
    return plots


def _band(trend: Trace, centre_hz: float, width_hz: float) -> tuple[Array, Array]:
    """The trend within a band, and its envelope. Unlike the live filter this has no delay."""
    known = np.isfinite(trend.values)
    centred = np.where(known, trend.values - trend.values[known].mean(), 0)
    padded = 2 * len(centred)
    away = (np.fft.fftfreq(padded, 1 / trend.fs) - centre_hz) / (width_hz / 2)
    analytic = np.fft.ifft(2 * np.fft.fft(centred, padded) / np.sqrt(1 + away**8))[: len(centred)]
    return np.where(known, analytic.real, np.nan), np.where(known, np.abs(analytic), np.nan)


def _span(trace: Trace) -> tuple[float, float]:
    return trace.start / trace.fs, (trace.start + len(trace.values)) / trace.fs
