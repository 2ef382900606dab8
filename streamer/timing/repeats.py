"""Find the samples that a sender has sent twice."""

from collections import deque

import numpy as np

from dsp import Array
from dsp.core.signals import MAX_FS, Mask
from streamer.limits import MAX_REPEAT_S
from streamer.timing.stamps import short_steps


class Repeats:
    """A repeat has the timestamp and the values of an earlier sample.

    Timestamps alone do not tell: those of new samples overlap and run backwards too.

    Args:
        samples: The first rows, which show how the sender works. They are not yet taken.
        stamps: Their timestamps.
    """

    def __init__(self, samples: Array, stamps: Array) -> None:
        step_s = short_steps(stamps).sum() / len(stamps)
        self._memory_rows = MAX_REPEAT_S / max(step_s, 1 / MAX_FS)
        varies = (samples[1:] > samples[:-1]).any() or (samples[1:] < samples[:-1]).any()
        # A tie may be a row written twice. But in a burst or on a flat lead, it is ordinary.
        ties = np.count_nonzero(np.diff(stamps) == 0)
        self._ties_repeat = bool(not ties or (varies and ties <= len(stamps) / 2))
        self._seen: deque[tuple[Array, Array]] = deque()
        self._rows = 0
        self._last_s = -np.inf
        self._in_repeat = False

    def find(self, samples: Array, stamps: Array) -> Mask:
        """Which rows are repeats."""
        steps = np.diff(stamps, prepend=self._last_s)
        back = steps <= 0 if self._ties_repeat else steps < 0
        repeated = np.zeros(len(stamps), dtype=bool)
        self._seen.append((stamps, samples))
        if self._in_repeat or back.any():
            first = 0 if self._in_repeat else int(back.argmax())
            repeated[first:] = self._seen_before(len(stamps) - first, back[first:])
            if self._ties_repeat and (steps[~repeated] == 0).any():
                self._ties_repeat = False  # new samples share timestamps too
                self._seen.pop()
                return self.find(samples, stamps)
            self._seen[-1] = stamps[~repeated], samples[~repeated]
        self._last_s, self._in_repeat = stamps[-1], bool(repeated[-1])
        self._rows += len(self._seen[-1][0])
        if repeated.all():
            self._seen.pop()
        while self._rows - len(self._seen[0][0]) > self._memory_rows:
            self._rows -= len(self._seen.popleft()[0])
        return repeated

    def _seen_before(self, rows: int, back: Mask) -> Mask:
        """For the newest rows. A run of repeats starts where the timestamps step back."""
        stamps = np.concatenate([stamps for stamps, _ in self._seen])
        recent = stamps >= stamps[-rows:].min()  # sorting all the rest is slow at a high rate
        stamps = stamps[recent]
        _, first, which = np.unique(stamps, return_index=True, return_inverse=True)
        new = np.arange(len(stamps) - rows, len(stamps))
        known = first[which[new]] < new
        if known.any():
            samples = np.concatenate([samples for _, samples in self._seen])[recent]
            whole = np.column_stack([stamps, samples])
            keys = whole.view(f"V{whole.itemsize * whole.shape[1]}").ravel()
            _, first, which = np.unique(keys, return_index=True, return_inverse=True)
            known = first[which[new]] < new
        order = np.arange(rows)
        began = np.maximum.accumulate(np.where(back, order, 0 if self._in_repeat else -1))
        ended = np.maximum.accumulate(np.where(known, -1, order))
        repeated: Mask = began > ended
        return repeated
