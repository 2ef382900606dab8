"""Find where a lead is clipped, flat or missing, and make it fit to be filtered."""

import math

import numpy as np

from dsp.core.signals import Mask, Samples

OFF, FLAT, CLIPPING = "off", "flat", "clipping"

# Bedside monitors clip the tips of QRS and T waves for less long than this, and stay readable.
_CLIPPED_S = 0.15
_CLIPPED_SHARE = 0.4
# Near its usual level, a coarsely quantised lead can stand still for much of a beat.
_FLAT_S = 0.8
_FAR_UV = 400.0
_EDGE_S = 0.04
_GLANCES_PER_S = 40


class StuckCheck:
    """Turns stuck samples, and the slopes into and out of them, into missing ones."""

    def __init__(self, fs: float, leads: int) -> None:
        self._fs = fs
        self._stride = int(fs / _GLANCES_PER_S)
        self._previous: Samples = np.full((int(fs), leads), np.nan, np.float32)
        self._stuck: dict[int, str] = {}

    def push(self, hop: Samples) -> tuple[Samples, dict[int, str]]:
        """The second with NaN where it is stuck, and the fault of each lead that has one."""
        previous, self._previous = self._previous, hop
        was_stuck, self._stuck = self._stuck, {}
        glances = np.concatenate([previous[-6 * self._stride :], hop])[:: self._stride]
        repeats = (glances[1:] == glances[:-1]).sum(axis=0).tolist()
        suspects = [lead for lead, count in enumerate(repeats) if count >= 4]
        faults: dict[int, str] = {}
        if suspects:
            hop = hop.copy()
        for lead in suspects:
            both = np.concatenate([previous[:, lead], hop[:, lead]])
            if fault := self._blank(both, len(previous), lead, was_stuck.get(lead)):
                hop[:, lead], faults[lead] = both[len(previous) :], fault
        return hop, faults

    def _blank(self, values: Samples, first: int, lead: int, earlier: str | None) -> str | None:
        """Blank the runs that reach row `first`, and name the fault."""
        bounds = np.flatnonzero(np.concatenate([[True], values[1:] != values[:-1], [True]]))
        lengths = np.diff(bounds)
        moving = values[bounds[:-1]]
        moving = np.sort(moving[~np.isnan(moving)])
        low, usual, high = moving[[0, len(moving) // 2, -1]].tolist()
        newest = values[first:]
        at_rails = np.count_nonzero(newest == low), np.count_nonzero(newest == high)
        if high - low > 2 * _FAR_UV and min(at_rails) > _CLIPPED_SHARE / 2 * len(newest):
            newest[:] = np.nan
            return CLIPPING

        fault, edge = None, round(_EDGE_S * self._fs)
        runs = np.flatnonzero((lengths >= _CLIPPED_S * self._fs) & (bounds[1:] >= first))
        for run, level in zip(runs.tolist(), values[bounds[runs]].tolist(), strict=True):
            start, stop = bounds[run : run + 2].tolist()
            is_long = stop - start >= _FLAT_S * self._fs
            if earlier and start < first:
                fault = OFF if earlier == CLIPPING and is_long else earlier
            elif abs(level - usual) > _FAR_UV and level in (low, high):
                fault = OFF if is_long else CLIPPING
            elif is_long:
                fault = FLAT
            else:
                continue
            if stop == len(values):
                self._stuck[lead] = fault
            values[max(0, start - edge) : stop + edge] = np.nan
        return fault


BRIDGE_S = 0.02
_FARTHEST_UV = 1e6  # further from 0 than this, 32 bits would lose the f-waves


class GapFiller:
    """Bridges a few missing samples with a line, and holds the level over more.

    After a hole, and at the very start, the signal goes on from the level held, so that no
    filter behind it rings on a step.
    """

    def __init__(self, fs: float, columns: int, bridge_s: float = BRIDGE_S) -> None:
        self._bridge = max(1, round(bridge_s * fs))
        self._level: Samples = np.zeros(columns)
        # Repeated for every row, since NumPy is slow to broadcast over so few columns.
        self._offsets = np.zeros((math.ceil(fs) + 1, columns), np.float32)
        self._missing_for = np.full(columns, self._bridge + 1)

    def push(self, hop: Samples) -> tuple[Samples, Mask | None]:
        """The filled second, and where its holes are if it has any."""
        filled = hop - self._offsets[: len(hop)]
        missing = np.isnan(filled)
        holes = None
        if missing.any() or self._missing_for.any():
            holes = np.zeros_like(missing)
            for column in np.flatnonzero(missing.any(axis=0) | (self._missing_for > 0)):
                holes[:, column] = self._fill(filled[:, column], int(column))
        self._level = filled[-1].copy()
        if np.abs(self._level).max() > _FARTHEST_UV:
            astray = self._level * (np.abs(self._level) > _FARTHEST_UV)
            self._offsets += astray
            self._level -= astray
        return filled, holes

    def _fill(self, values: Samples, column: int) -> Mask:
        rows = np.arange(len(values))
        present = np.flatnonzero(~np.isnan(values))
        known = np.append(-1 - self._missing_for[column], present)
        steps = np.diff(np.append(self._level[column], values[present]))
        after_hole = np.diff(known) > self._bridge + 1
        self._offsets[:, column] += steps[after_hole].sum()
        levels = self._level[column] + np.append(0, np.where(after_hole, 0, steps).cumsum())
        self._missing_for[column] = len(values) - 1 - known[-1]
        in_hole = np.append(after_hole, self._missing_for[column] > self._bridge)
        holes: Mask = np.isnan(values) & in_hole[np.searchsorted(present, rows)]
        values[:] = np.interp(rows, known, levels)
        return holes
