"""The scrolling traces."""

import math
from typing import NamedTuple

import numpy as np
from rich.segment import Segment
from rich.style import Style
from textual.geometry import Region
from textual.strip import Strip

from dsp import Array
from sinks.dashboard import braille, look
from sinks.dashboard.ecg_strip import COLUMNS_PER_S
from sinks.dashboard.state import TREND_S, BedState

AXIS_WIDTH = 6
ECG_WINDOW_S = 6
BREATHING_WINDOW_S = 60
RHYTHM_LEADS = ("II", "MLII")


class Curve(NamedTuple):
    """A line's lowest and highest values over time, with the words around it."""

    title: str
    note: str
    low: Array
    high: Array


class Plot(look.BedWidget):
    """A heading, a scale and one line. The line goes grey when data stops."""

    colour = look.TEXT
    empty_field: str | None = None  # the measure whose reason explains an empty plot
    scale_step: float
    tick_format = "{:z.0f}"

    def __init__(self, state: BedState, *, id: str) -> None:
        super().__init__(state, id=id)
        self._scale = (0.0, 0.0)
        self._strips: list[Strip] = []
        self._styles: dict[Style | None, Style] = {}

    def curve(self, columns: int) -> Curve:
        """The line to draw, given how many columns of dots there are."""
        raise NotImplementedError

    def limits(self, low: float, high: float) -> tuple[float, float]:
        """A scale that holds the values."""
        step = self.scale_step
        bottom = math.floor(low / step) * step
        return bottom, max(math.ceil(high / step) * step, bottom + step)

    def on_resize(self) -> None:
        self.sync()

    def render_lines(self, crop: Region) -> list[Strip]:
        # Textual's styling pass copies each line several times, and a plot has no use for it.
        left, right = crop.column_span
        base, rows = self._style(None), self._strips[crop.y : crop.bottom]
        strips = [strip.crop_extend(left, right, base) for strip in rows]
        return strips + [Strip.blank(crop.width, base)] * (crop.height - len(strips))

    def sync(self) -> None:
        width, height = self.size
        if width <= AXIS_WIDTH or height < 2 or not self.display:
            return
        curve = self.curve((width - AXIS_WIDTH) * braille.DOTS_WIDE)
        colour = look.MUTED if self.state.stopped else self.colour
        rows = self._rows(curve, width - AXIS_WIDTH, height - 1)
        shown = (curve.title, curve.note, colour, rows)
        if shown == self._shown:
            return
        self._shown = shown
        heading = look.heading(curve.title, colour, width, curve.note)
        axis_style, line_style = (self._style(Style.parse(c)) for c in (look.MUTED, colour))
        title = [
            Segment(part.text, self._style(part.style)) for part in heading.render(self.app.console)
        ]
        self._strips = [Strip(title, width)] + [
            Strip([Segment(axis, axis_style), Segment(line, line_style)], width)
            for axis, line in rows
        ]
        self.refresh()

    def _style(self, wanted: Style | None) -> Style:
        """The style on the background, and through the app's filters, such as NO_COLOR's."""
        if wanted not in self._styles:
            segments = [Segment(" ", self.rich_style + wanted)]
            for line_filter in self.get_line_filters():
                segments = line_filter.apply(segments, self.background_colors[1])
            self._styles[wanted] = segments[0].style or Style()
        return self._styles[wanted]

    def _rows(self, curve: Curve, width: int, height: int) -> list[tuple[str, str]]:
        axis = ["│".rjust(AXIS_WIDTH)] * height
        if np.isfinite(curve.low).any():
            low, high = braille.resample(curve.low, curve.high, width * braille.DOTS_WIDE)
            bottom, top = self._steady_scale(np.nanmin(curve.low), np.nanmax(curve.high))
            lines = braille.draw(low, high, bottom, top, height)
            for row, value in ((-1, bottom), (0, top)):
                axis[row] = f"{self.tick_format.format(value)}┤".rjust(AXIS_WIDTH)[-AXIS_WIDTH:]
        else:
            lines = [" " * width] * height
            reason = self.state.reason(self.empty_field) if self.empty_field else "no data"
            lines[(height - 1) // 2] = look.plain(reason)[:width].center(width)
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

    scrolls = True
    colour = look.HEART
    scale_step = 0.1
    tick_format = "{:z.1f}"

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
        title = f"ECG {lead}, mV" + (f"  ▲ {fault}" if fault else "")
        return Curve(title, f"{len(low) * pool / COLUMNS_PER_S:.1f} s", low / 1000, high / 1000)


class RhythmPlot(EcgPlot):
    """A second lead: II, unless that is the analysed one."""

    def lead(self, leads: tuple[str, ...]) -> str:
        analysed = super().lead(leads)
        others = (lead for lead in (*RHYTHM_LEADS, *leads) if lead in leads and lead != analysed)
        return next(others, analysed)


class FwavePlot(Plot):
    """The analysed lead without its heartbeats."""

    scrolls = True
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
        return Curve("f-waves, µV", note, values, values)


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


class BreathingPlot(Plot):
    """The respiration signal, whose units are arbitrary."""

    colour = look.BREATH
    empty_field = "resp_rate_hz"
    tick_format = ""

    def limits(self, low: float, high: float) -> tuple[float, float]:
        margin = 0.05 * (high - low) or 1.0
        return low - margin, high + margin

    def curve(self, columns: int) -> Curve:
        history = self.state.breathing
        values = history.last(round(BREATHING_WINDOW_S * history.fs))
        return Curve("Breathing", f"{BREATHING_WINDOW_S} s", values, values)
