"""The last stretch of signal, from which the rhythm is read."""

from collections import deque

import numpy as np
from msgspec import Struct

from dsp.core.signals import ECG_FS, FWAVE_FS, Array, ComplexArray, Mask, Samples, masked
from dsp.frame import Frame
from dsp.qrst.canceller import ClassedBeat
from dsp.qrst.templates import QRS_AFTER, QRS_BEFORE

WINDOW_S = 20
# The share of two QRS complexes' slopes that may differ: a correlation of 0.85.
_SAME_SHAPE = 0.15
_MOST_LAG = round(0.025 * ECG_FS)
_LAGGED_ROWS = np.arange(2 * _MOST_LAG + 1)[:, None] + np.arange(
    QRS_BEFORE + QRS_AFTER - 1 - 2 * _MOST_LAG
)


class RhythmWindow(Struct, frozen=True):
    """Whole seconds of signal. Times count from its start.

    Attributes:
        dominant: For each beat, whether it has the usual shape.
        paced: For each beat, whether it has a pacing spike.
        intervals_s: The time since the beat before; NaN if one may have been missed.
        ecg: Every lead at 200 Hz, zero where it is not usable.
        fwaves: The analytic f-wave signal of every lead at 50 Hz, zero where it is not usable.
        clean: The share of each lead's f-wave signal that is usable.
        contrast: How far the clearest lead's f-wave peak stands out of its running spectrum.
    """

    times_s: Array
    dominant: Mask
    paced: Mask
    intervals_s: Array
    ecg: Samples
    fwaves: ComplexArray
    clean: Array
    contrast: float


class RhythmBuffer:
    """Keeps the last `WINDOW_S` seconds in which the beats could be seen.

    Attributes:
        seconds: How many are held.
        kept: How many have ever been pushed.
    """

    def __init__(self, leads: int) -> None:
        self._ecg = np.zeros((2 * WINDOW_S, ECG_FS, leads), np.float32)
        self._fwaves = np.zeros((2 * WINDOW_S, FWAVE_FS, leads), np.complex64)
        self._clean = np.zeros((2 * WINDOW_S, leads))
        self._usual_qrs: Array | None = None
        self._beats: deque[tuple[float, bool, bool, float]] = deque()
        self._last_beat_s = np.nan
        self._contrast = 0.0
        self.kept = 0
        self.seconds = 0

    def push(self, frame: Frame) -> None:
        """Keep this second."""
        # Each second is stored twice, so that the window is always one piece.
        slots = slice(self.kept % WINDOW_S, None, WINDOW_S)
        # The fading tail of a lead that has come off is alike before every beat, as a P wave is.
        self._ecg[slots] = masked(frame.ecg.values, frame.ecg.usable)
        self._fwaves[slots] = masked(frame.atrial.fwaves, frame.atrial.usable)
        self._clean[slots] = frame.atrial.usable.sum(axis=0) / FWAVE_FS
        self._contrast = float(frame.atrial.contrast.max())
        for beat in frame.beats:
            time_s = beat.time_s - frame.second + self.kept
            interval_s = beat.time_s - self._last_beat_s
            self._beats.append((time_s, self._is_usual(beat), beat.paced, interval_s))
            self._last_beat_s = beat.time_s
        self.kept += 1
        self.seconds = min(self.seconds + 1, WINDOW_S)
        while self._beats and self._beats[0][0] < self.kept - self.seconds:
            self._beats.popleft()

    def skip(self) -> None:
        """Leave a second out. No interval spans it."""
        self._last_beat_s = np.nan

    def clear(self) -> None:
        """Forget what is too old to say anything about the present."""
        self._beats.clear()
        self.seconds = 0

    def window(self) -> RhythmWindow:
        """What is held, good until the next push."""
        start = self.kept - self.seconds
        held = slice(start % WINDOW_S, start % WINDOW_S + self.seconds)
        times_s, dominant, paced, intervals_s = np.array(self._beats).reshape(-1, 4).T
        leads = self._ecg.shape[2]
        ecg, fwaves = self._ecg[held].reshape(-1, leads), self._fwaves[held].reshape(-1, leads)
        clean = self._clean[held].sum(axis=0) / self.seconds
        return RhythmWindow(
            times_s - start,
            dominant > 0,
            paced > 0,
            intervals_s,
            ecg,
            fwaves,
            clean,
            self._contrast,
        )

    def _is_usual(self, beat: ClassedBeat) -> bool:
        """A sudden fast rate or noise can split one shape into classes; here they are one."""
        if beat.dominant:
            self._usual_qrs = beat.qrs
        if beat.dominant or self._usual_qrs is None:
            return beat.dominant
        this, usual = (np.diff(qrs[:, beat.leads], axis=0) for qrs in (beat.qrs, self._usual_qrs))
        # Each class is aligned in its own way.
        lagged, usual = this[_LAGGED_ROWS], usual[_MOST_LAG:-_MOST_LAG]
        energies = np.einsum("sij,sij->s", lagged, lagged) + np.vdot(usual, usual)
        products = np.einsum("sij,ij->s", lagged, usual)
        return bool((2 * products > (1 - _SAME_SHAPE) * energies).any())
