"""Subtract the heartbeats from the ECG."""

from collections import deque

import numpy as np
from msgspec import Struct

from dsp.core.deferred import DeferredWork
from dsp.core.ring import Ring
from dsp.core.signals import ECG_FS, Array, Leads, Mask
from dsp.ecg import condition
from dsp.qrst.adaptive import AdaptiveFit
from dsp.qrst.fitting import CONTEXT, BeatFit, BeatResidual
from dsp.qrst.onset import LEAD_IN_AFTER, LEAD_IN_BEFORE
from dsp.qrst.spatiotemporal import Spatiotemporal
from dsp.qrst.templates import (
    BEFORE,
    LENGTH,
    MAX_LAG,
    QRS,
    QRS_AFTER,
    QRS_BEFORE,
    TAIL,
    BeatClasses,
    Template,
    shifted,
    with_tail,
)
from dsp.results import Beat, BeatKind
from dsp.settings import Settings

# A beat must be detected by this long after it to be cancelled.
DETECTION_DELAY = round(0.34 * ECG_FS)
# It is finished once the beats that overlap it are known, and the output trails that.
DELAY = DETECTION_DELAY + QRS_BEFORE + LENGTH

_MIN_LEARNT_BEATS = 3
_HELD = 5 * ECG_FS
_AHEAD = LENGTH + TAIL
_LEAST_APART = round(0.05 * ECG_FS)
_SPIKE_LEAD = (round(-0.03 * ECG_FS), round(0.17 * ECG_FS))
_QRS_REGION = slice(QRS.start, BEFORE + round(0.12 * ECG_FS))
# From 0.1 to 0.4 s after the beat, which is long enough to average the f-waves out.
_T_WINDOW = np.pad(np.hanning(60), (BEFORE + 20, LENGTH - BEFORE - 80)) / 30


class ClassedBeat(Struct, frozen=True):
    """A beat whose cancellation is finished.

    Attributes:
        shape: The number of its class.
        qrs: Its QRS complex on every lead, aligned with its class to a fraction of a sample.
        leads: The leads that were usable throughout it.
        t_wave: The mean of its T wave on every lead.
    """

    time_s: float
    shape: int
    dominant: bool
    paced: bool
    qrs: Array
    leads: Mask
    t_wave: Array


class LeadQuality(Struct, frozen=True):
    """What later stages have learnt about the leads.

    Attributes:
        focus: The analysed lead and its helpers. Only these are fitted beat by beat.
        trust: For each lead, from 1 when it is as quiet as usual down to 0.
        background: Each lead's usual mean square of f-waves and noise.
    """

    focus: tuple[int, ...]
    trust: Array
    background: Array


class CancelledSecond(Struct, frozen=True):
    """One second of residual, the beats just detected, and the beats just finished."""

    residual: Leads
    detected: list[Beat]
    finished: list[ClassedBeat]


class _Placed(Struct, frozen=True):
    start: int
    fraction: float
    template: Template
    model: Array
    known: Mask
    dominant: bool
    paced: bool


def _beat_fit(settings: Settings, leads: int, deferred: DeferredWork) -> BeatFit | None:
    """None for average beat subtraction, which takes the template as it is."""
    if settings.cancellation == "adaptive":
        return AdaptiveFit(leads, deferred)
    return None if settings.cancellation == "average" else Spatiotemporal(leads)


