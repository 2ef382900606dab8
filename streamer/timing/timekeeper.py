"""From samples with timestamps to a run with a true rate and true gaps."""

import copy
import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from dsp import Array, InputError
from dsp.core.signals import MAX_FS, MIN_FS
from streamer.contracts import Block, Dropped, Note, SourceItem, StreamInfo
from streamer.limits import MAX_REPEAT_S
from streamer.timing.gaps import CATCH_UP_S, Gaps
from streamer.timing.initial_rate import InitialRate, judge
from streamer.timing.meter import Rate, RateMeter
from streamer.timing.repeats import Repeats
from streamer.timing.retime import Retimer

TOLERANCE = 0.002  # a rate this close moves a fibrillatory rate by 0.01 Hz
_MOST_DRIFT = 0.1
_SURE_AFTER = 15  # seconds of timestamps
_JUDGE_EVERY_S = 0.25
_FOLLOW_EVERY_S = 10
_LONGEST_HOLD_S = 20.0
_LONGEST_HOLD_VALUES = 2**21
_LATEST_STAMP = 1e19
_RESTART_S = 0.5  # no sender starts again in less
_START_VARIES_S = 2.0
_LEAST_JUDGED_ROWS = 32
_SHORTFALL, _MOST_WANDER_S = 0.02, 0.15


