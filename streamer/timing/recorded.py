"""Time the samples of a file as those of a live stream, but look ahead to settle the rate."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from dsp import Array, InputError
from streamer.contracts import Block, Note
from streamer.timing.backlog import rate_beneath_backlog
from streamer.timing.counter import LEARN_FROM_ROWS, Counter, Counting
from streamer.timing.gaps import Hindsight
from streamer.timing.grid import find_grid
from streamer.timing.rate import (
    RateChoice,
    RateEstimate,
    choose_rate,
    estimate_rate,
    rate_between_pauses,
)
from streamer.timing.repeats import Repeats
from streamer.timing.stamps import short_steps, usable_stamps
from streamer.timing.timeline import Timeline

_AHEAD_S, _MOST_ROWS_AHEAD = 300.0, 2**20
_SHORTFALL, _MOST_WANDER_S = 0.02, 0.15
_STEP_BACK_S = 1.0
_MAX_WARNINGS = 20
_SHORT_S = 20.0
_MOST_COUNTED_ROWS = 2**12  # the timestamps show a longer loss, if it is one


class NoRateError(InputError):
    """A file states no rate, and its timestamps give none."""


class RecordedStream:
    """Samples with timestamps, which can be read again and again.

    Args:
        read: Gives pieces of samples and their timestamps, from the start. The last column of
            the samples is the reader's own, to know each row by, and only goes along.
        declared: The rate that the file states, if any.
        given: The rate that the user states, which is never corrected.
        warn: Hears each finding once.
        should_declare: False for a format in which it is usual to state no rate.
        counter: The column of the samples that may count them or their packets.

    Attributes:
        has_clock: Whether the timestamps advance, and so can show gaps.
    """

    def __init__(
        self,
        origin: str,
        read: Callable[[], Iterable[tuple[Array, Array]]],
        *,
        declared: float | None,
        given: float | None,
        warn: Callable[[str], None],
        should_declare: bool = True,
        counter: int | None = None,
    ) -> None:
        self._origin, self._read, self._declared, self._given = origin, read, declared, given
        self._on_warning, self._warned = warn, set[str]()
        self._counter, self._counting, self._row_s = counter or 0, None, 0.0
        if counter is not None:
            self._counting, self._row_s = self._learn_counting()
        self._hindsight = Hindsight(self._counting.turn_rows if self._counting else 0)
        self._estimate = self._settled(self._first_stamps())
        self._choice = self._choose(self._estimate)
        self.fs, self.has_clock = self._choice.fs, self._estimate.rate is not None
        if self._choice.note and (should_declare or declared or given):
            self._warn(f"{origin} {self._choice.note}")

    def blocks(self) -> Iterator[Block]:
        """The samples under their numbers, without repeats.

        A block has a `clock_s` only if it was held up, so that its own timestamps mislead.
        """
        for item in self._items():
            if isinstance(item, Note):
                self._warn(item.text)
            elif self._counting:
                came = np.isfinite(item.samples[:, -1])
                edges = np.flatnonzero(np.diff(came, prepend=False, append=False)).tolist()
                for start, stop in zip(edges[::2], edges[1::2], strict=True):
                    yield Block(item.index + start, item.samples[start:stop])
            else:
                yield Block(item.index, item.samples, item.clock_s)

    def _items(self) -> Iterator[Block | Note]:
        timeline, last_s = None, -np.inf
        for samples, stamps in self._with_lost_rows():
            timeline = timeline or Timeline(
                self._origin,
                self._estimate,
                self._choice,
                len(samples.T),
                fixed=bool(self._given),
                hindsight=self._hindsight,
            )
            if np.diff(stamps, prepend=last_s).min() < -_STEP_BACK_S:
                yield Note(f"{self._origin} has times that go back; assuming that nothing was lost")
            last_s = stamps[-1]
            yield from timeline.push(samples, stamps)
        yield from timeline.flush() if timeline else ()

    def _learn_counting(self) -> tuple[Counting | None, float]:
        """How the counter counts, unless the timestamps show as much.

        The seconds are those that a row takes, if the times were made up by counting the rows.
        """
        pieces, rows = [np.empty((2, 0))], 0
        for samples, stamps in self._without_repeats():
            pieces.append(np.stack([samples[:, self._counter], stamps]))
            if (rows := rows + len(stamps)) > LEARN_FROM_ROWS:
                break
        counts, stamps = np.hstack(pieces)[:, :LEARN_FROM_ROWS]
        if short_steps(stamps).sum() <= 0 or not (counting := Counting.learn(counts)):
            return None, 0.0
        grid = find_grid(stamps, self._given or self._declared)
        if not (grid and grid.shows_each_loss):
            return counting, 0.0
        # A count that never starts again may number the rows of a table that held other rows too.
        if counting.turn_rows and np.diff(stamps).max() * grid.rate.fs < 1.5:
            return counting, 1 / grid.rate.fs
        return None, 0.0

    def _with_lost_rows(self) -> Iterator[tuple[Array, Array]]:
        """A row of NaN stands for each that the counter misses, so that the rate comes out true."""
        if not self._counting:
            yield from self._without_repeats()
            return
        counter, lost = Counter(self._counting), 0
        for samples, stamps in self._without_repeats():
            counted = counter.steps(samples[:, self._counter])
            steps = np.where((counted > 0) & (counted <= _MOST_COUNTED_ROWS), counted, 1).astype(
                int
            )
            places = np.cumsum(steps) - 1
            whole = np.full((places[-1] + 1, samples.shape[1]), np.nan)
            whole[places] = samples
            # Each takes the time of the next that came, and so passes for one that was delayed.
            times = np.repeat(stamps, steps)
            if self._row_s:
                own_rows = np.repeat(np.arange(len(stamps)), steps)
                times += self._row_s * (lost + np.arange(len(times)) - own_rows)
            lost += len(whole) - len(samples)
            yield whole, times

    def _without_repeats(self) -> Iterator[tuple[Array, Array]]:
        repeats, last_s, count = None, 0.0, 0
        for samples, raw_stamps in self._read():
            stamps = usable_stamps(raw_stamps, last_s)
            repeats, last_s = repeats or Repeats(samples[:, :-1], stamps), stamps[-1]
            new = ~repeats.find(samples[:, :-1], stamps)
            count += len(new) - int(new.sum())
            if new.any():
                yield samples[new], stamps[new]
        if count:
            self._warn(f"{self._origin} repeats {count} rows; leaving them out")

    def _first_stamps(self) -> Array:
        pieces, seconds, rows = [np.empty(0)], 0.0, 0
        for _, stamps in self._with_lost_rows():
            pieces.append(stamps)
            seconds, rows = seconds + short_steps(stamps).sum(), rows + len(stamps)
            if seconds > _AHEAD_S + 1 or rows > _MOST_ROWS_AHEAD:
                break
        # Cut to the row, so that the rate does not depend on the size of the pieces.
        stamps = np.concatenate(pieces)[:_MOST_ROWS_AHEAD]
        beyond = np.flatnonzero(np.cumsum(short_steps(stamps)) > _AHEAD_S)
        return stamps[: beyond[0]] if len(beyond) else stamps

    def _settled(self, stamps: Array) -> RateEstimate:
        """A file can start at the rate that a live run would reach by resampling."""
        stated = self._given or self._declared
        if short_steps(stamps).sum() > 0 and (grid := find_grid(stamps, stated)):
            return RateEstimate(grid.rate, True, grid)
        is_short = 0 < short_steps(stamps).sum() < _SHORT_S
        rate = rate_between_pauses(stamps) if is_short else rate_beneath_backlog(stamps)
        # Lost samples or a fast replay explain a rate far from the stated one as well.
        if rate and (not stated or abs(rate.fs / stated - 1) < _SHORTFALL):
            return RateEstimate(rate, credible=True)
        rows = 32
        while not (estimate := estimate_rate(stamps[:rows], stated, final=rows >= len(stamps))):
            rows += max(32, rows // 8)
        trial = self._trial(stamps, estimate)
        self._check_steady(estimate, trial.meter.wander_s() < _MOST_WANDER_S)
        for _ in range(2):  # the gaps need the rate, and the rate needs the gaps
            if rate := trial.sure_rate() or (None if stated else trial.meter.rate()):
                estimate = replace(estimate, rate=rate, credible=True)
                trial = self._trial(stamps, estimate)
        return estimate

    def _trial(self, stamps: Array, estimate: RateEstimate) -> Timeline:
        timeline = Timeline(
            self._origin, estimate, self._choose(estimate), 0, fixed=True, hindsight=self._hindsight
        )
        deque(timeline.push(np.empty((len(stamps), 0)), stamps), 0)
        deque(timeline.flush(), 0)
        return timeline

    def _check_steady(self, estimate: RateEstimate, is_steady: bool) -> None:
        """Too few samples at an unsteady pace may be loss or a wrong rate, and a file can ask."""
        rate, declared = estimate.rate, self._declared
        if not rate or rate.doubt >= 1 or estimate.grid or (is_steady and estimate.credible):
            return
        if not declared:
            self._warn(f"{self._origin} shows no steady rate; samples may be lost")
        elif not self._given and rate.fs <= (1 - _SHORTFALL) * declared:
            raise InputError(
                f"{self._origin} declares {declared:g} Hz but holds {rate.fs:.4g} samples a second,"
                " so samples were lost or the rate is wrong; if none were lost, give the rate"
                " with --fs, and if some were, give the declared one"
            )

    def _choose(self, estimate: RateEstimate) -> RateChoice:
        if choice := choose_rate(estimate, self._declared, self._given):
            return choice
        raise NoRateError(f"{self._origin} gives no rate, nor do its timestamps; give it with --fs")

    def _warn(self, text: str) -> None:
        if text not in self._warned and len(self._warned) < _MAX_WARNINGS:
            self._warned.add(text)
            self._on_warning(text)
