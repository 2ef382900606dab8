"""From the clock of a stream's sender to that of the program that recorded it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dsp import Array

_RESET_S = 5.0  # no measured offset is this far from the last one unless a clock was set


@dataclass(frozen=True, slots=True)
class _Epoch:
    """The time between two resets, on the sender's clock, with a line through its offsets."""

    start_s: float
    end_s: float
    offset_s: float
    drift: float

    @classmethod
    def of(cls, measured: Array) -> "_Epoch":
        # Through the median of each half, since single measurements can be far out.
        halves = np.array_split(measured, min(2, len(measured)))
        (t0, early), (t1, late) = np.median(halves[0], axis=0), np.median(halves[-1], axis=0)
        drift = (late - early) / (t1 - t0) if t1 - t0 > 4 * _RESET_S else 0.0
        return cls(measured[0, 0], measured[-1, 0], early + drift * (measured[0, 0] - t0), drift)

    def distance(self, stamps: Array) -> Array:
        return np.abs(stamps - np.clip(stamps, self.start_s, self.end_s))

    def convert(self, stamps: Array) -> Array:
        return stamps + self.offset_s + self.drift * (stamps - self.start_s)


class RecorderClock:
    """Converts one stream's timestamps, which must be given in the order of the file.

    Args:
        offsets: The time on the sender's clock and the offset measured then, pair after pair.
    """

    def __init__(self, offsets: Sequence[float]) -> None:
        measured = np.array(offsets or [0.0, 0.0]).reshape(-1, 2)
        if len(measured) > 2:
            neighbours = [measured[:-2, 1], measured[1:-1, 1], measured[2:, 1]]
            measured[1:-1, 1] = np.median(neighbours, axis=0)
        resets = np.flatnonzero(np.abs(np.diff(measured[:, 1])) > _RESET_S) + 1
        self._epochs = [_Epoch.of(part) for part in np.split(measured, resets)][::-1]
        self._last_s = -np.inf

    def convert(self, stamps: Array) -> Array:
        """The same moments on the recorder's clock."""
        done = []
        while len(self._epochs) > 1 and len(stamps):
            now, following = self._epochs[-1], self._epochs[-2]
            reset = following.distance(stamps) < now.distance(stamps)
            if following.start_s < now.end_s:  # set back, so the two may share readings
                stepped_back = np.diff(stamps, prepend=self._last_s) < -_RESET_S
                reset = stepped_back | (reset & (stamps < now.start_s - 2 * _RESET_S))
            if not reset.any():
                break
            before, stamps = np.split(stamps, [np.argmax(reset)])
            done.append(self._epochs.pop().convert(before))
            self._last_s = -np.inf
        self._last_s = stamps[-1] if len(stamps) else self._last_s
        return np.concatenate([*done, self._epochs[-1].convert(stamps)])
