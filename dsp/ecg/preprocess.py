"""Chain the stages that need nothing but the samples."""

import numpy as np
from msgspec import Struct

from dsp.breathing.sensor import five_a_second
from dsp.core.signals import SLOW_FS, Leads, Samples
from dsp.ecg.beat_detection import BeatDetector
from dsp.ecg.channels import Montage
from dsp.ecg.condition import Conditioner
from dsp.ecg.pacemaker_spikes import NativeRateEcg
from dsp.results import Array

NO_SENSOR = np.full(SLOW_FS, np.nan)


class Preprocessed(Struct, frozen=True):
    """What one second of samples shows. `Conditioner` describes the fields that it gives.

    Attributes:
        detected: The beats that this second settles, as sample numbers at 200 Hz.
        sensor: The measured respiration, at 5 Hz; NaN where there is none.
    """

    ecg: Leads
    native: NativeRateEcg
    faults: list[str | None]
    spikes: list[int]
    mains_hz: int | None
    detected: list[int]
    sensor: Array


class Preprocessor:
    """Conditions the ECG and finds its beats."""

    def __init__(self, fs: float, montage: Montage) -> None:
        columns = list(montage.ecg_columns)
        adjacent = columns == list(range(columns[0], columns[-1] + 1))
        self._columns = slice(columns[0], columns[-1] + 1) if adjacent else columns  # saves a copy
        self._sensor_column = montage.respiration_column
        self._conditioner = Conditioner(fs, len(columns))
        self._detector = BeatDetector(len(columns))

    def push(self, hop: Samples) -> Preprocessed:
        """Take one second of every channel."""
        conditioner, column = self._conditioner, self._sensor_column
        ecg = conditioner.push(hop[:, self._columns])
        return Preprocessed(
            ecg,
            conditioner.native,
            conditioner.faults,
            conditioner.spikes,
            conditioner.mains_hz,
            self._detector.push(ecg),
            NO_SENSOR if column is None else five_a_second(hop[:, column].astype(np.float64)),
        )
