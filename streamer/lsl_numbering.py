"""LSL has no sample counter, so gaps are read from the timestamps."""

from collections.abc import Iterator

import numpy as np

from dsp import Array
from streamer.contracts import Block

JITTER_S = 0.75
TRUST_AFTER_S = 2.0
_ON_GRID = 0.01  # of a sample period


class Numbering:
    """Numbers the samples of one outlet, leaving room for those that never came.

    Timestamps that have kept to the sample grid were counted by the sender, so a single missing
    sample shows. Others were read from a clock, and only a step beyond JITTER_S is a gap.
    """

    def __init__(self, fs: float) -> None:
        self._fs = fs
        self._next = 0
        self._last_stamp: float | None = None
        self._on_grid = True

    def blocks(self, samples: Array, stamps: Array) -> Iterator[Block]:
        """Split a chunk at its gaps."""
        before = stamps[0] - 1 / self._fs if self._last_stamp is None else self._last_stamp
        self._last_stamp = float(stamps[-1])
        late = np.nan_to_num(np.diff(stamps, prepend=before) * self._fs - 1, posinf=0, neginf=0)
        missing = np.rint(late)
        off_grid = (np.abs(late - missing) > _ON_GRID) | (missing < 0)
        trusted = self._on_grid & ~np.logical_or.accumulate(off_grid)
        trusted &= self._next + np.arange(len(stamps)) >= TRUST_AFTER_S * self._fs
        self._on_grid &= not off_grid.any()

        start = 0
        for row in np.flatnonzero(late > np.where(trusted, 0.5, JITTER_S * self._fs)).tolist():
            if row > start:
                yield Block(self._next, samples[start:row])
            self._next += row - start + int(missing[row])
            start = row
        yield Block(self._next, samples[start:])
        self._next += len(samples) - start
