"""What a phase will probably achieve, if the signal stays as good as it has been."""

from dsp.modulation.precision import Precision
from dsp.protocol import NOTICE_S, Phase
from dsp.results import Forecast

UNPAIRED_S = 20  # the newest signal, which waits for the breathing around it


def forecast(phase: Phase, precision: Precision, unpaired_s: int = UNPAIRED_S) -> Forecast | None:
    """None for a phase that only the operator ends.

    `unpaired_s` is the time that the phase has had beyond what `precision` spans.
    """
    length_s, needed_s = phase.duration_s, None
    if phase.until_floor_hz:
        needed_s = precision.span_for(phase.until_floor_hz) + unpaired_s + NOTICE_S
        length_s = min(needed_s, length_s or needed_s)
    return Forecast(phase, precision.floor_hz(length_s), needed_s) if length_s else None
