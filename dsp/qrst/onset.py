"""Find where a class's wide complexes begin.

A beat is detected where it is steepest, which in a paced complex can be 0.2 s after its onset.
"""

import numpy as np

from dsp.core.signals import ECG_FS, Array

LEAD_IN_BEFORE, LEAD_IN_AFTER = round(0.24 * ECG_FS), round(0.08 * ECG_FS)

_LOOK_AT_BEATS = (6, 12, 24, 48)
_SLOPE_ROWS = round(0.01 * ECG_FS)
_QUIET_ROWS = round(0.03 * ECG_FS)
# Shares of the complex's steepest slope, and of its size. A plateau within it is not quiet.
_QUIET_SLOPE, _QUIET_LEVEL = 0.12, 0.3
# A complex is wide if its steepest slope would take this long to cross it.
_WIDE_ROWS = 0.032 * ECG_FS
_LARGEST_ATRIAL_UV = 400.0
_EARLIEST = round(0.2 * ECG_FS)


class OnsetFinder:
    """Averages a class's first beats, and walks back from their detection to 30 ms of quiet."""

    def __init__(self, leads: int) -> None:
        self._sum = np.zeros((LEAD_IN_BEFORE + LEAD_IN_AFTER, leads))
        self._beats = 0

    def push(self, lead_in: Array) -> int | None:
        """Add a beat. Now and then, returns how many rows before its detection it begins.

        A small wave that runs into a sharp complex may be a P wave, so that gets no answer.
        """
        self._beats += 1
        self._sum += lead_in
        if self._beats not in _LOOK_AT_BEATS:
            return None
        changes = self._sum[_SLOPE_ROWS:] - self._sum[:-_SLOPE_ROWS]
        slopes = np.linalg.norm(changes, axis=1) / _SLOPE_ROWS
        near = slice(LEAD_IN_BEFORE - LEAD_IN_AFTER, None)
        steepest = slopes[near].max()
        size = np.linalg.norm(np.ptp(self._sum[near], axis=0))
        levels = np.linalg.norm(self._sum - self._sum[:_QUIET_ROWS].mean(axis=0), axis=1)
        is_active = (slopes > _QUIET_SLOPE * steepest) | (
            levels[: len(slopes)] > _QUIET_LEVEL * size
        )
        onset = near.start + int(slopes[near].argmax())
        while LEAD_IN_BEFORE - onset < _EARLIEST and is_active[onset - _QUIET_ROWS : onset].any():
            onset -= 1
        is_blunt = size > _WIDE_ROWS * steepest
        early = self._sum[min(onset, near.start) : near.start + 1] / self._beats
        if is_blunt or np.ptp(early, axis=0).max() > _LARGEST_ATRIAL_UV:
            return LEAD_IN_BEFORE - onset
        return None
