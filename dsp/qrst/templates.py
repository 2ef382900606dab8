"""Class beats by the shape of their QRS complex, and keep a running template of each class.

A template must hold all of its beat. Whatever it leaves out stays locked to the beats, and at a
paced rate that is a comb of harmonics across the f-wave band. So it starts before the complex's
onset, however late in a wide complex the beat was detected. And it is levelled as the beat was
before the conditioner's high-pass H, which draws a tail out of any beat that has a net area:

    shape = H taper (1 - line) H⁻¹ beat,    tail[n] = shape[-1] pⁿ,  with p the pole of H
"""

import numpy as np
from msgspec import Struct

from dsp.core.signals import ECG_FS, Array, Mask, vertex
from dsp.ecg.condition import HIGH_PASS_HZ
from dsp.qrst.onset import OnsetFinder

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


_POLE = np.exp(-2 * np.pi * HIGH_PASS_HZ / ECG_FS)
TAIL = round(1.5 * ECG_FS)
_DECAY = _POLE ** np.arange(1, TAIL + 1)[:, None]


def _levelling() -> Array:
    """Takes off the line through a beat's two ends and tapers them, as if before the high-pass."""
    rows = np.arange(LENGTH)
    head, tail = round(0.03 * ECG_FS), round(0.06 * ECG_FS)
    ends = np.stack([(rows < head) / head, (rows >= LENGTH - tail) / tail])
    line = np.stack([np.ones(LENGTH), rows], axis=1)
    taper = np.sin(np.pi / 2 * np.minimum(1, np.minimum(rows / head, rows[::-1] / tail))) ** 2
    level = taper[:, None] * (np.eye(LENGTH) - line @ np.linalg.solve(ends @ line, ends))
    undo = np.eye(LENGTH) + (1 - _POLE) * np.tri(LENGTH, k=-1)
    levelling: Array = np.linalg.solve(undo, level @ undo)
    return levelling


_LEVELLING = _levelling()


def with_tail(model: Array) -> Array:
    """A model of `LENGTH` rows, and the `TAIL` rows in which the high-pass recovers from it."""
    return np.concatenate([model, _DECAY * model[-1]])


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
        advance: How many rows that point lies before the one at which the beats are detected.
        qrs: The QRS complex where it is detected, without the mean; at first the first beat's.
        onset: Finds where the class's complexes begin.
        learnt: How many beats each lead has learnt from.
        share: The class's share of recent time.
    """

    def __init__(self, number: int, qrs: Array, advance: int = 0) -> None:
        leads = qrs.shape[1]
        self.number = number
        self.shape = np.zeros((LENGTH, leads))
        self.advance = advance
        self.qrs = qrs
        self.onset = OnsetFinder(leads)
        self.learnt = np.zeros(leads)
        self.share = 0.0
        self._beats = 0
        self._weight = np.zeros(leads)
        self._usual_misfit = np.zeros(leads)
        self._drift = np.zeros((LENGTH, leads))

    def learn(self, beat: Array, leads: Mask) -> Mask:
        """Average in a beat whose neighbours are subtracted. Returns the leads it fitted well."""
        self._beats += 1
        misfit = _LEVELLING @ beat - self.shape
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
        qrs = self.shape[QRS.start + self.advance : QRS.stop + self.advance]
        np.copyto(self.qrs, qrs - _MEAN_QRS @ qrs, where=self.learnt > 0)
        fitted: Mask = weight > 0.25
        return fitted


MAX_LAG = round(0.05 * ECG_FS)
MAX_CLASSES = 8

# A beat belongs to a class if what is left over is at most this share of their energy, beyond
# what f-waves and noise explain. Without those it is a correlation of 0.9.
_MAX_MISFIT = 0.2
_BACKGROUND_MARGIN = 2.5
_SHARE_MEMORY_S = 25
_TAKEOVER = 1.2
# Before the reference point: where the taper would cut into a complex, and where one is put.
_EARLIEST_ONSET, _USUAL_ONSET = round(0.09 * ECG_FS), round(0.07 * ECG_FS)
_QRS_ROWS = QRS_BEFORE + QRS_AFTER
_LAGGED_ROWS = np.arange(2 * MAX_LAG + 1)[:, None] + np.arange(_QRS_ROWS)
_SUM_AT_EACH_LAG = np.eye(_QRS_ROWS + 2 * MAX_LAG)[_LAGGED_ROWS].sum(axis=1)
# Where the products of like rows lie, among those of every row with every row of a template.
_LIKE_ROWS = _LAGGED_ROWS * _QRS_ROWS + np.arange(_QRS_ROWS)


class ClassMatch(Struct, frozen=True):
    """A beat's class, and how many samples later than detected the beat fits it best."""

    template: Template
    lag: float


