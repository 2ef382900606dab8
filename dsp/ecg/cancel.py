"""Subtract the heartbeats from the ECG."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from dsp.ecg import condition, detect
from dsp.ecg.templates import (
    BEFORE,
    LENGTH,
    MAX_LAG,
    QRS,
    QRS_AFTER,
    QRS_BEFORE,
    BeatClasses,
    Template,
    shifted,
)
from dsp.results import Array, Mask
from dsp.ring import Ring
from dsp.signals import ECG_FS, Leads

# A beat is finished once the beats that overlap it are known, and the output trails that.
DELAY = detect.DELAY + QRS_BEFORE + LENGTH
_MIN_LEARNT_BEATS = 3
_HELD = 5 * ECG_FS


@dataclass(frozen=True, slots=True)
class ClassedBeat:
    """A beat whose cancellation is finished.

    Attributes:
        qrs: Its QRS complex on every lead, aligned with its class to a fraction of a sample.
        leads: The leads that were usable throughout it.
    """

    time_s: float
    dominant: bool
    qrs: Array
    leads: Mask


@dataclass(frozen=True, slots=True)
class _Placed:
    start: int
    fraction: float
    template: Template
    model: Array
    dominant: bool


class Canceller:
    """Average beat subtraction, with a running template for each class of beat.

    A template is subtracted as soon as its beat is detected, and learns from that beat only
    after the following beats have been subtracted too. So a beat that lands on the T wave
    before it enters neither template.
    """

    def __init__(self, leads: int) -> None:
        start = -condition.DELAY
        self._ecg = Ring(_HELD, leads, start=start)
        self._usable = Ring(_HELD, leads, start=start)
        self._cancelled = Ring(_HELD, leads, start=start)
        # A template reaches past the newest sample, so the model runs a second ahead.
        self._model = Ring(_HELD + ECG_FS, leads, start=start + ECG_FS)
        self._classes = BeatClasses()
        self._placed: deque[_Placed] = deque()
        self._silence = np.zeros((ECG_FS, leads))

    def push(self, ecg: Leads, detected: list[int]) -> tuple[Leads, list[bool], list[ClassedBeat]]:
        """The next second of residual, which new beats are dominant, and the finished beats."""
        self._ecg.append(ecg.values)
        self._usable.append(ecg.usable.astype(float))
        self._cancelled.append(self._usable.last(ECG_FS))
        self._model.append(self._silence)
        dominant = [self._place(sample) for sample in detected]

        stop = self._ecg.end - DELAY
        finished = []
        while self._placed and self._placed[0].start < stop:
            finished.append(self._finish(self._placed.popleft()))
        usable = self._cancelled.span(stop - ECG_FS, stop) > 0
        return Leads(stop - ECG_FS, self._residual(stop - ECG_FS, stop), usable), dominant, finished

    def _residual(self, start: int, stop: int) -> Array:
        return self._ecg.span(start, stop) - self._model.span(start, stop)

    def _subtract(self, start: int, model: Array) -> None:
        self._model.write(start, self._model.span(start, start + len(model)) + model)

    def _place(self, sample: int) -> bool:
        start, stop = sample - QRS_BEFORE - MAX_LAG, sample + QRS_AFTER + MAX_LAG
        leads = self._usable.span(start, stop).min(axis=0) > 0
        match = self._classes.assign(self._residual(start, stop), leads)
        whole = round(match.lag)
        model = shifted(match.template.shape, match.lag - whole)
        dominant = match.template is self._classes.dominant
        placed = _Placed(
            sample + whole - BEFORE, match.lag - whole, match.template, model, dominant
        )
        self._subtract(placed.start, model)
        self._placed.append(placed)
        return dominant

    def _finish(self, placed: _Placed) -> ClassedBeat:
        start, stop, template = placed.start, placed.start + LENGTH, placed.template
        leads = self._usable.span(start, stop).min(axis=0) > 0
        beat = shifted(self._residual(start, stop) + placed.model, -placed.fraction)
        immature = template.learnt < _MIN_LEARNT_BEATS
        template.learn(beat, leads)
        if immature.any():  # So young a template still holds the f-waves of its own beats.
            self._subtract(start, shifted(template.shape, placed.fraction) - placed.model)
            self._cancelled.write(start, self._cancelled.span(start, stop) * ~immature)
        time_s = (start + BEFORE + placed.fraction) / ECG_FS
        return ClassedBeat(time_s, placed.dominant, beat[QRS], leads)
