"""Time a live stream: hold its first seconds to judge the rate, and notice when it restarts."""

import copy
import math
from collections import deque
from collections.abc import Callable, Iterator

import numpy as np

from dsp import Array, InputError
from dsp.core.signals import MAX_FS
from streamer.contracts import ECG, Dropped, Note, Signal, SourceItem, StreamInfo
from streamer.limits import MAX_REPEAT_S
from streamer.timing.gaps import CATCH_UP_S
from streamer.timing.rate import choose_rate, estimate_rate
from streamer.timing.repeats import Repeats
from streamer.timing.stamps import usable_stamps
from streamer.timing.timeline import Timeline

_JUDGE_EVERY_S = 0.25
_LONGEST_HOLD_S = 20.0
_LONGEST_HOLD_VALUES = 2**21
_RESTART_S = 0.5  # no sender starts again in less
_START_VARIES_S = 2.0


class Timekeeper:
    """Holds the first seconds to judge the rate, and then keeps measuring it.

    A block's `arrived_s` is when its last row came, however long it was then held.

    Args:
        declared: The rate that the stream states, if any.
        given: The rate that the user states, which is never corrected.
        channels: Names the channels, having seen the first samples.
        may_restart: Take timestamps that start again after a silence for a restart, which is
            judged anew and gets a new StreamInfo. False where the transport tells of restarts.
        signal: Only the ECG is resampled if its rate drifts, since its rows are the bed's clock.
    """

    def __init__(
        self,
        origin: str,
        channels: Callable[[Array], tuple[str, ...]],
        *,
        declared: float | None,
        given: float | None,
        may_restart: bool = True,
        signal: Signal = ECG,
    ) -> None:
        self._origin, self._channels, self._signal = origin, channels, signal
        self._declared, self._given = declared, given
        self._first: list[tuple[Array, Array]] = []
        self._first_values = 0
        self._began_s = self._judged_s = self._arrived_s = math.nan
        self._waits: deque[tuple[float, float]] = deque()
        self._first_stamp = self._last_stamp = 0.0
        self._may_restart = may_restart
        self._rows = 0
        self._timeline: Timeline | None = None
        self._repeats: Repeats

    def push(self, samples: Array, stamps: Array, now_s: float) -> Iterator[SourceItem]:
        """Take a chunk that has just arrived. Raises InputError if no rate can be had."""
        before, stamps = self._last_stamp, usable_stamps(stamps, self._last_stamp)
        self._last_stamp = float(stamps[-1])
        if self._may_restart and self._has_restarted(samples, stamps, before, now_s):
            yield from self.flush()
            self._timeline, self._rows = None, 0
            self._waits.clear()
        if not self._rows:
            self._began_s = self._judged_s = now_s
            self._first_stamp = float(stamps[0])
        elif now_s - self._arrived_s > 1:
            self._waits.append((now_s, now_s - self._arrived_s))
        while self._waits and now_s - self._waits[0][0] > 3 * CATCH_UP_S:
            self._waits.popleft()
        self._arrived_s, self._rows = now_s, self._rows + len(stamps)
        if self._timeline:
            yield from self._place(self._timeline, samples, stamps, self._silence_s(self._timeline))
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
        if self._timeline:
            yield from self._timeline.flush(self._silence_s(self._timeline))

    def _has_restarted(self, samples: Array, stamps: Array, before: float, now_s: float) -> bool:
        back_s = before - stamps[0]
        if self._timeline is None or back_s < _RESTART_S:
            return False
        silence_s = now_s - self._arrived_s - len(stamps) / self._timeline.meter.fs
        # Packets that overlap go back too, but neither far nor to where the sender began.
        is_afresh = back_s > MAX_REPEAT_S or stamps[0] < self._first_stamp + _START_VARIES_S
        if silence_s <= _RESTART_S or not is_afresh:
            return False
        return not copy.deepcopy(self._repeats).find(samples[:1], stamps[:1]).all()

    def _silence_s(self, timeline: Timeline) -> float:
        if self._rows / timeline.meter.fs > 1.5 * (self._arrived_s - self._began_s):
            return math.inf
        return max((wait for _, wait in self._waits), default=0.0)

    def _open(self, *, final: bool) -> Iterator[SourceItem]:
        samples, stamps = map(np.concatenate, zip(*self._first, strict=True))
        self._first = [(samples, stamps)]
        new = stamps[~Repeats(samples, stamps).find(samples, stamps)]
        if (estimate := estimate_rate(new, self._given or self._declared, final=final)) is None:
            return
        self._first, self._first_values = [], 0
        choice = choose_rate(estimate, self._declared, self._given)
        least_fs = self._signal.least_fs
        if not (choice and (self._given or self._declared or least_fs <= choice.fs <= MAX_FS)):
            found = f"give {choice.fs:.4g} Hz" if choice else "give none"
            remedy = "give it with --fs" if self._signal == ECG else "send 5 Hz or more"
            raise InputError(f"{self._origin} states no rate, and its timestamps {found}; {remedy}")
        yield StreamInfo(choice.fs, self._channels(samples))
        if choice.note:
            yield Note(f"{self._origin} {choice.note}")
        width, fixed = samples.shape[1], bool(self._given) or self._signal != ECG
        self._timeline = Timeline(self._origin, estimate, choice, width, fixed=fixed)
        self._repeats = Repeats(samples, stamps)
        yield from self._place(self._timeline, samples, stamps, math.inf)

    def _place(
        self, timeline: Timeline, samples: Array, stamps: Array, silence_s: float
    ) -> Iterator[SourceItem]:
        repeated = self._repeats.find(samples, stamps)
        if repeated.any():
            yield Dropped("samples repeated", int(repeated.sum()))
            samples, stamps = samples[~repeated], stamps[~repeated]
        yield from timeline.push(samples, stamps, silence_s, self._arrived_s)
