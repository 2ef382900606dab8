"""Keep a run going through the sender's repeats, gaps and restarts."""

from dataclasses import replace

import numpy as np

from dsp import Step
from streamer.bed.stream_clock import StreamClock
from streamer.contracts import Block, StreamInfo
from streamer.limits import MAX_GAP_S, MAX_REPEAT_S
from streamer.timing.rate import TOLERANCE
from streamer.timing.retime import Retimer

MAX_AWAY_S = 120
_SAME_RATE = 0.02  # a rate that is measured comes out a little different each time
_CLOCKS_AGREE_S = 2.0
_LEAST_GAP_S = 0.1  # too long to be bridged: the two signals do not join up


class Numbering:
    """Holds from one start of the sender to the next.

    Args:
        first: The sender's first block.
        row: Where in the run that block belongs.
        fs: The sender's rate. One that was measured anew may be a little off `run_fs`.
    """

    def __init__(self, first: Block, row: int, fs: float, run_fs: float) -> None:
        self._first, self._row, self._fs = first, row, fs
        self._next = first.index
        self._retimer: Retimer | None = None
        if abs(fs / run_fs - 1) > TOLERANCE:
            self._retimer = Retimer(run_fs, first.samples.shape[1])
            self._retimer.stride = fs / run_fs

    def goes_on_with(self, block: Block) -> bool:
        """False if the sender's counter has started again, or leapt beyond any real gap."""
        jump, first = block.index - self._next, self._first
        if jump + len(block.samples) < -MAX_REPEAT_S * self._fs or jump > MAX_GAP_S * self._fs:
            return False
        if block.index > 0:
            return True
        shared = min(len(block.samples), len(first.samples))
        return first.index == 0 and np.array_equal(
            block.samples[:shared], first.samples[:shared], equal_nan=True
        )

    def place(self, block: Block) -> tuple[int, list[Block]]:
        """How many of the rows are repeats, and the rest with their place in the run as `index`."""
        repeats = min(max(0, self._next - block.index), len(block.samples))
        if repeats == len(block.samples):
            return repeats, []
        self._next = block.index + len(block.samples)
        clock_s = None if block.clock_s is None else block.clock_s + repeats / self._fs
        index, samples = block.index + repeats - self._first.index, block.samples[repeats:]
        if self._retimer is None:
            placed = Block(self._row + index, samples, clock_s, block.arrived_s, block.behind_s)
            return repeats, [placed]
        return repeats, [
            replace(block, index=self._row + each.index, samples=each.samples, clock_s=each.clock_s)
            for each in self._retimer.push(Block(index, samples, clock_s))
        ]


class Continuity:
    """What has to be known of a run when its sender starts again.

    Attributes:
        origin_s: Signal time 0 on the LSL clock, by the newest block.
        clock: The same by the promptest blocks, which is steadier.
    """

    def __init__(self, info: StreamInfo) -> None:
        self._info = info
        self.origin_s: float | None = None
        self.clock = StreamClock(info.fs)
        self._has_begun = self._under_way = False

    def see_block(self, block: Block) -> None:
        """Take a block whose `index` is its place in the run."""
        if block.clock_s is not None:
            self.origin_s = block.clock_s - block.index / self._info.fs
        self.clock.see(block)

    def see_step(self, step: Step) -> None:
        """A protocol is under way from its first phase to the end of its last."""
        position = step.position
        self._has_begun |= position.phase is not None
        self._under_way = self._has_begun and bool(position.phase or position.upcoming)

    def obstacle(self, info: StreamInfo) -> str | None:
        """Why the run cannot go on with such a stream, however soon it has come."""
        before = self._info
        if info.origin != before.origin:
            return "it is another device"
        if info.channels != before.channels:
            return "its channels have changed"
        if abs(info.fs / before.fs - 1) > _SAME_RATE:
            return f"its rate has changed from {before.fs:g} to {info.fs:g} Hz"
        return None if self._under_way else "no protocol is under way"

    def away_s(self, end_s: float, first: Block, fs: float) -> float | None:
        """From signal time `end_s` to the first sample after the restart, if that can be told."""
        if first.arrived_s is None or self.clock.by_arrival_s is None:
            return None
        away_s = first.arrived_s - (len(first.samples) - 1) / fs - self.clock.by_arrival_s - end_s
        if first.clock_s is not None and self.origin_s is not None:
            by_clock_s = first.clock_s - self.origin_s - end_s
            # Timestamps are finer, unless they are from a clock that started again too.
            away_s = by_clock_s if abs(by_clock_s - away_s) < _CLOCKS_AGREE_S else away_s
        return max(away_s, _LEAST_GAP_S)

    def forget_clocks(self) -> None:
        """The sender has started again, perhaps with another clock."""
        self.origin_s = None
        self.clock = StreamClock(self._info.fs)
