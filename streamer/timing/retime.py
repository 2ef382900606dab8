"""Bring a stream whose rate turns out to be a little off to the rate of its run."""

import math
from collections.abc import Iterator

import numpy as np

from dsp import Array
from streamer.contracts import Block

_REACH = 8  # samples on each side of a Lanczos kernel
_TAPS = np.arange(1 - _REACH, _REACH + 1)


class Retimer:
    """Hands blocks on untouched until `stride` is changed, and resamples them from then on.

    Attributes:
        stride: Samples in for each sample out.
    """

    def __init__(self, fs: float, width: int) -> None:
        self._fs = fs
        self.stride = 1.0
        self._recent = np.empty((0, width))
        self._end = 0  # the number after the newest sample in
        self._position = 0.0  # among the samples in, of the next sample out
        self._number = 0  # of that sample

    def push(self, block: Block) -> Iterator[Block]:
        """The samples that the block completes."""
        missing, self._end = block.index - self._end, block.index + len(block.samples)
        if self.stride == 1 and self._position == self._number == block.index - missing:
            self._position = self._number = self._end
            self._recent = block.samples[:0] if missing else self._recent
            self._recent = np.concatenate([self._recent, block.samples])[-2 * _REACH :]
            yield block
            return
        if missing:
            yield from self._resample(block.index - missing, block.index - missing - 1, None)
            skipped = max(0, math.ceil((block.index - self._position) / self.stride))
            self._position += skipped * self.stride
            self._number += skipped
            self._recent = block.samples[:0]
        self._recent = np.concatenate([self._recent, block.samples])
        behind_s = (block.index - self._position) / self.stride / self._fs
        clock_s = None if block.clock_s is None else block.clock_s - behind_s
        yield from self._resample(self._end, self._end - 1 - _REACH, clock_s)
        self._recent = self._recent[-2 * _REACH - 1 :]

    def _resample(self, end: int, last: int, clock_s: float | None) -> Iterator[Block]:
        count = math.floor((last - self._position) / self.stride) + 1
        if count <= 0 or not len(self._recent):
            return
        places = self._position - (end - len(self._recent)) + self.stride * np.arange(count)
        yield Block(self._number, _interpolate(self._recent, places), clock_s)
        self._position += count * self.stride
        self._number += count


def _interpolate(samples: Array, places: Array) -> Array:
    below = np.floor(places).astype(int)
    offsets = (places - below)[:, None] - _TAPS
    weights = np.sinc(offsets) * np.sinc(offsets / _REACH)
    weights /= weights.sum(axis=1, keepdims=True)
    level = samples.take(below, axis=0, mode="clip")
    # From differences, so that a flat or clipped stretch stays exactly flat.
    with np.errstate(invalid="ignore", over="ignore"):
        around = samples.take(below[:, None] + _TAPS, axis=0, mode="clip") - level[:, None]
        result: Array = level + np.einsum("rt,rtc->rc", weights, around)
    return result