class Canceller:
    """Subtracts each beat's template, and then the way in which the beat differs from it.

    A template is subtracted as soon as its beat is detected, and learns from that beat only
    after the following beats have been subtracted too. So a beat that lands on the T wave
    before it enters neither template.
    """

    def __init__(self, leads: int, settings: Settings, deferred: DeferredWork) -> None:
        start = -condition.DELAY
        self._ecg = Ring(_HELD, leads, start=start)
        self._usable = Ring(_HELD, leads, start=start)
        self._quiet = Ring(_HELD, leads, start=start)
        # A template reaches past the newest sample, so the model runs ahead.
        self._model = Ring(_HELD + _AHEAD, leads, start=start + _AHEAD)
        self._classes = BeatClasses()
        self._fit, self._deferred = _beat_fit(settings, leads, deferred), deferred
        self._placed: deque[_Placed] = deque()
        self._spikes: deque[int] = deque(maxlen=32)
        self._last_sample, self._last_start = -ECG_FS, -_HELD
        self._spoilt_until = 0
        self._all_leads = np.ones(leads, bool)
        self._silence, self._whole = np.zeros((ECG_FS, leads)), np.ones((ECG_FS, leads))

    def push(
        self, ecg: Leads, detected: list[int], spikes: list[int], quality: LeadQuality
    ) -> CancelledSecond:
        """Take one second, with the sample numbers of its new beats and pacing spikes."""
        self._deferred.run()
        self._ecg.append(ecg.values)
        is_whole = ecg.usable.all()
        if not is_whole:
            self._spoilt_until = ecg.start + ECG_FS
        self._usable.append(self._whole if is_whole else ecg.usable)
        self._quiet.append(self._usable.last(ECG_FS))
        self._model.append(self._silence)
        self._spikes.extend(spikes)
        beats = [self._place(sample, quality) for sample in detected]

        stop = self._ecg.end - DELAY
        finished = []
        while self._placed and self._placed[0].start < stop:
            finished.append(self._finish(self._placed.popleft(), quality.focus))
        residual, quiet = self._residual(stop - ECG_FS, stop), self._quiet.span(stop - ECG_FS, stop)
        if self._fit:
            self._fit.observe(residual, quiet)
        return CancelledSecond(Leads(stop - ECG_FS, residual, quiet > 0), beats, finished)

    def _residual(self, start: int, stop: int) -> Array:
        return self._ecg.span(start, stop) - self._model.span(start, stop)

    def _usable_leads(self, start: int, stop: int) -> Mask:
        if start >= self._spoilt_until:
            return self._all_leads
        leads: Mask = self._usable.span(start, stop).min(axis=0) > 0
        return leads

    def _subtract(self, start: int, model: Array) -> None:
        self._model.edit(start, start + _AHEAD)[:] += with_tail(model)

    def _place(self, sample: int, quality: LeadQuality) -> Beat:
        start, stop = sample - QRS_BEFORE - MAX_LAG, sample + QRS_AFTER + MAX_LAG
        weights = self._usable_leads(start, stop) * quality.trust
        interval_s, self._last_sample = (sample - self._last_sample) / ECG_FS, sample
        if not weights.any():
            self._quiet.edit(start, stop)[:] = 0
            return Beat(sample / ECG_FS, "unclassified")
        around = self._residual(start, stop)
        match = self._classes.assign(around, weights, quality.background, interval_s)
        whole = round(match.lag)
        lead_in = self._residual(sample + whole - LEAD_IN_BEFORE, sample + whole + LEAD_IN_AFTER)
        template = self._classes.cover_onset(match.template, lead_in * weights)
        # A false beat right after a true one must not be moved ahead of it.
        self._last_start = max(
            sample + whole - template.advance - BEFORE, self._last_start + _LEAST_APART
        )
        placed = _Placed(
            start=self._last_start,
            fraction=match.lag - whole,
            template=template,
            model=shifted(template.shape, match.lag - whole),
            known=template.learnt >= _MIN_LEARNT_BEATS,
            dominant=template is self._classes.dominant,
            paced=any(
                _SPIKE_LEAD[0] <= sample - each <= _SPIKE_LEAD[1] + template.advance
                for each in self._spikes
            ),
        )
        self._subtract(placed.start, placed.model)
        self._placed.append(placed)
        kind: BeatKind = "paced" if placed.paced else "dominant" if placed.dominant else "ectopic"
        return Beat(sample / ECG_FS, kind)

    def _finish(self, placed: _Placed, focus: tuple[int, ...]) -> ClassedBeat:
        start, stop, template = placed.start, placed.start + LENGTH, placed.template
        leads = self._usable_leads(start, stop)
        residual = self._residual(start - CONTEXT, stop)
        beat = shifted(residual[CONTEXT:] + placed.model, -placed.fraction)
        typical = template.learn(beat, leads)

        # A young template still holds the f-waves of its own few beats.
        cancelled = leads & placed.known
        quiet = self._quiet.edit(start, stop)
        if not cancelled.all():
            quiet *= cancelled
        quiet[_QRS_REGION] = np.minimum(quiet[_QRS_REGION], 0.5)
        if not placed.known.all():
            learnt = shifted(template.shape, placed.fraction) - placed.model
            self._subtract(start, learnt * ~placed.known)
        if self._fit and (focus := tuple(lead for lead in focus if cancelled[lead])):
            clear = self._placed[0].start + QRS.start - start if self._placed else LENGTH
            clear = min(LENGTH, max(clear, QRS.stop))
            misfit = BeatResidual(
                start - (self._ecg.end - DELAY - ECG_FS),
                template,
                residual,
                placed.model,
                clear,
                typical & cancelled,
                focus,
            )
            if (fitted := self._fit.correction(misfit)) is not None:
                self._subtract(start, fitted)
        time_s = (start + BEFORE + placed.fraction) / ECG_FS
        qrs, t_wave = beat[QRS], _T_WINDOW @ beat
        return ClassedBeat(
            time_s, template.number, placed.dominant, placed.paced, qrs, leads, t_wave
        )