class BeatClasses:
    """At most `MAX_CLASSES` templates. A new shape takes the place of the rarest.

    A beat earns its class the interval before it, so in bigeminy the normal beats dominate.
    """

    def __init__(self) -> None:
        self.templates: list[Template] = []
        self.dominant: Template | None = None
        self._made = 0

    def assign(
        self, around: Array, weights: Array, background: Array, interval_s: float
    ) -> ClassMatch:
        """Class a beat.

        Args:
            around: Its QRS complex with `MAX_LAG` more rows on each side.
            weights: How far to trust each lead, from 0 to 1.
            background: Each lead's mean square of f-waves and noise.
            interval_s: The time since the beat before.
        """
        allowance = _BACKGROUND_MARGIN * _QRS_ROWS * float(background @ weights**2)
        match = self._best_match(around, weights, allowance) or self._add(around[MAX_LAG:-MAX_LAG])
        rate = min(interval_s, 1.5) / _SHARE_MEMORY_S
        for template in self.templates:
            template.share += rate * ((template is match.template) - template.share)
        self.templates.sort(key=lambda template: -template.share)
        if self.dominant is None or self.templates[0].share > _TAKEOVER * self.dominant.share:
            self.dominant = self.templates[0]
        return match

    def cover_onset(self, template: Template, lead_in: Array) -> Template:
        """The template to use: a new one in its place, if its complexes begin too early for it."""
        onset = template.onset.push(lead_in)
        if onset is None or onset - template.advance <= _EARLIEST_ONSET:
            return template
        self._made += 1
        moved = Template(self._made, template.qrs.copy(), onset - _USUAL_ONSET)
        moved.share, moved.onset = template.share, template.onset
        self.templates[self.templates.index(template)] = moved
        if template is self.dominant:
            self.dominant = moved
        return moved

    def _add(self, qrs: Array) -> ClassMatch:
        self._made += 1
        template = Template(self._made, qrs - qrs.mean(axis=0))
        self.templates[MAX_CLASSES - 1 :] = [template]
        return ClassMatch(template, 0.0)

    def _best_match(self, around: Array, weights: Array, allowance: float) -> ClassMatch | None:
        """The commonest class that fits, so that near twins do not split one shape."""
        sums = _SUM_AT_EACH_LAG @ around
        spreads = _SUM_AT_EACH_LAG @ (around * around) - sums * sums / _QRS_ROWS  # about the mean
        for template in self.templates:
            known = weights * (template.learnt > 0) if template.learnt.any() else weights
            known = known * known
            weighted = template.qrs * known
            energies, energy = np.abs(spreads @ known), float(np.vdot(weighted, template.qrs))
            agreement = 2 * (around @ weighted.T).take(_LIKE_ROWS).sum(axis=1) - energies - energy
            best = int(agreement.argmax())
            if -agreement[best] <= _MAX_MISFIT * np.sqrt(energy * energies[best]) + allowance:
                inside = 0 < best < 2 * MAX_LAG
                fraction = vertex(*agreement[best - 1 : best + 2].tolist()) if inside else 0.0
                return ClassMatch(template, best - MAX_LAG + fraction)
        return None
