"""Read a device's counter of samples or packets, whatever its width, to find the lost ones."""

import re
from dataclasses import dataclass

import numpy as np

from dsp import Array
from streamer.timing.stamps import without_spikes

LEARN_FROM_ROWS = 2**17
_LEAST_TURNS = 4
_REGULAR = 0.7
_SPIKE = 100
_NAMES = re.compile(
    r"|#|i|n|no\.?|nr\.?|id|idx|row|frame|unnamed.*"
    r"|.*(index|sample|count|seq|packet|package|pkt).*",
    re.IGNORECASE,
)


def may_count(name: str) -> bool:
    """Whether a column or a channel has a name that counters have."""
    return bool(_NAMES.fullmatch(name))


@dataclass(frozen=True, slots=True)
class Counting:
    """How a counter counts.

    Attributes:
        packet_rows: The rows under one count.
        stride: What it adds from one packet to the next.
        cycle: The counts of one turn, if it is known to start again.
    """

    packet_rows: int = 1
    stride: float = 1.0
    cycle: Array | None = None

    @classmethod
    def learn(cls, counts: Array) -> "Counting | None":
        """From a column's first values, or None if they count nothing."""
        counts = counts[np.isfinite(counts)]
        changes = np.flatnonzero(np.diff(counts))
        if not len(changes):
            return None
        steps = np.diff(counts)[changes]
        stride, packet_rows = _commonest(steps), _commonest(np.diff(changes, prepend=-1))
        if not stride or not packet_rows or stride < 1:
            return None
        cycle = None
        values, times_seen = np.unique(counts[changes], return_counts=True)
        turns = np.count_nonzero(steps < -np.ptp(np.quantile(counts, [0.05, 0.95])) / 2)
        if turns >= _LEAST_TURNS and np.median(times_seen) >= turns / 2:
            # The counts that it takes turn after turn, since some devices leave out a range.
            cycle = values[times_seen >= turns / _LEAST_TURNS]
        return cls(int(packet_rows), stride, cycle)

    @classmethod
    def of_width(cls, bits: int) -> "Counting":
        """A counter of samples whose width the file states."""
        return cls(cycle=np.arange(2.0**bits) if 2**bits <= LEARN_FROM_ROWS else None)

    @property
    def turn_rows(self) -> int:
        """The rows of one turn, whose loss the counter cannot show; 0 if it has no turns."""
        return 0 if self.cycle is None else len(self.cycle) * self.packet_rows


class Counter:
    """Follows a counter through one pass."""

    def __init__(self, counting: Counting) -> None:
        self._counting = counting
        self._last = np.nan

    def steps(self, counts: Array) -> Array:
        """By how many samples each row is after the one before: 1 if none is lost or repeated."""
        counting = self._counting
        places = np.append(self._last, self._places(counts))
        if counting.packet_rows == 1 and counting.cycle is None:
            places = without_spikes(places, _SPIKE)
        # A row without a count follows the one before it.
        rows = np.arange(len(places))
        known = np.maximum.accumulate(np.where(np.isfinite(places), rows, 0))
        places = places[known] + (rows - known) * (counting.packet_rows == 1)
        self._last = places[-1]
        packets = np.rint(np.nan_to_num(self._unwrapped(places[:-1], places[1:]), nan=1))
        if counting.packet_rows == 1:
            return packets
        return np.where(packets == 0, 1, (packets - 1) * counting.packet_rows + 1)

    def _places(self, counts: Array) -> Array:
        if (cycle := self._counting.cycle) is None:
            return counts / self._counting.stride
        ranks = np.searchsorted(cycle, counts).clip(max=len(cycle) - 1)
        return np.where(cycle[ranks] == counts, ranks, np.nan)

    def _unwrapped(self, before: Array, after: Array) -> Array:
        steps = after - before
        if (cycle := self._counting.cycle) is not None:
            # A short way back is a repeat, sooner than the loss of nearly a whole turn.
            back = len(cycle) // 32
            turned: Array = (steps + back) % len(cycle) - back
            return turned
        # Too wide to have shown its turns. It wraps near a power of two, or else it restarts.
        width = 2 ** np.ceil(np.log2(np.maximum(before - np.minimum(after, 0), 1) + 1))
        is_decimal = ((before + 1) % 10 == 0) & (after == 0)
        wraps = (steps + width > 0) & (steps + width <= width / 16) & ~is_decimal
        starts_again = (steps < 0) & (after <= before / 2)
        return np.where(starts_again, np.where(wraps, steps + width, 1), steps)


def _commonest(values: Array) -> float | None:
    """The value that most of them have, if there is one."""
    found, times = np.unique(values, return_counts=True)
    return float(found[times.argmax()]) if times.max() > _REGULAR * len(values) else None
