"""Class beats by shape, and keep a running template of each class."""

from dataclasses import dataclass

import numpy as np

from dsp.results import Array, Mask
from dsp.signals import ECG_FS, vertex

BEFORE, AFTER = round(0.12 * ECG_FS), round(0.52 * ECG_FS)
LENGTH = BEFORE + AFTER
QRS_BEFORE, QRS_AFTER = round(0.08 * ECG_FS), round(0.09 * ECG_FS)
QRS = slice(BEFORE - QRS_BEFORE, BEFORE + QRS_AFTER)
MAX_LAG = round(0.04 * ECG_FS)
MAX_CLASSES = 8

_MIN_CORRELATION = 0.88
_MAX_SIZE_RATIO = 1.6
_MEMORY_BEATS = 60
_SHARE_MEMORY_BEATS = 30
_LAGGED_ROWS = np.arange(2 * MAX_LAG + 1)[:, None] + np.arange(QRS_BEFORE + QRS_AFTER)

_SHIFT_REACH = 3
_SHIFT_TAPS = np.arange(-_SHIFT_REACH, _SHIFT_REACH + 1)
_SHIFT_ROWS = np.clip(np.arange(LENGTH) + _SHIFT_TAPS[:, None], 0, LENGTH - 1)
_SHIFT_BASIS = np.linalg.inv(np.vander(_SHIFT_TAPS, increasing=True).astype(float))


def _edge_matrix() -> Array:
    """Takes out the line through a beat's two ends, and tapers those ends to zero."""
    rows = np.arange(LENGTH)
    head, tail = round(0.03 * ECG_FS), round(0.06 * ECG_FS)
    ends = np.stack([(rows < head) / head, (rows >= LENGTH - tail) / tail])
    line = np.stack([np.ones(LENGTH), rows], axis=1)
    baseline = line @ np.linalg.solve(ends @ line, ends)
    taper = np.sin(np.pi / 2 * np.minimum(1, np.minimum(rows / head, rows[::-1] / tail))) ** 2
    matrix: Array = taper[:, None] * (np.eye(LENGTH) - baseline)
    return matrix


_EDGES = _edge_matrix()


def shifted(beat: Array, samples: float) -> Array:
    """A beat shaped (LENGTH, leads), made later by a fraction of a sample (Lagrange, order 6)."""
    weights = (-samples) ** np.arange(len(_SHIFT_TAPS)) @ _SHIFT_BASIS
    moved: Array = weights @ beat[_SHIFT_ROWS].reshape(len(weights), -1)
    return moved.reshape(beat.shape)


class Template:
    """The running average of one class of beats.

    Attributes:
        shape: (LENGTH, leads), with the beat's reference point at row `BEFORE`.
        learnt: How many beats each lead has learnt from.
        share: The class's share of the recent beats.
    """

    def __init__(self, qrs: Array) -> None:
        self.shape = np.zeros((LENGTH, qrs.shape[1]))
        self.qrs = qrs
        self.learnt = np.zeros(qrs.shape[1])
        self.share = 0.0

    def learn(self, beat: Array, leads: Mask) -> None:
        """Average in an aligned beat, from which its neighbours have been subtracted."""
        self.learnt += leads
        rate = leads / np.clip(self.learnt, 1, _MEMORY_BEATS)
        self.shape += rate * (_EDGES @ beat - self.shape)
        qrs = self.shape[QRS]
        self.qrs = np.where(self.learnt > 0, qrs - qrs.sum(axis=0) / len(qrs), self.qrs)


@dataclass(frozen=True, slots=True)
class Match:
    """A beat's class, and how many samples later than detected the beat fits it best."""

    template: Template
    lag: float


class BeatClasses:
    """At most `MAX_CLASSES` templates. A new shape takes the place of the rarest."""

    def __init__(self) -> None:
        self.templates: list[Template] = []

    @property
    def dominant(self) -> Template | None:
        """The class of most recent beats."""
        return max(self.templates, key=lambda template: template.share, default=None)

    def assign(self, around: Array, leads: Mask) -> Match:
        """Class a beat, given its QRS with `MAX_LAG` more rows on each side."""
        lagged = (around * leads)[_LAGGED_ROWS]
        lagged -= lagged.sum(axis=1, keepdims=True) / lagged.shape[1]
        match = self._best_match(lagged.reshape(len(lagged), -1), leads)
        if match is None:
            if len(self.templates) == MAX_CLASSES:
                self.templates.remove(min(self.templates, key=lambda template: template.share))
            match = Match(Template(lagged[MAX_LAG]), 0.0)
            self.templates.append(match.template)
        for template in self.templates:
            template.share += ((template is match.template) - template.share) / _SHARE_MEMORY_BEATS
        return match

    def _best_match(self, lagged: Array, leads: Mask) -> Match | None:
        """The commonest class that fits, so that near twins do not split one shape."""
        sizes = np.sqrt(np.einsum("ij,ij->i", lagged, lagged)) + 1e-9
        for template in sorted(self.templates, key=lambda template: -template.share):
            qrs = (template.qrs * leads).ravel()
            size = float(np.sqrt(qrs @ qrs)) + 1e-9
            correlation = lagged @ qrs / (sizes * size)
            best = int(correlation.argmax())
            alike_in_size = 1 / _MAX_SIZE_RATIO < sizes[best] / size < _MAX_SIZE_RATIO
            if correlation[best] > _MIN_CORRELATION and alike_in_size:
                inside = 0 < best < 2 * MAX_LAG
                fraction = vertex(*correlation[best - 1 : best + 2].tolist()) if inside else 0.0
                return Match(template, best - MAX_LAG + fraction)
        return None
