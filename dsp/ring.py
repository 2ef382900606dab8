"""A preallocated ring buffer, addressed by sample number."""

import numpy as np

from dsp.results import Array


class Ring:
    """Keeps the last `capacity` rows of an endless signal.

    Every row is stored twice, one capacity apart, so that any span is one contiguous view.
    The first row appended is number `start`, and the rows before it hold `fill`.
    """

    def __init__(self, capacity: int, *row_shape: int, fill: float = 0.0, start: int = 0) -> None:
        self.capacity = capacity
        self.end = start
        self._rows = np.full((2 * capacity, *row_shape), fill, dtype=np.float64)
        self._read_only = self._rows.view()
        self._read_only.flags.writeable = False

    def append(self, rows: Array) -> None:
        """Add rows, forgetting the oldest."""
        self.end += len(rows)
        kept = rows[-self.capacity :]
        self.write(self.end - len(kept), kept)

    def write(self, start: int, rows: Array) -> None:
        """Replace rows that are still held."""
        first = self._locate(start, start + len(rows))
        self._rows[first : first + len(rows)] = rows
        before_wrap = min(len(rows), self.capacity - first)
        mirror = first + self.capacity
        self._rows[mirror : mirror + before_wrap] = rows[:before_wrap]
        if before_wrap < len(rows):
            self._rows[: len(rows) - before_wrap] = rows[before_wrap:]

    def span(self, start: int, stop: int) -> Array:
        """A read-only view of rows `start` up to `stop`, good until the next write."""
        first = self._locate(start, stop)
        return self._read_only[first : first + stop - start]

    def last(self, count: int) -> Array:
        """A read-only view of the newest rows."""
        return self.span(self.end - count, self.end)

    def _locate(self, start: int, stop: int) -> int:
        if not self.end - self.capacity <= start <= stop <= self.end:
            held = f"{self.end - self.capacity}:{self.end}"
            raise IndexError(f"rows {start}:{stop} are not among those held, {held}")
        return start % self.capacity
