"""Spatiotemporal QRST cancellation (Stridh and Sörnmo, 2001)."""

import numpy as np

from dsp.core.signals import ECG_FS, Array
from dsp.qrst.fitting import CONTEXT, BeatResidual, to_all_leads
from dsp.qrst.templates import QRS

_PERIODS = np.arange(round(ECG_FS / 12), round(ECG_FS / 4) + 1)
_ROWS = np.arange(QRS.stop - QRS.start)
_ITERATIONS = 4
_MEMORY_S = 10


class Spatiotemporal:
    """Scales the template's leads and rotates them into each other, to fit the QRS complex.

    The f-waves are first bridged across the complex from the cycles on both sides and taken
    off, so that the fit does not absorb them.
    """

    def __init__(self, leads: int) -> None:
        self._similarity = np.zeros((len(_PERIODS), leads))

    def observe(self, residual: Array, quiet: Array) -> None:
        """Follow the f-waves' autocorrelation, whose peak is their period."""
        slopes = (residual[4:] - residual[:-4]) * ((quiet[4:] == 1) & (quiet[:-4] == 1))
        products = [np.einsum("ij,ij->j", slopes[lag:], slopes[:-lag]) for lag in _PERIODS]
        self._similarity += (np.array(products) - self._similarity) / _MEMORY_S

    def correction(self, misfit: BeatResidual) -> Array:
        """The scaled and rotated template less the plain one."""
        focus = list(misfit.focus)
        model = misfit.model[:, focus]
        period = int(_PERIODS[self._similarity[:, focus[0]].argmax()])
        residual = misfit.residual[:, focus]
        first, stop = CONTEXT + QRS.start, CONTEXT + QRS.stop
        before = residual[first - period + _ROWS % period]
        after = residual[stop + (_ROWS - len(_ROWS)) % period]
        later = (_ROWS[:, None] + 0.5) / len(_ROWS) * (QRS.stop + period <= misfit.clear_rows)
        beat = residual[first:stop] + model[QRS] - (1 - later) * before - later * after
        beat, qrs = beat - beat.mean(axis=0), model[QRS] - model[QRS].mean(axis=0)

        scales, rotation = np.ones(len(focus)), np.eye(len(focus))
        for _ in range(_ITERATIONS):
            left, _, right = np.linalg.svd((qrs * scales).T @ beat)
            rotation = left @ right
            scales = (beat @ rotation.T * qrs).sum(axis=0) / ((qrs**2).sum(axis=0) + 1e-9)
        correction: Array = (model * scales) @ rotation - model
        return correction @ to_all_leads(misfit.focus, misfit.model.shape[1])
