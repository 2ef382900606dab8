"""A stream's true rate, from timestamps that may come late, in bursts, or from a stepping clock."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from dsp import Array

_WINDOW_S = 1.0
_WINDOWS = 300
_SHORTEST_PERIOD_S = 1e-12  # any less is a clock that stands still
_LEAST_LAG = 2


@dataclass(frozen=True, slots=True)
class Rate:
    """Samples a second, and the share by which jitter and losses may have moved that."""

    fs: float
    doubt: float

    def allows(self, fs: float) -> bool:
        """Whether the true rate may be `fs`."""
        return abs(self.fs / fs - 1) <= max(self.doubt, 1e-5)


class RateMeter:
    """Keeps the promptest sample of each second: delays only ever make a timestamp later."""

    def __init__(self, fs: float) -> None:
        self.fs = fs  # about right will do
        self.windows = 0
        self._anchors: deque[tuple[float, float]] = deque(maxlen=_WINDOWS)
        self._best: tuple[float, float] | None = None
        self._opened_s = 0.0

    def add(self, numbers: Array, stamps: Array) -> None:
        """Take samples' numbers, which leave room for the gaps, and their timestamps."""
        while len(stamps):
            if self._best is None:
                self._best, self._opened_s = (numbers[0], stamps[0]), stamps[0]
            beyond = np.abs(stamps - self._opened_s) >= _WINDOW_S
            count = int(beyond.argmax()) if beyond.any() else len(stamps)
            if count:
                late = self._behind(self._best, numbers[:count], stamps[:count])
                if late.min() < 0:
                    self._best = numbers[late.argmin()], stamps[late.argmin()]
            if count < len(stamps):
                self._anchors.append(self._best)
                self._best = None
                self.windows += 1
            numbers, stamps = numbers[count:], stamps[count:]

    def lateness(self, numbers: Array, stamps: Array) -> Array:
        """How far each timestamp is behind what the last seconds lead one to expect."""
        recent = [self._anchors[-n] for n in range(1, min(3, len(self._anchors)) + 1)]
        if not recent:
            return self._behind(self._best or (numbers[0], stamps[0]), numbers, stamps)
        # The middle one, since a single wild timestamp makes an anchor of its own.
        recent.sort(key=lambda anchor: anchor[1] - anchor[0] / self.fs)
        return self._behind(recent[len(recent) // 2], numbers, stamps)

    def rate(self) -> Rate | None:
        """The median over spans short enough that one step of the clock spoils few of them."""
        lag = self._lag()
        if len(self._anchors) <= lag:
            return None
        anchors = np.array(self._anchors)
        rows, seconds = (anchors[lag:] - anchors[:-lag]).T
        low, period_s, high = np.quantile(seconds / rows, [0.1, 0.5, 0.9])
        if period_s < _SHORTEST_PERIOD_S:
            return None
        return Rate(float(1 / period_s), float((high - low) / period_s))

    def wander_s(self) -> float:
        """How far the promptest samples stray from a steady rate, as they do if some are lost."""
        rate = self.rate()
        return rate.doubt * self._lag() * _WINDOW_S if rate else 0.0

    def jitter_s(self) -> float:
        """Judged by how far lateness falls, since losses only ever raise it."""
        if len(self._anchors) < 2:
            return 0.0
        numbers, stamps = np.array(self._anchors).T
        return max(0.0, float(np.quantile(np.diff(numbers) / self.fs - np.diff(stamps), 0.9)))

    def _lag(self) -> int:
        return max(_LEAST_LAG, len(self._anchors) // 5)

    def _behind(self, anchor: tuple[float, float], numbers: Array, stamps: Array) -> Array:
        return stamps - anchor[1] - (numbers - anchor[0]) / self.fs
