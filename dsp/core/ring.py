"""A preallocated ring buffer, addressed by sample number."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from dsp.core.signals import Array


class Ring:
    """Keeps the last `capacity` rows of an endless signal.

    Rows are written one after another, and the last `capacity` move back to the front when the
    room runs out. So any span is one contiguous view, and each row is copied about twice.
    The first row appended is number `start`, and the rows before it hold `fill`.
    """

    def __init__(
        self,
        capacity: int,
        *row_shape: int,
        fill: float = 0.0,
        start: int = 0,
        dtype: DTypeLike = np.float64,
    ) -> None:
        self.capacity = capacity
        self.end = start
        self._rows = np.zeros((2 * capacity, *row_shape), dtype)
        if fill:  # otherwise no page is touched yet, which spares a ward's start
            self._rows[:capacity] = fill
        self._origin = start - capacity
        self._read_only = self._rows.view()
        self._read_only.flags.writeable = False

    def append(self, rows: NDArray[Any]) -> None:
        """Add rows, forgetting the oldest."""
        capacity, count, first = self.capacity, len(rows), self.end - self._origin
        self.end += count
        if first + count > 2 * capacity:
            rows = rows[-capacity:]
            kept = capacity - len(rows)
            self._rows[:kept] = self._rows[first - kept : first]
            self._origin, first, count = self.end - capacity, kept, len(rows)
        self._rows[first : first + count] = rows

    def edit(self, start: int, stop: int) -> Array:
        """A view of rows `start` up to `stop` to change in place, good until the next append."""
        return self._rows[self._locate(start, stop)]

    def span(self, start: int, stop: int) -> Array:
        """A read-only view of rows `start` up to `stop`, good until the next append."""
        return self._read_only[self._locate(start, stop)]

    def last(self, count: int) -> Array:
        """A read-only view of the newest rows."""
        if not 0 <= count <= self.capacity:
            raise IndexError(f"{count} rows are wanted, and {self.capacity} are held")
        stop = self.end - self._origin
        return self._read_only[stop - count : stop]

    def _locate(self, start: int, stop: int) -> slice:
        if not self.end - self.capacity <= start <= stop <= self.end:
            held = f"{self.end - self.capacity}:{self.end}"
            raise IndexError(f"rows {start}:{stop} are not among those held, {held}")
        return slice(start - self._origin, stop - self._origin)
