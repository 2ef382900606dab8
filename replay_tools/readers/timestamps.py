"""Measure a recorded stream's rate and gaps, from all its timestamps.

Unlike a live stream, a file shows what came after a late sample: after a delay the timestamps
catch up, and after a gap they stay late.
"""

import math
from collections.abc import Iterable, Iterator
from itertools import pairwise
from tempfile import TemporaryFile
from typing import IO

import numpy as np

from dsp import Array
from replay_tools.readers.timing import Timing, is_clock_jump

_PIECE = 2**14
_STEP_EDGES_S = np.geomspace(1e-6, 10, 800)
_ON_GRID = 0.05  # of a sample period
_BURST_EVERY_S = 2.0  # a pause that comes back this often is how the sender works
_LEAST_GAP_S = 0.05  # between timestamps that were read from a clock
_CATCH_UP_S = 3.0
_FINE_ROUNDING = 0.41  # of a sample period; coarser rounding can hide a missing sample


def measure(pieces: Iterable[Array], *, printed: bool = False) -> Timing:
    """Takes several passes, so the timestamps wait on disk. Printed ones may be rounded."""
    with TemporaryFile() as file:
        for piece in pieces:
            file.write(piece.tobytes())
        stamps = _Stamps(file)
        counts, seconds = np.zeros((2, len(_STEP_EDGES_S) + 1))
        jumps, rounding_s = 0, 0.0
        for _, steps in stamps.steps():
            bins = np.searchsorted(_STEP_EDGES_S, steps)
            counts += np.bincount(bins, minlength=len(counts))
            seconds += np.bincount(bins, steps, minlength=len(counts))
            jumps += int(is_clock_jump(steps).sum())
            if printed and (len(steps) > 100 or not rounding_s):
                # With a fixed number of digits, the latest times are the coarsest.
                rounding_s = max(rounding_s, _rounding_s(steps[-128:]))
        counts, seconds = counts[1:-1], seconds[1:-1]
        if not counts.any():
            return Timing(stamps.rows, None)
        short = np.searchsorted(np.cumsum(counts), counts.sum() / 4)
        if period_s := _grid(stamps, seconds[short] / counts[short], rounding_s):
            doubt = rounding_s / period_s / stamps.rows
            return Timing(stamps.rows, 1 / period_s, doubt, counted=True, clock_jumps=jumps)
        pause_s = max(_usual_pause_s(counts, seconds), 1.01 * rounding_s)
        usual = _STEP_EDGES_S[1:] <= pause_s
        only_rounded = pause_s < 1.03 * (rounding_s + seconds[usual].sum() / stamps.rows)
        least_gap_s = max(0 if rounding_s and only_rounded else _LEAST_GAP_S, 0.5 * pause_s)
        return _clocked(stamps, pause_s, least_gap_s, jumps)


class _Stamps:
    def __init__(self, file: IO[bytes]) -> None:
        self._file, self.rows = file, file.tell() // 8

    def between(self, start: int, stop: int) -> Array:
        self._file.seek(8 * start)
        return np.frombuffer(self._file.read(8 * (stop - start)))

    def steps(self) -> Iterator[tuple[int, Array]]:
        """The time from each row's forerunner to it, in pieces with their first row."""
        for row in range(1, self.rows, _PIECE):
            yield row, np.diff(self.between(row - 1, row + _PIECE))

    def lateness(self, start: int, stop: int, fs: float) -> Array:
        stamps = self.between(start, stop)
        return stamps - (start + np.arange(len(stamps))) / fs

    def each_lateness(self, start: int, stop: int, fs: float, window_s: float) -> Iterator[Array]:
        window = min(_PIECE, math.ceil(window_s * fs))
        for row in range(start, stop, window):
            yield self.lateness(row, min(row + window, stop), fs)


def _rounding_s(steps: Array) -> float:
    """The largest power of ten of which every step is a multiple, or 0."""
    for unit_s in (1, 0.1, 0.01, 0.001, 0.0001) if steps.any() else ():
        units = steps / unit_s
        if np.abs(units - np.rint(units)).max() < 1e-6 / unit_s:  # Unix time's own blur
            return unit_s
    return 0.0


