"""One second of signal, with its beats and f-waves aligned in time."""

from msgspec import Struct

from dsp.core.signals import Array, Leads
from dsp.core.withheld import Withheld
from dsp.fwaves.tracker import AtrialActivity
from dsp.qrst.canceller import ClassedBeat


class Frame(Struct, frozen=True):
    """Everything here covers the signal time from `second` to `second + 1`.

    Attributes:
        slope_ranges: Of those beats, at the source's rate, shaped (beats, leads).
        ecg: The conditioned ECG, at 200 Hz.
        sensor: The measured respiration, at 5 Hz; NaN where there is none.
        in_hum: Why the analysed lead's f-waves cannot be told from mains hum, if they cannot.
    """

    second: int
    beats: tuple[ClassedBeat, ...]
    slope_ranges: Array
    ecg: Leads
    atrial: AtrialActivity
    sensor: Array
    in_hum: Withheld | None = None

    @property
    def ecg_usable(self) -> bool:
        """Whether some lead was usable throughout, so that no beat can be missing."""
        return bool(self.ecg.usable.all() or self.ecg.usable.any(axis=1).all())
