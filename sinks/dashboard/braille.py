"""Line plots in braille, two dots wide and four high to a character."""

import numpy as np

from dsp import Array

DOTS_WIDE, DOTS_HIGH = 2, 4
_BLANK = 0x2800
_BITS = np.array([[0x01, 0x08], [0x02, 0x10], [0x04, 0x20], [0x40, 0x80]], dtype=np.uint32)


def draw(low: Array, high: Array, bottom: float, top: float, height: int) -> list[str]:
    """Draw a line that spans `low` to `high` in each column of dots, as `height` rows of text.

    Neighbouring columns are joined, NaN leaves a break, and values off the scale are clipped.
    """
    # Each column reaches halfway to its neighbours, so that a steep stroke has no holes.
    reach_low, reach_high = low.copy(), high.copy()
    for here, there in ((slice(1, None), slice(-1)), (slice(-1), slice(1, None))):
        reach_low[here] = np.fmin(reach_low[here], (low[here] + high[there]) / 2)
        reach_high[here] = np.fmax(reach_high[here], (high[here] + low[there]) / 2)

    rows = height * DOTS_HIGH
    first, last = (
        np.clip(np.floor((top - values) / (top - bottom) * rows), 0, rows - 1)
        for values in (reach_high, reach_low)
    )
    row = np.arange(rows)[:, None]
    dots = ((row >= first) & (row <= last)).reshape(height, DOTS_HIGH, -1, DOTS_WIDE)
    bits = np.einsum("ydxe,de->yx", dots, _BITS)
    codes = np.where(bits, bits + _BLANK, ord(" ")).astype("<u4")
    return [line.tobytes().decode("utf-32-le") for line in codes]


def resample(low: Array, high: Array, columns: int) -> tuple[Array, Array]:
    """Fit a line to `columns`, keeping every peak when it shrinks."""
    if len(low) >= columns:
        starts = np.arange(columns) * len(low) // columns
        return np.fmin.reduceat(low, starts), np.fmax.reduceat(high, starts)
    at, known = np.linspace(0, len(low) - 1, columns), np.arange(len(low))
    return np.interp(at, known, low), np.interp(at, known, high)
