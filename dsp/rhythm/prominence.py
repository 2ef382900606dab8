"""Whether the beats are heartbeats at all. In noise alone the detector finds irregular ones."""

import numpy as np

from dsp.core.signals import ECG_FS
from dsp.rhythm.window import RhythmWindow

_STEP = round(0.02 * ECG_FS)
_QRS_ROWS = np.arange(-round(0.06 * ECG_FS), round(0.06 * ECG_FS))
_BACKGROUND_ROWS = 200


def qrs_prominence(window: RhythmWindow) -> float:
    """The average dominant beat's steepest slope over the ECG's median slope, in the best lead."""
    ecg = window.ecg
    rows = np.rint(window.times_s[window.dominant] * ECG_FS).astype(int)[:, None] + _QRS_ROWS
    average = ecg.take(rows, axis=0, mode="clip").sum(axis=0) / len(rows)
    steepest = np.abs(average[_STEP:] - average[:-_STEP]).max(axis=0)
    stride = len(ecg) // _BACKGROUND_ROWS
    slopes = np.sort(np.abs(ecg[_STEP::stride] - ecg[:-_STEP:stride]), axis=0)
    return float((steepest / (slopes[len(slopes) // 2] + 1)).max())
