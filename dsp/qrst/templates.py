"""The running template of one class of beats."""

import numpy as np

from dsp.core.signals import ECG_FS
from dsp.results import Array, Mask

BEFORE, AFTER = round(0.12 * ECG_FS), round(0.52 * ECG_FS)
LENGTH = BEFORE + AFTER
QRS_BEFORE, QRS_AFTER = round(0.08 * ECG_FS), round(0.09 * ECG_FS)
QRS = slice(BEFORE - QRS_BEFORE, BEFORE + QRS_AFTER)

_MEMORY_BEATS = 300
_DRIFT_BEATS = 16
_DRIFT_CHECK_BEATS = 4
# By chance the recent misfits' mean holds about a thirtieth of their energy.
_DRIFT_SHARE = 0.3
_SLOPE_ROWS = round(0.03 * ECG_FS)

_MEAN_CHANGE = np.full(LENGTH - _SLOPE_ROWS, 1 / (LENGTH - _SLOPE_ROWS))
_MEAN_QRS = np.full(QRS_BEFORE + QRS_AFTER, 1 / (QRS_BEFORE + QRS_AFTER))

_SHIFT_REACH = 3
_SHIFT_TAPS = np.arange(-_SHIFT_REACH, _SHIFT_REACH + 1)
_SHIFT_ROWS = np.clip(np.arange(LENGTH) + _SHIFT_TAPS[:, None], 0, LENGTH - 1)
_SHIFT_POWERS = np.arange(len(_SHIFT_TAPS), dtype=float)
_SHIFT_BASIS = np.linalg.inv(np.vander(_SHIFT_TAPS, increasing=True).astype(float))


def _edges() -> tuple[Array, Array, Array]:
    """The means of a beat's two ends, the line through them, and a taper over those ends."""
    rows = np.arange(LENGTH)
    head, tail = round(0.03 * ECG_FS), round(0.06 * ECG_FS)
    ends = np.stack([(rows < head) / head, (rows >= LENGTH - tail) / tail])
    line = np.stack([np.ones(LENGTH), rows], axis=1)
    taper = np.sin(np.pi / 2 * np.minimum(1, np.minimum(rows / head, rows[::-1] / tail))) ** 2
    return ends, line @ np.linalg.inv(ends @ line), taper[:, None]


_ENDS, _LINE, _TAPER = _edges()


def shifted(beat: Array, samples: float) -> Array:
    """A beat shaped (LENGTH, leads), made later by a fraction of a sample (Lagrange, order 6)."""
    weights = (-samples) ** _SHIFT_POWERS @ _SHIFT_BASIS
    moved: Array = weights @ beat.take(_SHIFT_ROWS, axis=0).reshape(len(weights), -1)
    return moved.reshape(beat.shape)


def _energy(beat: Array) -> Array:
    """Per lead, the mean square of the changes over 30 ms, which baseline wander hardly enters."""
    changes = beat[_SLOPE_ROWS:] - beat[:-_SLOPE_ROWS]
    energy: Array = _MEAN_CHANGE @ (changes * changes)
    return energy


class Template:
    """A weighted average of aligned beats.

    A long memory averages the f-waves out. A beat that fits badly counts for little, so noise
    hardly enters. When recent beats all miss in the same way, as after a change of posture, the
    memory is cut short and the template relearns.

    Attributes:
        number: Tells the class from every other of its stream.
        shape: (LENGTH, leads), with the beat's reference point at row `BEFORE`.
        qrs: Its QRS complex without the mean; at first that of the class's first beat.
        learnt: How many beats each lead has learnt from.
        share: The class's share of recent time.
    """

    def __init__(self, number: int, qrs: Array) -> None:
        leads = qrs.shape[1]
        self.number = number
        self.shape = np.zeros((LENGTH, leads))
        self.qrs = qrs
        self.learnt = np.zeros(leads)
        self.share = 0.0
        self._beats = 0
        self._weight = np.zeros(leads)
        self._usual_misfit = np.zeros(leads)
        self._drift = np.zeros((LENGTH, leads))

    def learn(self, beat: Array, leads: Mask) -> Mask:
        """Average in a beat whose neighbours are subtracted. Returns the leads it fitted well."""
        self._beats += 1
        misfit = _TAPER * (beat - _LINE @ (_ENDS @ beat)) - self.shape
        energy = _energy(misfit) + 1
        self.learnt += leads
        is_known = self.learnt > 2
        usual = np.where(is_known, self._usual_misfit, energy)
        rate = np.maximum(0.15, 4 / (self.learnt + 1))
        step = np.minimum(np.maximum(energy / usual, 0.7), 1.3) ** rate
        self._usual_misfit = np.where(leads, usual * step, self._usual_misfit)
        weight = leads * np.minimum(1, 2 * usual / energy)

        self._drift *= 1 - 1 / _DRIFT_BEATS
        self._drift += weight * is_known / _DRIFT_BEATS * misfit
        if self._beats % _DRIFT_CHECK_BEATS == 0:
            drifting = _energy(self._drift) > _DRIFT_SHARE * usual
            memory = np.where(drifting, _DRIFT_BEATS / 2, _MEMORY_BEATS)
            self._weight = np.minimum(self._weight, memory)
        self._weight += weight
        self.shape += weight / np.maximum(self._weight, 1e-9) * misfit
        qrs = self.shape[QRS]
        np.copyto(self.qrs, qrs - _MEAN_QRS @ qrs, where=self.learnt > 0)
        fitted: Mask = weight > 0.25
        return fitted
