"""Class beats by the shape of their QRS complex."""

import numpy as np
from msgspec import Struct

from dsp.core.signals import ECG_FS, vertex
from dsp.qrst.templates import QRS_AFTER, QRS_BEFORE, Template
from dsp.results import Array

MAX_LAG = round(0.05 * ECG_FS)
MAX_CLASSES = 8

# A beat belongs to a class if what is left over is at most this share of their energy, beyond
# what f-waves and noise explain. Without those it is a correlation of 0.9.
_MAX_MISFIT = 0.2
_BACKGROUND_MARGIN = 2.5
_SHARE_MEMORY_S = 25
_TAKEOVER = 1.2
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
