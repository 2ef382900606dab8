"""Weigh the features of one window, with a small fitted network and a rule for plain f-waves."""

from typing import NamedTuple

import numpy as np
from msgspec import Struct

from dsp.core.signals import Array
from dsp.rhythm.features import (
    IntervalFeatures,
    Oscillation,
    PWaveFeatures,
    QualityFeatures,
    interval_features,
    oscillation,
    p_wave_features,
    quality_features,
)
from dsp.rhythm.window import RhythmWindow

_FARTHEST = 4.0  # standard deviations; the network has seen nothing further out


class Chances(NamedTuple):
    """Of another rhythm, of AF, and of noise that hides the rhythm. They add up to 1."""

    other: float
    af: float
    noise: float


class RhythmModel(NamedTuple):
    """One hidden layer. Each layer has its bias as its last row."""

    centre: Array
    spread: Array
    hidden: Array
    output: Array

    def standardised(self, features: Array) -> Array:
        """The features on the scale that the network was fitted on."""
        scaled: Array = np.clip((features - self.centre) / self.spread, -_FARTHEST, _FARTHEST)
        return scaled

    def chances(self, features: Array) -> Chances:
        """For one window."""
        units = np.tanh(self.standardised(features) @ self.hidden[:-1] + self.hidden[-1])
        odds = np.exp(units @ self.output[:-1] + self.output[-1])
        return Chances(*(odds / odds.sum()).tolist())


FEATURE_NAMES = (
    *IntervalFeatures._fields,
    *(f"p_wave_{name}" for name in PWaveFeatures._fields),
    *QualityFeatures._fields,
    "fwave_order",
    "fwave_continuity",
    "fwave_frequency_hz",
)
_NO_OSCILLATION = Oscillation(frequency_hz=5.0, order=0.0, floor_uv=0.0, continuity=0.0)

# Each pair runs from where a feature is plainly absent to where it is plainly there.
# Changes between intervals of 0.5% to 2%, and of 2% to 6%.
_IRREGULAR, _PLAINLY_IRREGULAR = (-4.2, -3.5), (-3.5, -2.65)
_P_WAVE = (0.12, 0.36)
_UNMISTAKABLE_P_WAVE = (0.45, 0.6)
_ORDER, _PLAIN_ORDER = (0.15, 0.4), (0.48, 0.68)
_PROMINENCE = (2.7, 3.5)
_CONTRAST = (2.5, 3.5)
_CONTINUITY = (0.18, 0.28)
_FLOOR_UV = (3.0, 7.0)
_FAST_ENOUGH_HZ = (3.5, 4.2)
_SLOW_ENOUGH_HZ = (12.0, 10.0)

_MIN_CLEAN_SHARE = 0.4
_MOST_NOISE = 0.5
_PACED_SHARE = 0.7
_VETO = 0.5  # what an unmistakable P wave takes off the chance of AF


class RhythmFeatures(Struct, frozen=True):
    """What one window shows.

    Attributes:
        values: One for each of `FEATURE_NAMES`.
        fwaves: How plain the f-waves are, from 0 to 1.
    """

    values: Array
    unpatterned_change: float
    p_wave_likeness: float
    fwaves: float


class AfEvidence(Struct, frozen=True):
    """How plainly a window shows AF, and P waves, each from 0 to 1."""

    af: float
    p_wave: float


def read_features(window: RhythmWindow) -> RhythmFeatures | None:
    """None if the window has too few beats of one shape."""
    if not ((intervals := interval_features(window)) and (p_wave := p_wave_features(window))):
        return None
    found = oscillation(window) or _NO_OSCILLATION
    of_fwaves = found.order, found.continuity, found.frequency_hz
    quality = quality_features(window)
    values = np.array([*intervals, *p_wave, *quality, *of_fwaves])
    is_clean = window.clean.max() >= _MIN_CLEAN_SHARE
    return RhythmFeatures(
        values,
        intervals.unpatterned_change,
        p_wave.likeness,
        is_clean * _fwave_grade(found, p_wave, quality, window),
    )


def af_evidence(features: RhythmFeatures, model: RhythmModel, *, strict: bool) -> AfEvidence | None:
    """AF is irregular beats that the model takes for it, or plain f-waves whatever the beats do.

    The databases hold almost no regular AF to fit on, so that second route is a rule.
    Ectopy has its disorderly spells, so after another rhythm the test is `strict`.
    Returns None if noise hides the rhythm.
    """
    chances = model.chances(features.values)
    if chances.noise > _MOST_NOISE and features.fwaves < 1:
        return None
    p_wave = _grade(features.p_wave_likeness, _P_WAVE)
    veto = _grade(features.p_wave_likeness, _UNMISTAKABLE_P_WAVE)
    irregular = _grade(features.unpatterned_change, _PLAINLY_IRREGULAR if strict else _IRREGULAR)
    return AfEvidence(max(chances.af * irregular * (1 - _VETO * veto), features.fwaves), p_wave)


def _fwave_grade(
    found: Oscillation, p_wave: PWaveFeatures, quality: QualityFeatures, window: RhythmWindow
) -> float:
    """Noise lacks the order, dissociated P waves the continuity, and hum the frequency.

    Noise can have a little order too, so that counts only in a clean ECG with no hint of P waves.
    Paced complexes are too blunt to show how clean it is, so there the spectrum's peak decides.
    """
    plain = min(
        _grade(found.order, _PLAIN_ORDER), 1 - _grade(p_wave.likeness, _UNMISTAKABLE_P_WAVE)
    )
    unlike_noise = min(_grade(found.order, _ORDER), _grade(quality.prominence, _PROMINENCE))
    if window.paced.mean() > _PACED_SHARE:
        unlike_noise = max(unlike_noise, _grade(window.contrast, _CONTRAST))
    faint = min(unlike_noise, 1 - _grade(p_wave.likeness, _P_WAVE))
    return min(
        max(plain, faint),
        _grade(found.continuity, _CONTINUITY),
        _grade(found.floor_uv, _FLOOR_UV),
        _grade(found.frequency_hz, _FAST_ENOUGH_HZ),
        _grade(found.frequency_hz, _SLOW_ENOUGH_HZ),
    )


def _grade(value: float, span: tuple[float, float]) -> float:
    absent, present = span
    return min(1.0, max(0.0, (value - absent) / (present - absent)))