def _grid(stamps: _Stamps, about_s: float, rounding_s: float) -> float | None:
    """The period, if nearly every step is a whole number of them, but for fine rounding."""
    blur_s = 1.01 * rounding_s if rounding_s < 0.6 * about_s else 0.0
    singles, seconds = 0, 0.0
    for _, steps in stamps.steps():
        single = steps[np.abs(steps - about_s) < max(_ON_GRID * about_s, blur_s)]
        singles, seconds = singles + len(single), seconds + float(single.sum())
    period_s, strays, doubles, regular = seconds / singles, 0, 0, 0
    slack = max(_ON_GRID, blur_s / period_s if blur_s < _FINE_ROUNDING * period_s else 0)
    for _, steps in stamps.steps():
        periods = steps / period_s
        strays += int(((np.abs(periods - np.rint(periods)) > slack) | (periods < 0.5)).sum())
        if len(apart := np.diff(np.flatnonzero(np.rint(periods) == 2))):
            doubles += len(apart)
            regular += int((np.abs(apart - np.median(apart)) <= 1).sum())
    # Printed in milliseconds, 800 Hz looks like 1000 Hz with every fifth sample lost.
    if rounding_s > 0.9 * period_s and regular > max(3, 0.7 * doubles):
        return None
    return period_s if strays <= 2 + stamps.rows // 5000 else None


def _usual_pause_s(counts: Array, seconds: Array) -> float:
    """The longest step that is no accident: it is frequent, or such steps fill half the time."""
    longer, longer_s = np.cumsum(counts[::-1])[::-1], np.cumsum(seconds[::-1])[::-1]
    usual = (longer >= longer_s[0] / _BURST_EVERY_S) | (longer_s >= longer_s[0] / 2)
    return float(_STEP_EDGES_S[max(np.flatnonzero(usual & (longer > 3)), default=0) + 1])


def _clocked(stamps: _Stamps, pause_s: float, least_gap_s: float, jumps: int) -> Timing:
    suspects: list[int] = []
    rows, seconds = 0, 0.0
    for first, steps in stamps.steps():
        odd = (steps > pause_s + least_gap_s) | (steps < -max(1.0, pause_s))
        suspects += (first + np.flatnonzero(odd)).tolist()
        rows, seconds = rows + int((~odd).sum()), seconds + float(steps[~odd].sum())
    fs = rows / seconds if seconds > 1e-6 else 0.0
    for _ in range(2):  # the gaps need the rate, and the rate needs the gaps
        if not fs:
            break
        starts = _stretch_starts(stamps, suspects, fs, least_gap_s, _CATCH_UP_S + pause_s)
        spans = list(pairwise([*starts, stamps.rows]))
        fs = _fitted_rate(stamps, spans, fs)
    if not fs:
        return Timing(stamps.rows, None)
    longest_s = max(stop - start for start, stop in spans) / fs
    stretches, astray_s = [], 0.0
    for start, stop in spans:
        windows = stamps.each_lateness(start, stop, fs, _CATCH_UP_S + pause_s)
        sums, least = np.fromiter(((late.sum(), late.min()) for late in windows), "2f8").T
        astray_s += np.abs(least - np.median(least)).mean() * (stop - start) / stamps.rows
        stretches.append((start, start / fs + float(sums.sum()) / (stop - start)))
    wanders = bool(astray_s > _LEAST_GAP_S)
    return Timing(stamps.rows, fs, pause_s / longest_s, False, tuple(stretches), jumps, wanders)


def _stretch_starts(
    stamps: _Stamps, suspects: list[int], fs: float, least_gap_s: float, window_s: float
) -> list[int]:
    """The suspects after which even the promptest sample is later, or earlier, than before."""
    starts, window = [0], min(_PIECE, math.ceil(window_s * fs))
    for row in suspects:
        before = stamps.lateness(max(starts[-1], row - window), row, fs).min()
        after = stamps.lateness(row, row + window, fs).min()
        if abs(after - before) > least_gap_s:
            starts.append(row)
    return starts


def _fitted_rate(stamps: _Stamps, spans: list[tuple[int, int]], fs: float) -> float:
    """By least squares, with one slope for all stretches; 0 if time does not advance."""
    covariance = variance = 0.0
    for start, stop in spans:
        origin_s = stamps.lateness(start, start + 1, fs)[0]
        for row in range(start, stop, _PIECE):
            late = stamps.lateness(row, min(row + _PIECE, stop), fs) - origin_s
            from_middle = row + np.arange(len(late)) - (start + stop - 1) / 2
            covariance += float(from_middle @ late)
            variance += float(from_middle @ from_middle)
    period_s = 1 / fs + covariance / variance if variance else 0.0
    return 1 / period_s if period_s > 1e-9 else 0.0
