"""Whether the beats are heartbeats at all. In noise alone the detector finds irregular ones."""

import math
from typing import NamedTuple

import numpy as np

from dsp.core.signals import ECG_FS
from dsp.rhythm.window import RhythmWindow

_QRS_ROWS = np.arange(-round(0.08 * ECG_FS), round(0.12 * ECG_FS), 2)
_SLOPE_ROWS = round(0.02 * ECG_FS)
_BACKGROUND_STRIDE = 16


class QualitySigns(NamedTuple):
    """Each is taken in the best lead, and all but the first are logarithms.

    Attributes:
        dominant_share: The share of beats that have the usual shape.
        prominence: The mean dominant beat's steepest slope over the ECG's median slope.
        unlikeness: How far the least like sixth of the beats is from that mean beat.
        background: The ECG's upper quartile over that beat's size.
        artefact: The ECG's extreme over that beat's size.
    """

    dominant_share: float
    prominence: float
    unlikeness: float
    background: float
    artefact: float


def quality_signs(window: RhythmWindow) -> QualitySigns:
    """For a window with at least one dominant beat."""
    ecg = window.ecg
    rows = np.rint(window.times_s * ECG_FS).astype(int)[:, None] + _QRS_ROWS
    beats = ecg.take(rows, axis=0, mode="clip")
    beats -= beats.mean(axis=1, keepdims=True)
    usual = beats[window.dominant].mean(axis=0)
    energies = np.einsum("brl,brl->bl", beats, beats) * (usual * usual).sum(axis=0)
    correlations = np.einsum("brl,rl->bl", beats, usual) / (np.sqrt(energies) + 1e-6)
    correlations = np.sort(correlations[:, correlations.sum(axis=0).argmax()])

    glances = ecg[:-_SLOPE_ROWS:_BACKGROUND_STRIDE]
    slopes = np.sort(np.abs(ecg[_SLOPE_ROWS::_BACKGROUND_STRIDE] - glances), axis=0)
    steepest = np.abs(usual[2:] - usual[:-2]).max(axis=0)
    levels = np.sort(np.abs(glances), axis=0) / (np.ptp(usual, axis=0) + 10)
    levels[:, ~levels[len(levels) // 2].astype(bool)] = 10  # a lead that is out is not quiet
    return QualitySigns(
        dominant_share=np.count_nonzero(window.dominant) / len(beats),
        prominence=math.log((steepest / (slopes[len(slopes) // 2] + 1)).max() + 0.1),
        unlikeness=math.log(1.005 - correlations[len(correlations) // 6]),
        background=math.log(levels[len(levels) * 3 // 4].min() + 0.01),
        artefact=math.log(levels[-1].min() + 0.01),
    )
