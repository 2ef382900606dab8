"""The breathing of each second, once the analysis has made up its mind about it."""

import numpy as np

from dsp.breathing.cycle import REACH_S
from dsp.breathing.estimate import BreathingWave
from dsp.breathing.pacer import Pacer
from dsp.core.signals import SLOW_FS, Array
from dsp.results import SettledBreathing, Trace


class BreathingLog:
    """Holds a second back for as long as the modulation does.

    An estimate covers the window before it, so the first one of a phase fills in that phase's
    start. Without an estimate, a second is given up once it has left the window.
    """

    def __init__(self, window_s: int) -> None:
        self._window_s = window_s
        self._taken_s = self._settled_s = 0
        self._breathing: list[Array] = []
        self._pacer: list[Array] = []

    def settle(
        self, now_s: int, wave: BreathingWave | None, pacer: Pacer | None, *, is_over: bool = False
    ) -> None:
        """The phase with this wave and pacer has been analysed up to `now_s`."""
        until_s = now_s if is_over else now_s - (REACH_S if wave else self._window_s)
        nothing = np.full(SLOW_FS, np.nan)
        for second in range(self._settled_s, until_s):
            times_s = second + np.arange(SLOW_FS) / SLOW_FS
            self._breathing.append(wave.standardised_second(second) if wave else nothing)
            self._pacer.append(
                pacer.fullness(times_s) if pacer and not pacer.is_assumed else nothing
            )
        self._settled_s = max(self._settled_s, until_s)

    def take(self) -> SettledBreathing | None:
        """What has been settled since the last call, if anything."""
        if not self._breathing:
            return None
        start, self._taken_s = self._taken_s * SLOW_FS, self._settled_s
        traces = [Trace(start, SLOW_FS, np.concatenate(x)) for x in (self._breathing, self._pacer)]
        self._breathing, self._pacer = [], []
        return SettledBreathing(*traces)
