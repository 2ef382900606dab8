"""A bed's plots: each is one line under a heading, beside a scale that keeps steady."""

import math
from typing import NamedTuple

import numpy as np

from dsp import Array
from sinks.bed_state.ecg_strip import COLUMNS_PER_S
from sinks.bed_state.state import TREND_S, BedState
from sinks.dashboard import braille, look
from sinks.dashboard.canvas import Canvas, Row, heading
from sinks.formatting import printable

AXIS_WIDTH = 6
ECG_WINDOW_S = 6
BEAT_MARKS = {"dominant": "▾", "ectopic": "E", "paced": "P", "unclassified": "?"}
SPECTRUM_TOP_PER_MIN = 36
RHYTHM_LEADS = ("II", "MLII")


class Curve(NamedTuple):
    """A line's lowest and highest values over time, with the words around it."""

    title: str
    note: str
    low: Array
    high: Array
    marks: str = ""  # one character above each cell of the line
    ticks: str = ""  # and one below


class Plot(Canvas):
    """A heading, a scale and one line. The line goes grey when data stops."""

    colour = look.TEXT
    empty_field: str | None = None  # the measure whose reason explains an empty plot
    scale_step: float
    tick_format = "{:z.0f}"

    def __init__(self, state: BedState, *, id: str) -> None:
        super().__init__(state, id=id)
        self._scale = (0.0, 0.0)

    def curve(self, columns: int) -> Curve:
        """The line to draw, given how many columns of dots there are."""
        raise NotImplementedError

    def limits(self, low: float, high: float) -> tuple[float, float]:
        """A scale that holds the values."""
        step = self.scale_step
        bottom = math.floor(low / step) * step
        return bottom, max(math.ceil(high / step) * step, bottom + step)

    def rows(self, width: int, height: int) -> list[Row]:
        if width <= AXIS_WIDTH or height < 2:
            return []
        curve = self.curve((width - AXIS_WIDTH) * braille.DOTS_WIDE)
        colour = look.MUTED if self.state.stopped else self.colour
        indent = (" " * AXIS_WIDTH, look.MUTED)
        above, below = [heading(curve.title, colour, width, curve.note)], []
        if curve.marks and height > 4:
            above.append([indent, (curve.marks, look.TEXT)])
        elif curve.marks:  # The marks take the place of the rule.
            title = above[0][0]
            above = [[title, (f"{indent[0]}{curve.marks}"[len(title[0]) :], look.TEXT)]]
        if curve.ticks and height > 2:
            below.append([indent, (curve.ticks, look.MUTED)])
        lines = self._lines(curve, width - AXIS_WIDTH, height - len(above) - len(below))
        return [*above, *([(axis, look.MUTED), (line, colour)] for axis, line in lines), *below]

    def _lines(self, curve: Curve, width: int, height: int) -> list[tuple[str, str]]:
        axis = ["│".rjust(AXIS_WIDTH)] * height
        if np.isfinite(curve.low).any():
            low, high = braille.resample(curve.low, curve.high, width * braille.DOTS_WIDE)
            bottom, top = self._steady_scale(np.nanmin(curve.low), np.nanmax(curve.high))
            lines = braille.draw(low, high, bottom, top, height)
            for row, value in ((-1, bottom), (0, top)) if height > 1 else ():
                axis[row] = f"{self.tick_format.format(value)}┤".rjust(AXIS_WIDTH)[-AXIS_WIDTH:]
        else:
            lines = [" " * width] * height
            reason = self.state.reason(self.empty_field) if self.empty_field else "no data"
            lines[(height - 1) // 2] = printable(reason)[:width].center(width)
        return list(zip(axis, lines, strict=True))

    def _steady_scale(self, low: float, high: float) -> tuple[float, float]:
        """Keep the scale while it fits well, so that the line does not jump."""
        bottom, top = self._scale
        wanted = self.limits(low, high)
        if low < bottom or high > top or wanted[1] - wanted[0] < 0.7 * (top - bottom):
            self._scale = wanted
        return self._scale


class EcgPlot(Plot):
    """The analysed lead as it arrives."""

    colour = look.HEART
    scale_step = 0.1
    tick_format = "{:z.1f}"

    def limits(self, low: float, high: float) -> tuple[float, float]:
        return super().limits(min(low, -0.1), max(high, 0.1))  # a flat lead lies in the middle

    def lead(self, leads: tuple[str, ...]) -> str:
        """Which of the leads to show."""
        return next(lead for lead in (self.state.lead, "V1", leads[0]) if lead in leads)

    def curve(self, columns: int) -> Curve:
        ecg = self.state.ecg
        if ecg is None or not ecg.leads:
            return Curve("ECG", "", np.empty(0), np.empty(0))
        lead = self.lead(ecg.leads)
        pool = max(1, round(ECG_WINDOW_S * COLUMNS_PER_S / columns))
        low, high = ecg.last(lead, columns, pool)
        fault = self.state.lead_faults.get(lead)
        pinned = " (fixed)" if lead == self.state.pinned_lead else ""
        title = f"ECG {lead}{pinned}, mV" + (f"  ▲ {fault}" if fault else "")
        span_s = len(low) * pool / COLUMNS_PER_S
        marks = self.marks(ecg.last_end_s(pool) - span_s, span_s, columns // braille.DOTS_WIDE)
        return Curve(title, f"{span_s:.1f} s", low / 1000, high / 1000, marks)

    def marks(self, start_s: float, span_s: float, width: int) -> str:
        """A character above each beat."""
        cells = [" "] * width
        for beat in self.state.beats:
            if 0 <= (x := math.floor((beat.time_s - start_s) / span_s * width)) < width:
                cells[x] = BEAT_MARKS[beat.kind]
        return "".join(cells)


class RhythmPlot(EcgPlot):
    """A second lead: II, unless that is the analysed one."""

    def lead(self, leads: tuple[str, ...]) -> str:
        analysed = super().lead(leads)
        others = (lead for lead in (*RHYTHM_LEADS, *leads) if lead in leads and lead != analysed)
        return next(others, analysed)

    def marks(self, start_s: float, span_s: float, width: int) -> str:
        return ""


class FwavePlot(Plot):
    """The analysed lead without its heartbeats."""

    colour = look.ATRIA
    empty_field = "fwave_amplitude_uv"
    scale_step = 10

    def limits(self, low: float, high: float) -> tuple[float, float]:
        size = max(-low, high)
        return super().limits(-size, size)

    def curve(self, columns: int) -> Curve:
        history, now_s = self.state.fwave_uv, self.state.time_s
        # It comes a second at a time; letting it out at the ECG's pace makes it scroll evenly.
        unshown_s = 1 - min(max(now_s - self.state.afr_hz.end_s, 0), 1)
        values = history.last(columns, skip=round(unshown_s * history.fs))
        note = f"{len(values) / history.fs:.1f} s"
        if history.end_s:
            note += f", {now_s - history.end_s + unshown_s:.0f} s behind"
        metrics = self.state.metrics
        in_af = self.state.known_af or metrics is None or metrics.rhythm == "af"
        return Curve("f-waves, µV" if in_af else "ECG less its beats, µV", note, values, values)


class TrendPlot(Plot):
    """The fibrillatory rate, over a window that grows with the session."""

    colour = look.ATRIA
    empty_field = "afr_hz"
    scale_step = 0.5
    tick_format = "{:z.1f}"

    def curve(self, columns: int) -> Curve:
        history = self.state.afr_hz
        window_s = next((s for s in (60, 120, 300) if history.end_s <= s), TREND_S)
        values = history.last(window_s)
        return Curve("Fibrillatory rate trend, Hz", f"{window_s // 60} min", values, values)


def _shared_span_s(columns: int) -> int:
    return 60 if columns >= 100 else 40


class FrequencyPlot(Plot):
    """The f-wave frequency from moment to moment, on the time axis of the breathing."""

    colour = look.ATRIA
    empty_field = "afr_hz"
    scale_step = 0.5
    tick_format = "{:z.1f}"

    def curve(self, columns: int) -> Curve:
        history, span_s = self.state.frequency_hz, _shared_span_s(columns)
        seconds = history.until(history.end_s, span_s).reshape(span_s, -1)
        known = np.isfinite(seconds).sum(axis=1)
        means = np.nansum(seconds, axis=1) / np.where(known, known, np.nan)
        return Curve("f-wave frequency, Hz", f"last {span_s} s", means, means)


class BreathingPlot(Plot):
    """The respiration signal, in arbitrary units. It is known later, so it ends short."""

    colour = look.BREATH
    empty_field = "resp_rate_hz"
    tick_format = ""

    def limits(self, low: float, high: float) -> tuple[float, float]:
        margin = 0.05 * (high - low) or 1.0
        return low - margin, high + margin

    def curve(self, columns: int) -> Curve:
        state, span_s = self.state, _shared_span_s(columns)
        # From the middle of the first second to that of the last, where their means lie.
        values = state.breathing.until(state.frequency_hz.end_s - 0.4, span_s - 0.8)
        return Curve("Breathing", f"the same {span_s} s", values, values)


class SpectrumPlot(BreathingPlot):
    """The spectrum behind the breathing rate."""

    def curve(self, columns: int) -> Curve:
        title, spectrum = "Breathing spectrum", self.state.breathing_spectrum
        if spectrum is None:
            return Curve(title, "", np.empty(0), np.empty(0))
        power = np.interp(
            np.linspace(0, SPECTRUM_TOP_PER_MIN / 60, columns),
            spectrum.frequency_hz,
            spectrum.power,
            left=np.nan,
            right=np.nan,
        )
        width, ticks = columns // braille.DOTS_WIDE, ""
        for rate in range(0, SPECTRUM_TOP_PER_MIN, 6):
            ticks = ticks.ljust(rate * width // SPECTRUM_TOP_PER_MIN) + str(rate)
        return Curve(title, "per minute", 0 * power, power, ticks=ticks)
