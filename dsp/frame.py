"""What the front end knows about one second of signal."""

from dataclasses import dataclass, replace

import numpy as np

from dsp.cancel.canceller import ClassedBeat
from dsp.results import Array, Mask
from dsp.signals import ComplexArray, Leads

# A second's frame is complete this long after that second has ended.
LAG_S = 2


@dataclass(frozen=True, slots=True)
class Frame:
    """Everything here covers the signal time from `second` to `second + 1`.

    Attributes:
        beats: The beats within it.
        ecg: The conditioned ECG, at 200 Hz.
        fwaves: The analytic f-wave signal of every lead, shaped (50, leads).
        usable: Which of those samples count.
        focus: The analysed lead, then the other leads whose beats were fitted one by one.
        peak_hz: Where the analysed lead's running spectrum peaks; None if no peak stands clear.
        frequency_hz: The harmonic fit's trend on the analysed lead; NaN where it is not usable.
        signal_energy: The sum of the squared analytic signal over the trend's samples.
        error_energy: The same sum for what the harmonic model leaves over.
    """

    second: int
    beats: tuple[ClassedBeat, ...]
    ecg: Leads
    fwaves: ComplexArray
    usable: Mask
    focus: tuple[int, ...]
    peak_hz: float | None
    frequency_hz: Array
    signal_energy: float
    error_energy: float

    @property
    def lead(self) -> int:
        """The position of the analysed lead."""
        return self.focus[0]

    @property
    def ecg_usable(self) -> bool:
        """Whether some lead was usable throughout, so that no beat can be missing."""
        return bool(self.ecg.usable.any(axis=1).all())

    def without_fwaves(self) -> "Frame":
        """The same second outside AF, where what is left of the ECG is not f-waves."""
        return replace(
            self,
            usable=np.zeros_like(self.usable),
            frequency_hz=np.full_like(self.frequency_hz, np.nan),
            signal_energy=0.0,
            error_energy=0.0,
        )
