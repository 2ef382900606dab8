"""How low the floor is, how low it will be, and when it is low enough to stop.

To stop on the result would bias it, so nothing here knows the measured amplitude. The reported
σ² does know it a little: through the depth gain L, and through the amplitude's direction where the
weights are uneven. In the terms of demodulation.py, this σ² has L = 1 and the worst direction:

    σ² = 4 (V + (0.65 |C|)²) / ((a − |b|) |Σ g κ² H|²)

V is read beside the breathing rate, and β is fitted beside the breath's own sinusoid, so a
modulation changes neither V nor C. After k times as long, σ² is σ² / k and ν is k ν.

A rule that stops at the first low floor favours a V that is low by chance, by a share of the order
of 2 / ν. So it also waits for `LEAST_DEGREES`.
"""

import bisect
import math

from msgspec import Struct

from dsp.modulation.inference import Modulation

LEAST_DEGREES = 40
LEAST_S = 200  # No less signal gives so many degrees.
_HORIZON_S = 24 * 3600


class Precision(Struct, frozen=True):
    """σ² and ν, and the `span_s` of signal that gave them, usable or not."""

    noise_hz2: float
    degrees: float
    span_s: int

    def floor_hz(self, span_s: float) -> float:
        """The floor that so much signal of the same quality would give."""
        growth = span_s / self.span_s
        return Modulation(0.0, self.noise_hz2 / growth, self.degrees * growth).floor_hz

    def span_for(self, floor_hz: float) -> int:
        """How much signal of the same quality it takes to stop at this floor, up to a day."""
        least_s = math.ceil(self.span_s * LEAST_DEGREES / self.degrees)
        return bisect.bisect_left(
            range(_HORIZON_S), True, least_s, key=lambda span_s: self.floor_hz(span_s) <= floor_hz
        )

    def suffices_for(self, floor_hz: float) -> bool:
        """The rule for stopping."""
        return self.degrees >= LEAST_DEGREES and self.floor_hz(self.span_s) <= floor_hz
