"""Weigh the three signs of AF against each other."""

from dataclasses import dataclass

from dsp.rhythm.fwaves import Oscillation, oscillation
from dsp.rhythm.intervals import irregularity
from dsp.rhythm.prominence import qrs_prominence
from dsp.rhythm.pwave import p_wave_likeness
from dsp.rhythm.window import RhythmWindow

# Each pair runs from where a sign is plainly absent to where it is plainly there.
_IRREGULAR = (0.025, 0.075)
_P_WAVE = (0.12, 0.36)
_UNMISTAKABLE_P_WAVE = (0.45, 0.6)
_ORDER = (0.15, 0.4)
_CONTINUITY = (0.18, 0.28)
_FLOOR_UV = (3.0, 7.0)
_FAST_ENOUGH_HZ = (3.5, 4.2)
_SLOW_ENOUGH_HZ = (12.0, 10.0)

_MIN_CLEAN_SHARE = 0.4
_MIN_PROMINENCE = 6.0


@dataclass(frozen=True, slots=True)
class AfEvidence:
    """How plainly a window shows AF, and P waves, each from 0 to 1."""

    af: float
    p_wave: float


def af_evidence(window: RhythmWindow) -> AfEvidence | None:
    """AF is irregular beats without P waves, or f-waves whatever the beats do.

    Returns None if the window cannot tell.
    """
    likeness = p_wave_likeness(window)
    if likeness is None:
        return None
    p_wave, veto = _grade(likeness, _P_WAVE), _grade(likeness, _UNMISTAKABLE_P_WAVE)
    if veto == 1:
        return AfEvidence(0.0, p_wave)
    stands_out = qrs_prominence(window) > _MIN_PROMINENCE
    sinus = stands_out and p_wave == 1
    if window.clean.max() < _MIN_CLEAN_SHARE:
        return AfEvidence(0.0, p_wave) if sinus else None
    change = irregularity(window) if stands_out else None
    af = 0.0 if change is None else _grade(change, _IRREGULAR) * (1 - p_wave)
    if af < 1:
        af = min(1.0, af + _fwave_grade(oscillation(window)) * (1 - veto))
    if change is None and af < 0.5 and not sinus:
        return None
    return AfEvidence(af, p_wave)


def _fwave_grade(found: Oscillation | None) -> float:
    """Noise lacks the order, dissociated P waves the continuity, and hum the frequency."""
    if found is None:
        return 0.0
    return min(
        _grade(found.order, _ORDER),
        _grade(found.continuity, _CONTINUITY),
        _grade(found.floor_uv, _FLOOR_UV),
        _grade(found.frequency_hz, _FAST_ENOUGH_HZ),
        _grade(found.frequency_hz, _SLOW_ENOUGH_HZ),
    )


def _grade(value: float, span: tuple[float, float]) -> float:
    absent, present = span
    return min(1.0, max(0.0, (value - absent) / (present - absent)))
