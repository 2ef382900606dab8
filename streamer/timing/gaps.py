"""Number a stream's samples by their timestamps, leaving room for those that never came."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dsp import Array
from streamer.contracts import Block, Note
from streamer.timing.backlog import Backlog, find_backlog
from streamer.timing.grid import ON_GRID, Grid
from streamer.timing.meter import RateMeter

CATCH_UP_S = 3.0
_TRUST_AFTER_S = 20.0  # longer than any chunk whose timestamps were filled in from one
_COUNTED_GAP_S = 1.0  # a longer one may be a single wild timestamp, so it has to last
_LEAST_GAP_S, _MOST_JITTER_S = 0.05, 0.5
_MOST_SLIP_S = 0.03  # that a pace which is a little off adds to lateness
_ONE_READING_S = 1e-3
_CLOCK_STEP_S = 10.0
_LONGEST_PAUSE_S = 86400.0  # after a longer step, the clock was set
_MAX_HELD_S = 180  # a stalled sender may stamp its whole backlog as it sends it
_LOOK_AHEAD_S, _MOST_ROWS_AHEAD = 300, 2**18


@dataclass(frozen=True, slots=True)
class Hindsight:
    """A file has no one waiting for it, so late samples may take minutes to catch up.

    Attributes:
        turn_rows: If a counter has shown all losses but its whole turns, the rows in a turn.
    """

    turn_rows: int = 0


class Gaps:
    """Tells a delay from a gap: after a delay the timestamps catch up, and after a gap they do not.

    Late samples are held until that is known. Timestamps that have kept to a grid were counted
    by the sender, so there one missing sample shows at once.
    """

    def __init__(
        self, meter: RateMeter, width: int, grid: Grid | None, hindsight: Hindsight | None
    ) -> None:
        self._meter = meter
        self._is_live = hindsight is None
        self._turn_rows = hindsight.turn_rows if hindsight else 0
        ahead = min(_MOST_ROWS_AHEAD, round(_LOOK_AHEAD_S * meter.fs))
        self._rows_ahead = ahead if hindsight and not grid else 0
        self._least_gap_s, self._least_last_gap_s = _LEAST_GAP_S, _MOST_JITTER_S
        self._slack = grid.slack if grid else ON_GRID
        self._on_grid_for = _TRUST_AFTER_S * meter.fs if grid else 0.0
        if grid and not grid.shows_each_loss:
            # No single step tells, but rounding is all that can make such a sample late.
            self._slack = -math.inf
            self._least_gap_s = self._least_last_gap_s = 2 * grid.rounding_s
        self._tolerance_s = self._least_gap_s + _MOST_SLIP_S
        self._last_stamp: float | None = None
        self._shift_s = 0.0  # the sum of the forward steps of the sender's clock
        self._next = 0.0
        self._numbers = self._stamps = np.empty(0)
        self._samples = np.empty((0, width))

    @property
    def end(self) -> float:
        """The number after that of the newest sample, held or not."""
        return float(self._next)

    def allow_for(self, doubt: float) -> None:
        """Take no lateness for a gap that jitter explains, or a pace that is off by this share."""
        slip_s = min(_MOST_SLIP_S, doubt * CATCH_UP_S)
        tolerance_s = self._least_gap_s + slip_s + 2 * self._meter.jitter_s()
        self._tolerance_s = min(_MOST_JITTER_S, tolerance_s)

    def push(self, samples: Array, stamps: Array, silence_s: float) -> Iterator[Block | Note]:
        """Blocks with their timestamp as `clock_s`.

        Args:
            silence_s: The longest recent wait for samples; infinite if they outrun real time.
        """
        numbers = self._next + np.cumsum(1 + self._counted_gaps(stamps)) - 1
        self._next = numbers[-1] + 1
        self._numbers = np.concatenate([self._numbers, numbers])
        self._stamps = np.concatenate([self._stamps, stamps])
        self._samples = np.concatenate([self._samples, samples])
        yield from self._settle(silence_s, final=False)
        if len(self._stamps) > max(_MAX_HELD_S * self._meter.fs, self._rows_ahead):
            yield from self.flush(silence_s)

    def flush(self, silence_s: float) -> Iterator[Block | Note]:
        """Decide on what is held, since nothing more is coming for now."""
        return self._settle(silence_s, final=True)

    def _counted_gaps(self, stamps: Array) -> Array:
        fs = self._meter.fs
        before = stamps[0] - 1 / fs if self._last_stamp is None else self._last_stamp
        self._last_stamp = float(stamps[-1])
        late = np.diff(stamps, prepend=before) * fs - 1
        missing = np.rint(late)
        stray = (np.abs(late - missing) > self._slack) | (missing < 0)
        rows = np.arange(len(stamps))
        on_grid_for = rows - np.maximum.accumulate(np.where(stray, rows, -1 - self._on_grid_for))
        self._on_grid_for = float(on_grid_for[-1])
        counted = (on_grid_for >= _TRUST_AFTER_S * fs) & (missing <= _COUNTED_GAP_S * fs)
        return np.where(counted, missing, 0.0)

    def _settle(self, silence_s: float, *, final: bool) -> Iterator[Block | Note]:
        while len(self._stamps):
            # A few seconds at a time, so that a large chunk is judged as a trickle would be.
            ripe = self._stamps >= self._stamps[0] + CATCH_UP_S
            ripe[: int(self._meter.fs)] = False
            rows = int(ripe.argmax()) if ripe.any() else len(ripe)
            late = self._meter.lateness(self._numbers[:rows], self._stamps[:rows] - self._shift_s)
            prompt = np.flatnonzero(late <= self._tolerance_s)
            if len(prompt):
                yield from self._release(int(prompt[-1]) + 1)
            elif not final and (rows == len(ripe) or len(ripe) < self._rows_ahead):
                return
            elif (backlog := self._backlog()) and backlog.left_s < late.min() + self._tolerance_s:
                yield from self._pass(backlog, backlog.lost_at or 0)
            elif backlog and backlog.lost_at is not None:
                yield from self._pass(backlog, backlog.lost_at)
            else:
                if rows < len(ripe) or self._is_last_gap(late):
                    yield from self._make_room(float(late.min()), silence_s, final=final)
                yield from self._release(int(late.argmin()) + 1)

    def _backlog(self) -> Backlog | None:
        stamps = self._stamps[: self._rows_ahead]
        set_back = np.flatnonzero(np.diff(stamps) < -CATCH_UP_S)  # which is no catching up
        if not (rows := int(set_back[0]) + 1 if len(set_back) else len(stamps)):
            return None
        late = self._meter.lateness(self._numbers[:rows], stamps[:rows] - self._shift_s)
        return find_backlog(late, self._meter.fs, self._tolerance_s)

    def _pass(self, backlog: Backlog, lost_at: int) -> Iterator[Block]:
        """The timestamps of a backlog say nothing of the rate, so the meter does not see them."""
        if backlog.is_loss:
            self._leave_out(backlog.left_s, lost_at)
        else:
            self._shift_s += backlog.left_s
        yield from self._release(backlog.rows, measured=False)

    def _is_last_gap(self, late: Array) -> bool:
        """The last rows have no time to catch up, so they must be very late, or not be gaining."""
        if not (self._stamps % 1).any():  # in whole seconds, they may be late by one
            return bool(late.min() > 1)
        # One packet is equally late throughout, if its timestamps were filled in from one.
        is_level = _ONE_READING_S < np.ptp(late) <= self._tolerance_s
        lasts = len(late) / self._meter.fs > 2 * self._tolerance_s
        return bool(late.min() > self._least_last_gap_s or (is_level and lasts))

    def _make_room(self, late_s: float, silence_s: float, *, final: bool) -> Iterator[Note]:
        # With no silence to bear it out, a long gap needs a second of samples on either side.
        flank = min(self._numbers[0], len(self._numbers) if final else math.inf)
        is_stray = math.isinf(silence_s) and flank < self._meter.fs and late_s > _CLOCK_STEP_S
        gap_s = late_s
        if is_stray or late_s > _LONGEST_PAUSE_S or late_s > max(_CLOCK_STEP_S, 2 * silence_s):
            gap_s = silence_s if CATCH_UP_S < silence_s < min(late_s, _LONGEST_PAUSE_S) else 0.0
            self._shift_s += late_s - gap_s
            yield Note(f"the sender's clock leapt by {late_s - gap_s:.0f} s, which is not a gap")
        self._leave_out(gap_s, 0)

    def _leave_out(self, gap_s: float, row: int) -> None:
        missing = round(gap_s * self._meter.fs)
        if self._turn_rows and (turns := round(missing / self._turn_rows)):
            off_s = abs(missing - turns * self._turn_rows) / self._meter.fs
            missing = turns * self._turn_rows if off_s <= self._tolerance_s else missing
        self._numbers[row:] += missing
        self._next += missing

    def _release(self, rows: int, *, measured: bool = True) -> Iterator[Block]:
        numbers, self._numbers = self._numbers[:rows], self._numbers[rows:]
        stamps, self._stamps = self._stamps[:rows], self._stamps[rows:]
        samples, self._samples = self._samples[:rows], self._samples[rows:]
        if measured:
            self._meter.add(numbers, stamps - self._shift_s)
        else:
            stamps = stamps - self._meter.lateness(numbers, stamps - self._shift_s)
        start, is_told = 0, self._is_live or not measured
        for stop in [*(np.flatnonzero(np.diff(numbers) != 1) + 1).tolist(), rows]:
            # By the last row, since a burst under one timestamp was stamped when it was whole.
            clock_s = stamps[stop - 1] - (stop - 1 - start) / self._meter.fs
            yield Block(
                int(numbers[start]), samples[start:stop], float(clock_s) if is_told else None
            )
            start = stop