class Timekeeper:
    """Holds the first seconds to judge the rate, and then keeps measuring it.

    A block's `arrived_s` is when its last row came, however long it was then held.

    Args:
        declared: The rate that the stream states, if any.
        given: The rate that the user states, which is never corrected.
        channels: Names the channels, having seen the first samples.
        may_restart: Take timestamps that start again after a silence for a restart, which is
            judged anew and gets a new StreamInfo. False where the transport tells of restarts.
    """

    def __init__(
        self,
        origin: str,
        channels: Callable[[Array], tuple[str, ...]],
        *,
        declared: float | None,
        given: float | None,
        may_restart: bool = True,
    ) -> None:
        self._origin, self._channels = origin, channels
        self._stated, self._given = given or declared, given
        self._first: list[tuple[Array, Array]] = []
        self._first_values = 0
        self._began_s = self._judged_s = self._arrived_s = math.nan
        self._waits: deque[tuple[float, float]] = deque()
        self._first_stamp = self._last_stamp = 0.0
        self._may_restart = may_restart
        self._rows = 0
        self._run: _Run | None = None
        self._initial = InitialRate(None)

    def push(self, samples: Array, stamps: Array, now_s: float) -> Iterator[SourceItem]:
        """Take a chunk that has just arrived. Raises InputError if no rate can be had."""
        before, stamps = self._last_stamp, self._mended(stamps)
        if self._may_restart and self._has_restarted(samples, stamps, before, now_s):
            yield from self.flush()
            self._run, self._rows = None, 0
            self._waits.clear()
        if not self._rows:
            self._began_s = self._judged_s = now_s
            self._first_stamp = float(stamps[0])
        elif now_s - self._arrived_s > 1:
            self._waits.append((now_s, now_s - self._arrived_s))
        while self._waits and now_s - self._waits[0][0] > 3 * CATCH_UP_S:
            self._waits.popleft()
        self._arrived_s, self._rows = now_s, self._rows + len(stamps)
        if self._run:
            yield from self._run.push(samples, stamps, self._silence_s(self._run), now_s)
            return
        self._first.append((samples, stamps))
        self._first_values += samples.size
        final = now_s - self._began_s > _LONGEST_HOLD_S or self._first_values > _LONGEST_HOLD_VALUES
        if final or now_s - self._judged_s >= _JUDGE_EVERY_S:
            self._judged_s = now_s
            yield from self._open(final=final)

    def flush(self) -> Iterator[SourceItem]:
        """Hand on whatever is held, since the stream has fallen silent."""
        if self._first:
            yield from self._open(final=True)
        if self._run:
            yield from self._run.flush(self._silence_s(self._run))

    def replay(self, pieces: Iterable[tuple[Array, Array]]) -> Iterator[SourceItem]:
        """Take a whole recording, as pieces of samples and timestamps, in place of `push`.

        A file does not tell when its samples came, so it is a stream that outruns real time.
        """
        for samples, raw_stamps in pieces:
            stamps, row = self._mended(raw_stamps), 0
            # A little at a time, so that the rate is judged on the same seconds as it is live.
            while self._run is None and row < len(stamps):
                rows = slice(row, row + max(_LEAST_JUDGED_ROWS, self._rows // 8))
                self._first.append((samples[rows], stamps[rows]))
                self._first_values += samples[rows].size
                self._rows, row = self._rows + len(stamps[rows]), rows.stop
                yield from self._open(final=self._first_values > _LONGEST_HOLD_VALUES)
            if self._run and row < len(stamps):
                yield from self._run.push(samples[row:], stamps[row:], math.inf, math.nan)
        if self._first:
            yield from self._open(final=True)
        if self._run:
            yield from self._run.flush(math.inf)

    def measured_rate(self) -> Rate | None:
        """What the timestamps of the last minutes give, once that is sure."""
        return self._run.sure_rate() if self._run else None

    def unexplained_rate(self) -> float | None:
        """The samples a second, if they are too few and either loss or a wrong rate may be why."""
        rate, run = self._initial.rate, self._run
        if not (rate and run and self._stated) or self._initial.counted or rate.doubt >= 1:
            return None
        is_steady = self._initial.credible and run.meter.wander_s() < _MOST_WANDER_S
        return None if is_steady or rate.fs > (1 - _SHORTFALL) * self._stated else rate.fs

    def _has_restarted(self, samples: Array, stamps: Array, before: float, now_s: float) -> bool:
        back_s = before - stamps[0]
        if self._run is None or back_s < _RESTART_S:
            return False
        silence_s = now_s - self._arrived_s - len(stamps) / self._run.meter.fs
        # Packets that overlap go back too, but neither far nor to where the sender began.
        is_afresh = back_s > MAX_REPEAT_S or stamps[0] < self._first_stamp + _START_VARIES_S
        return bool(silence_s > _RESTART_S and is_afresh) and not self._run.has_seen(
            samples[:1], stamps[:1]
        )

    def _mended(self, stamps: Array) -> Array:
        """A sample with no usable timestamp takes that of the sample before."""
        usable = np.abs(stamps) < _LATEST_STAMP
        if not usable.all():
            before = np.maximum.accumulate(np.where(usable, np.arange(1, len(stamps) + 1), 0))
            stamps = np.append(self._last_stamp, stamps)[before]
        self._last_stamp = float(stamps[-1])
        return stamps

    def _silence_s(self, run: "_Run") -> float:
        if self._rows / run.meter.fs > 1.5 * (self._arrived_s - self._began_s):
            return math.inf
        return max((wait for _, wait in self._waits), default=0.0)

    def _open(self, *, final: bool) -> Iterator[SourceItem]:
        samples, stamps = map(np.concatenate, zip(*self._first, strict=True))
        self._first = [(samples, stamps)]
        repeated = Repeats(len(stamps), counted=False).find(samples, stamps)
        if (initial := judge(stamps[~repeated], self._stated, final=final)) is None:
            return
        self._first, self._first_values, self._initial = [], 0, initial
        fs, pace, note = self._choose_rate(initial)
        yield StreamInfo(fs, self._channels(samples))
        if note:
            yield Note(f"{self._origin} {note}")
        self._run = _Run(self._origin, fs, pace, samples.shape[1], initial, fixed=bool(self._given))
        yield from self._run.push(samples, stamps, math.inf, self._arrived_s)

    def _choose_rate(self, initial: InitialRate) -> tuple[float, float, str | None]:
        """The rate of the run, the rate by which to look for gaps, and what to say."""
        rate, stated = initial.rate, self._stated
        if stated is None:
            fs = _rounded(rate.fs, counted=initial.counted) if rate else 0.0
            if not MIN_FS <= fs <= MAX_FS:
                found = f"give {rate.fs:.4g} Hz" if rate else "give none"
                raise InputError(
                    f"{self._origin} states no rate, and its timestamps {found}; give it with --fs"
                )
            return fs, fs, f"states no rate; its timestamps give {fs:g} Hz"
        if rate is None:
            return stated, stated, None
        off = abs(rate.fs / stated - 1)
        if initial.counted and off <= TOLERANCE:
            return stated, stated if off < 1e-5 else rate.fs, None
        if off <= rate.doubt and (initial.credible or rate.doubt >= 1):
            return stated, stated, None
        fs = _rounded(rate.fs, counted=initial.counted)
        if self._given:
            pace = rate.fs if initial.credible else stated
            return stated, pace, f"has timestamps that give {fs:g} Hz; using --fs {stated:g}"
        if initial.credible and (MIN_FS <= fs <= MAX_FS or fs < stated):
            return fs, fs, f"states {stated:g} Hz; using the {fs:g} Hz of its timestamps"
        cause = "it is replayed fast" if fs > stated else "the rest are lost"
        note = f"states {stated:g} Hz but sends {fs:g} samples a second; assuming that {cause}"
        return stated, stated, f"{note}. If the rate is wrong, give --fs"


def _rounded(fs: float, *, counted: bool) -> float:
    return float(f"{fs:.6g}" if counted else f"{fs:.4g}")


class _Run:
    """The stream once its rate has been chosen."""

    def __init__(
        self, origin: str, fs: float, pace: float, width: int, initial: InitialRate, *, fixed: bool
    ) -> None:
        self.meter = RateMeter(pace)
        self._origin, self._fs, self._fixed = origin, fs, fixed
        self._repeats = Repeats(math.ceil(MAX_REPEAT_S * min(fs, MAX_FS)), counted=initial.counted)
        self._gaps = Gaps(self.meter, width, counted=initial.counted)
        self._retimer = Retimer(fs, width)
        self._windows = 0
        self._arrived_s = math.nan
        self._told = abs(pace / fs - 1) > TOLERANCE

    def has_seen(self, samples: Array, stamps: Array) -> bool:
        return bool(copy.deepcopy(self._repeats).find(samples, stamps).all())

    def push(
        self, samples: Array, stamps: Array, silence_s: float, now_s: float
    ) -> Iterator[SourceItem]:
        repeated = self._repeats.find(samples, stamps)
        if repeated.any():
            yield Dropped("samples repeated", int(repeated.sum()))
            samples, stamps = samples[~repeated], stamps[~repeated]
        if len(stamps):
            self._arrived_s = now_s
            yield from self._hand_on(self._gaps.push(samples, stamps, silence_s))

    def flush(self, silence_s: float) -> Iterator[SourceItem]:
        return self._hand_on(self._gaps.flush(silence_s))

    def _hand_on(self, items: Iterator[Block | Note]) -> Iterator[SourceItem]:
        for item in items:
            if isinstance(item, Block):
                since_s = (self._gaps.end - item.index - len(item.samples)) / self.meter.fs
                for block in self._retimer.push(item):
                    yield replace(block, arrived_s=self._arrived_s - since_s)
            else:
                yield item
            # Less often as the run goes on, since one more second then changes little.
            if self.meter.windows > self._windows + min(self._windows // 30, _FOLLOW_EVERY_S):
                self._windows = self.meter.windows
                yield from self._follow_rate()

    def sure_rate(self) -> Rate | None:
        rate = self.meter.rate()
        if rate is None or self._windows < _SURE_AFTER:
            return None
        off = abs(rate.fs / self._fs - 1)
        return None if off > _MOST_DRIFT or rate.doubt > max(TOLERANCE, off / 2) else rate

    def _follow_rate(self) -> Iterator[Note]:
        self._gaps.allow_for(self.meter.jitter_s())
        if (rate := self.sure_rate()) is None:
            return
        off = abs(rate.fs / self._fs - 1)
        if off > TOLERANCE or self._told:
            self.meter.fs = rate.fs
            self._retimer.stride = 1.0 if self._fixed else rate.fs / self._fs
        if off > TOLERANCE and not self._told:
            self._told = True
            what = f"using --fs {self._fs:g}" if self._fixed else f"resampling to {self._fs:g} Hz"
            yield Note(f"{self._origin} has timestamps that give {rate.fs:.4g} Hz; {what}")
