"""Linear filters that keep their state from one second to the next."""

import math
from functools import lru_cache

import numpy as np
from scipy import linalg, sparse

from dsp.results import Array
from dsp.ring import Ring


def low_pass(cutoff_hz: float, half_length: int, fs: float, beta: float = 6.0) -> Array:
    """The taps of a Kaiser-windowed low-pass, with a gain of exactly 1 at 0 Hz."""
    taps: Array = np.sinc(2 * cutoff_hz / fs * np.arange(-half_length, half_length + 1))
    taps *= np.kaiser(len(taps), beta)
    return taps / float(taps.sum())


@lru_cache(maxsize=32)
def _convolution_matrix(taps: tuple[float, ...], rows: int, step: int) -> Array:
    full = linalg.convolution_matrix(np.array(taps), rows + len(taps) - 1, "valid")
    return np.ascontiguousarray(full[::step])


class Fir:
    """Filters `rows` rows at a time and keeps every `step`-th, as one matrix product.

    At these sizes that is several times faster than a convolution, and beds share the matrix.
    """

    def __init__(self, taps: Array, rows: int, columns: int, step: int = 1) -> None:
        self.delay = len(taps) // 2
        self._matrix = _convolution_matrix(tuple(taps.tolist()), rows, step)
        self._window = np.zeros((self._matrix.shape[1], columns))

    def push(self, values: Array) -> Array:
        """The next output rows, `delay` input rows late."""
        self._window[: -len(values)] = self._window[len(values) :]
        self._window[-len(values) :] = values
        return self._matrix @ self._window


@lru_cache(maxsize=8)
def _high_pass_matrix(cutoff_hz: float, fs: int) -> tuple[Array, Array]:
    pole = math.exp(-2 * math.pi * cutoff_hz / fs)
    decay = pole ** np.arange(fs + 1.0)
    return (1 + pole) / 2 * np.tril(linalg.toeplitz(decay[:-1])), decay[1:, None]


class HighPass:
    """A first-order high-pass over one second at a time: y[n] = p y[n-1] + g (x[n] - x[n-1])."""

    def __init__(self, cutoff_hz: float, fs: int, columns: int) -> None:
        self._matrix, self._decay = _high_pass_matrix(cutoff_hz, fs)
        self._last_input = np.zeros(columns)
        self._last_output = np.zeros(columns)

    def push(self, values: Array) -> Array:
        """The next second of output."""
        steps = values.copy()
        steps[1:] -= values[:-1]
        steps[0] -= self._last_input
        output: Array = self._matrix @ steps + self._decay * self._last_output
        self._last_input, self._last_output = values[-1].copy(), output[-1].copy()
        return output


_KERNEL_PHASES = 1024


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
        self.delay = delay
        self._fs, self._out_fs = fs, out_fs
        lower = min(fs, out_fs)
        self._reach = min(math.ceil(5 * fs / lower), math.floor(delay * fs / out_fs))
        self._table = _kernel_table(0.5 * lower / fs, self._reach)
        self._ring = Ring(math.ceil(fs * (1 + delay / out_fs)) + self._reach + 2, columns)
        self._second = 0
        self._offset = math.nan
        self._matrix = sparse.csr_array((out_fs, self._ring.capacity))

    def push(self, hop: Array) -> Array:
        """The next second of output, given the next second of input."""
        self._ring.append(hop)
        offset = self._second * self._fs - (self._ring.end - self._ring.capacity)
        self._second += 1
        if offset != self._offset:  # At a whole-number rate it never changes.
            self._offset, self._matrix = offset, self._weights(offset)
        output: Array = self._matrix @ self._ring.last(self._ring.capacity)
        return output

    def _weights(self, offset: float) -> sparse.csr_array:
        positions = offset + (np.arange(self._out_fs) - self.delay) * self._fs / self._out_fs
        whole = np.floor(positions).astype(int)
        weights = self._table[np.rint((positions - whole) * _KERNEL_PHASES).astype(int)]
        columns = whole[:, None] + np.arange(1 - self._reach, self._reach + 1)
        columns = np.minimum(columns, self._ring.capacity - 1)
        starts = np.arange(self._out_fs + 1) * weights.shape[1]
        return sparse.csr_array((weights.ravel(), columns.ravel(), starts), self._matrix.shape)
