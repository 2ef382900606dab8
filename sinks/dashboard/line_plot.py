"""One line under a heading, beside a scale that keeps steady."""

import math
from typing import NamedTuple

import numpy as np

from dsp import Array
from sinks.bed_state.state import BedState
from sinks.dashboard import braille, look
from sinks.dashboard.canvas import Canvas, Row, heading
from sinks.formatting import printable

AXIS_WIDTH = 6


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
