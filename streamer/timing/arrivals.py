"""What can be told from when messages arrive, which is little: a replay may run at any speed."""

import math
import statistics
from collections import deque
from collections.abc import Iterator

from dsp import Array
from streamer.contracts import Block
from streamer.timing.gaps import CATCH_UP_S

_SILENCE_S = 1.5
_CAUGHT_UP_S = 0.75
_MAX_HELD = 100_000  # over a minute of one sample to a message, at 1000 Hz
_GAIN_S = 1.0
_MAX_PAUSES = 2
_POINT_EVERY_S = 2.0
_POINTS = 60
_LEAST_POINTS = 5
_LEAST_ERROR = 0.02


class ArrivalCount:
    """Numbers the samples of a sender that gives neither numbers nor timestamps.

    After a silence they are held until they have caught up, or have shown that they will not.
    A backlog may be slow to come, or come in parts: first the broker's, and then the sender's.
    """

    def __init__(self, fs: float) -> None:
        self._fs = fs
        self._next = 0
        self._heard_s = math.inf
        self._held: list[Array] = []
        self._due_s = self._resumed_s = self._owed_s = self._owed_then_s = 0.0
        self._pauses = 0

    def push(self, samples: Array, now_s: float) -> Iterator[Block]:
        """The blocks whose place is now known."""
        length_s, before_s = len(samples) / self._fs, self._heard_s
        self._heard_s = now_s
        if not self._held:
            self._due_s, self._resumed_s, self._owed_s = before_s, now_s, math.inf
            self._owed_then_s, self._pauses = math.inf, 0
        elif now_s - before_s > _SILENCE_S + length_s and self._pauses < _MAX_PAUSES:
            self._resumed_s, self._pauses = now_s, self._pauses + 1
        self._held.append(samples)
        self._due_s += length_s
        self._owed_s = min(self._owed_s, now_s - self._due_s)
        if self._owed_s < self._owed_then_s - _GAIN_S:  # still catching up
            self._resumed_s, self._owed_then_s = now_s, self._owed_s
        if self._owed_s < (_CAUGHT_UP_S if len(self._held) > 1 else _SILENCE_S):
            self._owed_s = 0.0
        elif now_s - self._resumed_s < CATCH_UP_S and len(self._held) < _MAX_HELD:
            return
        yield from self.flush()

    def flush(self) -> Iterator[Block]:
        """Hand on what is held, after a gap as long as the samples still owed."""
        held, self._held = self._held, []
        self._next += round(self._owed_s * self._fs) if held else 0
        for samples in held:
            yield Block(self._next, samples)
            self._next += len(samples)


class Pace:
    """Notices, once, that samples arrive at another rate than the stated one."""

    def __init__(self, fs: float) -> None:
        self._fs = fs
        self._points: deque[tuple[float, int]] = deque(maxlen=_POINTS)
        self._told = False

    def warning(self, index: int, now_s: float) -> str | None:
        """What to say, the first time that samples are clearly too many or too few."""
        points = self._points
        if self._told or (points and now_s - points[-1][0] < _POINT_EVERY_S):
            return None
        points.append((now_s, index))
        if len(points) < _LEAST_POINTS:
            return None
        lag = max(2, len(points) // 3)
        spans = zip(points, list(points)[lag:], strict=False)
        rate = statistics.median((n1 - n0) / (t1 - t0) for (t0, n0), (t1, n1) in spans)
        # A burst can move either end of a span by about half a second.
        doubt = max(_LEAST_ERROR, 0.6 / (lag * _POINT_EVERY_S))
        if rate <= 0 or abs(rate / self._fs - 1) <= doubt:
            return None
        newest = (index - points[-2][1]) / (now_s - points[-2][0])
        if (newest - self._fs) / (rate - self._fs) < 0.5:  # it was a backlog, and that is over
            return None
        self._told = True
        return (
            f"brings {rate:.4g} samples a second, not {self._fs:g}; "
            "unless it is a replay or loses samples, give the true rate with --fs"
        )
