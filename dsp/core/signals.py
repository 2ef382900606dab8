"""The rates and the pieces of signal that the stages pass to each other."""

from typing import Any, TypeVar

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

# Signals with many samples have 32 bits, and sums over long times have 64.
Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
ComplexArray = NDArray[np.complexfloating[Any, Any]]
Samples = NDArray[np.floating[Any]]

_Values = TypeVar("_Values", Array, ComplexArray)

MIN_FS, MAX_FS = 96.0, 21000.0  # of the source, with room for a clock that is a little off
ECG_FS = 200
FWAVE_FS = 50
SLOW_FS = 5
LAG_S = 2  # A second's beats and f-waves are all known this long after it has ended.


class Leads(Struct, frozen=True):
    """One second of every lead, shaped (samples, leads). `start` numbers the first sample.

    The values are always finite; those that are not `usable` must not count for anything.
    """

    start: int
    values: Array
    usable: Mask


def masked(values: _Values, usable: Mask) -> _Values:
    """Zero where not usable. Nearly always all are, and then they are not copied."""
    return values if usable.all() else values * usable


def median(values: Samples) -> float:
    """Of finite values. NumPy's own imports numpy.ma when first called, which delays a message."""
    ordered = np.sort(values)
    return float(ordered[(len(ordered) - 1) // 2] + ordered[len(ordered) // 2]) / 2


def widen(marked: Mask, before: int, after: int) -> Mask:
    """Also mark the rows up to `before` ahead of, and `after` behind, each marked row."""
    rows = np.arange(len(marked))
    count = np.concatenate([np.zeros((1, *marked.shape[1:]), int), marked.cumsum(axis=0)])
    widened: Mask = (
        count[np.minimum(rows + before + 1, len(rows))] > count[np.maximum(rows - after, 0)]
    )
    return widened


def vertex(left: float, middle: float, right: float) -> float:
    """Where the parabola through three evenly spaced values peaks, in steps from the middle."""
    curvature = left - 2 * middle + right
    return min(0.5, max(-0.5, 0.5 * (left - right) / curvature)) if curvature < 0 else 0.0


def peak_frequency(frequency_hz: Array, power: Samples, index: int) -> float:
    """The frequency of the peak at `index` of an evenly spaced spectrum, read between its bins."""
    if not 0 < index < len(power) - 1:
        return float(frequency_hz[index])
    offset = vertex(*power[index - 1 : index + 2].tolist())
    return float(frequency_hz[index] + offset * (frequency_hz[1] - frequency_hz[0]))
