"""When a stream's first row was taken, by each clock that can tell."""

from collections import deque

from streamer.contracts import Block

_WINDOW_S = 5.0  # holds a prompt packet, and a rate that is 1% off drifts by only 50 ms in it


class StreamClock:
    """Goes by the promptest block of the last seconds, since delays only ever make one later.

    Those seconds pass only as both the signal and the wall clock do. So a block from before an
    outage still counts while the backlog comes, all of which is late.
    """

    def __init__(self, fs: float) -> None:
        self._fs = fs
        self._by_stamps, self._by_arrival = _RecentLeast(), _RecentLeast()
        self._age_s = 0.0
        self._arrived_s: float | None = None

    @property
    def by_stamps_s(self) -> float | None:
        """On this machine's LSL clock."""
        return self._by_stamps.value

    @property
    def by_arrival_s(self) -> float | None:
        """By `time.monotonic`, as if each block had arrived the moment its last row was taken."""
        return self._by_arrival.value

    def see(self, block: Block) -> None:
        """Take a block whose `index` counts from the first row."""
        if block.arrived_s is None:
            return
        rows, before_s, self._arrived_s = len(block.samples), self._arrived_s, block.arrived_s
        if before_s is not None:
            self._age_s += min(max(0.0, block.arrived_s - before_s), rows / self._fs)
        self._by_arrival.add(self._age_s, block.arrived_s - (block.index + rows - 1) / self._fs)
        if block.clock_s is not None:
            self._by_stamps.add(self._age_s, block.clock_s - block.index / self._fs)


class _RecentLeast:
    def __init__(self) -> None:
        self._rising: deque[tuple[float, float]] = deque(maxlen=4096)

    @property
    def value(self) -> float | None:
        return self._rising[0][1] if self._rising else None

    def add(self, age_s: float, value: float) -> None:
        rising = self._rising
        while rising and rising[-1][1] >= value:
            rising.pop()
        rising.append((age_s, value))
        while rising[0][0] < age_s - _WINDOW_S:
            rising.popleft()
