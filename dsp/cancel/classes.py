"""Class beats by the shape of their QRS complex."""

from dataclasses import dataclass

import numpy as np

from dsp.cancel.templates import QRS_AFTER, QRS_BEFORE, Template
from dsp.core.signals import ECG_FS, vertex
from dsp.results import Array

MAX_LAG = round(0.05 * ECG_FS)
MAX_CLASSES = 8

# A beat belongs to a class if what is left over is at most this share of their energy, beyond
# what f-waves and noise explain. Without those it is a correlation of 0.9.
_MAX_MISFIT = 0.2
_BACKGROUND_MARGIN = 2.5
_SHARE_MEMORY_S = 25
_TAKEOVER = 1.2
_LAGGED_ROWS = np.arange(2 * MAX_LAG + 1)[:, None] + np.arange(QRS_BEFORE + QRS_AFTER)
_MEAN = np.full((1, QRS_BEFORE + QRS_AFTER), 1 / (QRS_BEFORE + QRS_AFTER))


@dataclass(frozen=True, slots=True)
class ClassMatch:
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
        lagged = around.take(_LAGGED_ROWS, axis=0)
        lagged -= _MEAN @ lagged
        allowance = _BACKGROUND_MARGIN * lagged.shape[1] * float(background @ weights**2)
        match = self._best_match(lagged, weights, allowance) or self._add(lagged[MAX_LAG].copy())
        rate = min(interval_s, 1.5) / _SHARE_MEMORY_S
        for template in self.templates:
            template.share += rate * ((template is match.template) - template.share)
        self.templates.sort(key=lambda template: -template.share)
        if self.dominant is None or self.templates[0].share > _TAKEOVER * self.dominant.share:
            self.dominant = self.templates[0]
        return match

    def _add(self, qrs: Array) -> ClassMatch:
        self._made += 1
        template = Template(self._made, qrs)
        self.templates[MAX_CLASSES - 1 :] = [template]
        return ClassMatch(template, 0.0)

    def _best_match(self, lagged: Array, weights: Array, allowance: float) -> ClassMatch | None:
        """The commonest class that fits, so that near twins do not split one shape."""
        for template in self.templates:
            known = weights * (template.learnt > 0) if template.learnt.any() else weights
            beats, qrs = lagged, template.qrs
            if known.min() < 1:
                beats, qrs = beats * known, qrs * known
            beats, qrs = beats.reshape(len(lagged), -1), qrs.ravel()
            energies, energy = np.vecdot(beats, beats), float(qrs @ qrs)
            agreement = beats @ (2 * qrs) - energies - energy
            best = int(agreement.argmax())
            if -agreement[best] <= _MAX_MISFIT * np.sqrt(energy * energies[best]) + allowance:
                inside = 0 < best < 2 * MAX_LAG
                fraction = vertex(*agreement[best - 1 : best + 2].tolist()) if inside else 0.0
                return ClassMatch(template, best - MAX_LAG + fraction)
        return None
