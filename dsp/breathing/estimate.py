"""What every source of respiration gives."""

from dataclasses import dataclass

from dsp.results import Array, Spectrum
from dsp.signals import Value

# The respiration signal of a second is ready this many frames after that second's own.
LAG_S = 4


@dataclass(frozen=True, slots=True)
class Breathing:
    """The newest knowledge of the breathing.

    Attributes:
        signal: Five samples for the second `LAG_S` before the newest frame; NaN if unknown.
    """

    signal: Array
    rate_hz: Value
    spectrum: Spectrum | None
