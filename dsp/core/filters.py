"""Linear filters that keep their state from one second to the next.

Each finite one is a small matrix applied to a few overlapping pieces of the second. At these sizes
that is several times faster than a convolution, and the matrices stay in the processor's cache.
"""

import math
from functools import lru_cache, partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dsp.core.signals import Array, Samples

_PIECES = 10
_KERNEL_PHASES = 1024


def low_pass(cutoff_hz: float, half_length: int, fs: float, beta: float = 6.0) -> Array:
    """The taps of a Kaiser-windowed low-pass, with a gain of exactly 1 at 0 Hz."""
    taps: Array = np.sinc(2 * cutoff_hz / fs * np.arange(-half_length, half_length + 1))
    taps *= np.kaiser(len(taps), beta)
    return taps / float(taps.sum())


@lru_cache(maxsize=32)
def _convolution_matrix(taps: tuple[float, ...], rows: int, step: int) -> Samples:
    shifted = [np.pad(taps[::-1], (row, rows - 1 - row)) for row in range(0, rows, step)]
    return np.array(shifted, np.float32)


class Fir:
    """Filters `rows` rows at a time, and keeps every `step`-th."""

    def __init__(self, taps: Samples, rows: int, columns: int, step: int = 1) -> None:
        self.delay = len(taps) // 2
        piece = rows // math.gcd(rows // step, _PIECES if len(taps) < rows else 2)
        self._matrix = _convolution_matrix(tuple(taps.tolist()), piece, step)
        self._window = np.zeros((rows + len(taps) - 1, columns), np.float32)
        pieces = sliding_window_view(self._window, self._matrix.shape[1], axis=0)
        self._pieces = pieces[::piece].swapaxes(1, 2)

    def push(self, values: Samples) -> Samples:
        """The next output rows, `delay` input rows late."""
        self._window[: -len(values)] = self._window[len(values) :]
        self._window[-len(values) :] = values
        output: Samples = self._matrix @ self._pieces
        return output.reshape(-1, output.shape[2])


class Differences:
    """Each row less the row before it."""

    def __init__(self, columns: int) -> None:
        self._last: Samples = np.zeros((1, columns), np.float32)

    def push(self, values: Samples) -> Samples:
        """The next rows."""
        steps: Samples = values - np.concatenate([self._last, values[:-1]])
        self._last = values[-1:].copy()
        return steps


class HighPass:
    """A first-order high-pass: y[n] = p y[n-1] + g (x[n] - x[n-1])."""

    def __init__(self, cutoff_hz: float, fs: int, columns: int) -> None:
        from scipy.signal import lfilter  # Slow to import, and only an analysis needs it.

        pole = math.exp(-2 * math.pi * cutoff_hz / fs)
        self._filter = partial(lfilter, np.array([1, -1]) * (1 + pole) / 2, [1, -pole], axis=0)
        self._state = np.zeros((1, columns))

    def push(self, values: Samples) -> Array:
        """The next rows."""
        output: Array
        output, self._state = self._filter(values, zi=self._state)
        return output


@lru_cache(maxsize=32)
def _kernel_table(cutoff: float, reach: int) -> Array:
    """Windowed-sinc weights of 2 * `reach` samples, for each fraction of a sample."""
    fractions = np.arange(_KERNEL_PHASES + 1)[:, None] / _KERNEL_PHASES
    distance = np.arange(1 - reach, reach + 1) - fractions
    window = np.i0(7 * np.sqrt(np.maximum(0, 1 - (distance / reach) ** 2)))
    weights = np.sinc(2 * cutoff * distance) * window
    table: Array = weights / weights.sum(axis=1, keepdims=True)
    return table


class Resampler:
    """Turns each second at any rate into exactly `out_fs` rows, `delay` output rows late.

    Content below a quarter of the lower rate passes unchanged, and nothing folds into that band.
    """

    def __init__(self, fs: float, out_fs: int, columns: int, delay: int) -> None:
        self._fs = fs
        lower = min(fs, out_fs)
        self._reach = min(math.ceil(5 * fs / lower), math.floor(delay * fs / out_fs))
        self._table = _kernel_table(0.5 * lower / fs, self._reach)
        self._positions = ((np.arange(out_fs) - delay) * fs / out_fs).reshape(_PIECES, -1)
        self._window = np.zeros(
            (math.ceil(fs * (1 + delay / out_fs)) + self._reach + 2, columns), np.float32
        )
        self._second, self._taken = 0, 0
        self._offset = math.nan
        self._rows = np.zeros((0, 0), int)
        self._matrices: Samples = np.zeros((0, 0, 0))

    def push(self, hop: Samples) -> Samples:
        """The next second of output, given the next second of input."""
        self._window[: -len(hop)] = self._window[len(hop) :]
        self._window[-len(hop) :] = hop
        self._taken += len(hop)
        offset = self._second * self._fs - (self._taken - len(self._window))
        self._second += 1
        if offset != self._offset:  # At a whole-number rate it never changes.
            self._offset = offset
            self._weigh(offset + self._positions)
        output: Samples = self._matrices @ self._window.take(self._rows, axis=0, mode="clip")
        return output.reshape(-1, output.shape[2])

    def _weigh(self, positions: Array) -> None:
        whole = np.floor(positions + 1e-9).astype(int)
        weights = self._table[np.rint((positions - whole) * _KERNEL_PHASES).astype(int)]
        columns = (whole - whole[:, :1])[:, :, None] + np.arange(2 * self._reach)
        matrices = np.zeros((*whole.shape, int(columns.max()) + 1), np.float32)
        np.put_along_axis(matrices, columns, weights, axis=2)
        self._rows = whole[:, :1] + 1 - self._reach + np.arange(matrices.shape[2])
        alike = all(np.array_equal(matrix, matrices[0]) for matrix in matrices[1:])
        self._matrices = matrices[:1].copy() if alike else matrices
