"""Tell from the size of the ECG whether it can be in microvolts."""

from collections import deque
from statistics import median

import numpy as np

from dsp.core.signals import Array, Samples

USUAL_UV = (50, 15_000)  # from peak to peak; narrower than the step from one unit to the next
POSSIBLE_UV = (10, 75_000)

_BINS = 50  # in a second; their means hold little hum or muscle noise
# The steepest slope over the median slope is about 4 in noise, and under 2 in hum.
_QRS_CONTRAST = 7.0


def fitting_factor(size: float) -> float | None:
    """The power of 1000 that brings this size from peak to peak to that of ECG in microvolts."""
    factors = (1e-6, 1e-3, 1.0, 1e3, 1e6)
    return next((each for each in factors if USUAL_UV[0] <= size * each <= USUAL_UV[1]), None)


class SizeCheck:
    """Measures the largest lead, in the seconds that hold something as sharp as a QRS complex.

    So the noise of a loose electrode is not blamed on the unit. Nor is anything that comes after
    ECG of a possible size, such as asystole.

    Args:
        columns: Those of the ECG leads.
        seconds: How many such seconds a size rests on.

    Attributes:
        size: From peak to peak, or None until it is known.
    """

    def __init__(self, columns: tuple[int, ...], seconds: int = 5) -> None:
        self._columns = list(columns)
        self._spans: deque[float] = deque(maxlen=seconds)
        self.size: float | None = None

    @property
    def has_passed(self) -> bool:
        """Whether the ECG has shown a size that is possible in microvolts."""
        return self.size is not None and POSSIBLE_UV[0] < self.size < POSSIBLE_UV[1]

    @property
    def fault(self) -> str | None:
        """What is wrong with every lead, if the size is impossible."""
        if self.size is None or self.has_passed:
            return None
        return f"too {'small' if self.size <= POSSIBLE_UV[0] else 'large'} (check --unit)"

    def push(self, hop: Samples) -> str | None:
        """Take one second of every channel. Returns `fault`."""
        if self.has_passed:
            return None
        if span := _span_of_beats(hop[:, self._columns].astype(np.float64)):
            self._spans.append(span)
            if len(self._spans) == self._spans.maxlen:
                self.size = median(self._spans)
        elif self._spans and self.size is None:
            self._spans.popleft()  # stray spikes must not add up to a size
        return self.fault


def _span_of_beats(leads: Array) -> float:
    """The range of the largest lead that shows a beat in this second, or 0."""
    starts = np.arange(_BINS) * len(leads) // _BINS
    with np.errstate(over="ignore", invalid="ignore"):
        means = np.add.reduceat(leads, starts) / np.diff(starts, append=len(leads))[:, None]
        slopes = np.abs(np.diff(means, axis=0))
        usual, spans = np.sort(slopes, axis=0)[len(slopes) // 2], np.ptp(leads, axis=0)
        beating = (usual > 0) & (slopes.max(axis=0) > _QRS_CONTRAST * usual) & np.isfinite(spans)
    return float(spans[beating].max(initial=0.0))
