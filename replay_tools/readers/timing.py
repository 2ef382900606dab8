"""What measured timestamps mean for a recording: the rate to use, and each row's place."""

import logging
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dsp import Array, InputError
from replay_tools.readers.checks import LONGEST_OUTAGE_S
from streamer.limits import MAX_REPEAT_S

log = logging.getLogger(__name__)

_RATE_TOLERANCE = 0.001
# Below these shares of the declared rate, loss is as likely as a wrong declaration.
_LEAST_SHARE, _LEAST_UNSTEADY_SHARE = 0.6, 0.98


@dataclass(frozen=True, slots=True)
class Timing:
    """What the timestamps say.

    Attributes:
        fs: None if time does not advance.
        doubt: The share by which jitter may have moved `fs`.
        counted: Whether the timestamps keep to a grid, so that one missing sample shows.
        stretches: If not counted, the first row of each part without a gap, and its time.
        clock_jumps: How often the timestamps leap in a way that no gap explains.
        wanders: Whether they stray from a steady rate, as they do when many packets are lost.
    """

    rows: int
    fs: float | None
    doubt: float = 0.0
    counted: bool = False
    stretches: tuple[tuple[int, float], ...] = ((0, 0.0),)
    clock_jumps: int = 0
    wanders: bool = False


def true_rate(path: Path, declared: float, timing: Timing, given: float | None) -> float:
    """The rate to analyse at: the given one, or the declared one if the timestamps allow it."""
    stated = given or (declared if 0 < declared < math.inf else None)
    if timing.fs is None:
        if stated is None:
            raise InputError(f"{path} gives no rate, nor do its timestamps; give it with --fs")
        return stated
    measured = float(f"{timing.fs:.6g}")
    if stated is None:
        log.warning("%s declares no rate; its timestamps give %g Hz", path, measured)
        return measured
    if abs(measured / stated - 1) <= max(_RATE_TOLERANCE, timing.doubt):
        return stated
    if given:
        log.warning("%s has timestamps that give %g Hz; using --fs %g", path, measured, given)
        return given
    least_share = _LEAST_UNSTEADY_SHARE if timing.wanders else _LEAST_SHARE
    if measured < least_share * stated and not timing.counted:
        raise InputError(
            f"{path} declares {stated:g} Hz but holds {measured:g} samples a second, so samples"
            " were lost or the rate is wrong; if none were lost, give the rate with --fs"
        )
    log.warning("%s declares %g Hz; using the %g Hz of its timestamps", path, stated, measured)
    return measured


class Timeline:
    """Gives rows, in the order of the file, their sample numbers and times free of jitter."""

    def __init__(self, timing: Timing, fs: float) -> None:
        self._counted, self._fs = timing.counted, timing.fs or fs
        self._starts, self._times = np.array(timing.stretches).T
        late_s = np.diff(self._times) - np.diff(self._starts) / self._fs
        lost = np.where(is_clock_jump(late_s), 0, np.rint(late_s * self._fs).clip(0))
        self._lost = np.cumsum([0, *lost])
        self._rows, self._number = 0, -1.0
        self._last_s: float | None = None

    def place(self, stamps: Array) -> tuple[Array, Array]:
        """Numbers and times. A number that does not rise marks a repeat."""
        if self._counted:
            before = stamps[0] - 1 / self._fs if self._last_s is None else self._last_s
            steps = np.diff(stamps, prepend=before)
            strides = np.where(is_clock_jump(steps), 1, np.rint(steps * self._fs))
            numbers = self._number + np.cumsum(strides)
            self._number, self._last_s = numbers[-1], stamps[-1]
            return numbers, stamps
        rows = self._rows + np.arange(len(stamps))
        self._rows += len(stamps)
        part = np.searchsorted(self._starts, rows, "right") - 1
        return rows + self._lost[part], self._times[part] + (rows - self._starts[part]) / self._fs


def is_clock_jump(steps: Array) -> np.ndarray:
    """Which of these steps in time neither a repeat nor a gap explains."""
    return (steps < -MAX_REPEAT_S) | (steps > LONGEST_OUTAGE_S / 2)
