"""What the front end knows about one second of signal."""

from dataclasses import dataclass

from dsp.ecg.cancel import ClassedBeat
from dsp.results import Array, Mask
from dsp.signals import ComplexArray

# A second's frame is complete this long after that second has ended.
LAG_S = 2


@dataclass(frozen=True, slots=True)
class Frame:
    """Everything here covers the signal time from `second` to `second + 1`.

    Attributes:
        beats: The beats within it.
        ecg_usable: Whether some lead was usable throughout, so that no beat can be missing.
        fwaves: The analytic f-wave signal of every lead, shaped (50, leads).
        usable: Which of those samples count.
        lead: The position of the analysed lead.
        frequency_hz: The harmonic fit's trend on that lead; NaN where it is not usable.
        signal_energy: The sum of the squared analytic signal over the trend's samples.
        error_energy: The same sum for what the harmonic model leaves over.
    """

    second: int
    beats: tuple[ClassedBeat, ...]
    ecg_usable: bool
    fwaves: ComplexArray
    usable: Mask
    lead: int
    frequency_hz: Array
    signal_energy: float
    error_energy: float
