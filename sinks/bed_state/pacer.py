"""The breathing pacer's time and motion. It draws nothing."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dsp import Cue, Position, Protocol
from dsp.breathing.pacer import Pacer

_SETTLE_S = 2.0
_MAX_SLEW = 0.1  # the guide runs at most this much faster or slower than the clock
_JUMP_S = 2.0


class SignalClock:
    """The present signal time, which runs evenly although samples come in late bursts."""

    def __init__(self) -> None:
        self._offset_s = math.inf
        self._read_at = 0.0

    def read(self, now: float, heard_s: float) -> float:
        """The signal time at clock time `now`, when the samples suggest `heard_s`."""
        error_s, elapsed_s = heard_s - now - self._offset_s, now - self._read_at
        self._read_at = now
        if abs(error_s) > _JUMP_S or elapsed_s > _SETTLE_S:
            self._offset_s = heard_s - now
        else:
            self._offset_s += elapsed_s * min(max(error_s / _SETTLE_S, -_MAX_SLEW), _MAX_SLEW)
        return now + self._offset_s


class Guide(NamedTuple):
    """Where the breath should be: `fullness` runs from 0 to 1, and `turn` counts half breaths."""

    turn: int
    fullness: float

    @property
    def inhaling(self) -> bool:
        """Whether to breathe in."""
        return self.turn % 2 == 0


def schedule(position: Position, protocol: Protocol | None) -> Iterator[Position]:
    """This position, and those that will follow it unless the operator steps in."""
    yield position
    while (end_s := position.end_s) is not None:
        position = position.after(Cue(end_s, "next"), protocol, end_s)
        yield position


def guide_at(position: Position, time_s: float) -> Guide | None:
    """The guide at a signal time, if the phase has a pacer."""
    phase = position.phase
    pacer = Pacer.of(phase, 0)
    if not (pacer and phase and phase.inhale_s and phase.exhale_s):
        return None
    # The end of a phase is heard a moment late, and must not start one more breath.
    time_s = min(time_s, (position.end_s or math.inf) - 1e-3)
    breaths, into_s = divmod(max(time_s - position.start_s, 0), phase.inhale_s + phase.exhale_s)
    exhaling = into_s >= phase.inhale_s
    return Guide(2 * int(breaths) + exhaling, float(pacer.fullness(np.array(into_s))))
