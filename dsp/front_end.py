"""Chain the stages that run from the first sample to the last, whatever the protocol does."""

from collections import deque

import numpy as np

from dsp.atrial.tracker import Atrial, FwaveTracker
from dsp.breathing.native_slopes import NativeSlopes
from dsp.breathing.sensor import five_a_second
from dsp.cancel.canceller import Canceller, ClassedBeat
from dsp.channels import Montage
from dsp.ecg import condition
from dsp.ecg.condition import Conditioner
from dsp.ecg.detect import BeatDetector
from dsp.frame import LAG_S, Frame
from dsp.results import Array, Beat
from dsp.settings import Settings
from dsp.signals import ECG_FS, FWAVE_FS, SLOW_FS, Leads


class FrontEnd:
    """Turns each second of raw ECG into its newest beats and the frame of `LAG_S` before."""

    def __init__(self, fs: float, montage: Montage, settings: Settings) -> None:
        leads = len(montage.names)
        self._columns, self._sensor_column = list(montage.ecg_columns), montage.respiration_column
        self._conditioner = Conditioner(fs, leads)
        self._slopes = NativeSlopes(fs, leads)
        self._detector = BeatDetector(leads)
        self._canceller = Canceller(leads, settings)
        pinned = None if settings.lead is None else montage.find(settings.lead)
        self._tracker = FwaveTracker(montage.names, pinned, settings)

        self._second = -LAG_S
        self._beats: deque[ClassedBeat] = deque()
        no_ecg = Leads(0, np.zeros((ECG_FS, leads)), np.zeros((ECG_FS, leads), bool))
        self._ecg = deque([no_ecg] * LAG_S, maxlen=LAG_S + 1)
        self._sensor = deque([np.full(SLOW_FS, np.nan)] * LAG_S, maxlen=LAG_S + 1)

    @property
    def lead(self) -> int:
        """The position of the analysed lead."""
        return self._tracker.choice.lead

    @property
    def faults(self) -> list[str | None]:
        """What is wrong with each lead just now, or None."""
        return self._tracker.faults

    @property
    def mains_hz(self) -> int | None:
        """The frequency of the mains hum, while there is some."""
        return self._conditioner.mains_hz

    @property
    def is_blind(self) -> bool:
        """Whether no lead can even show the beats."""
        return all(self._conditioner.faults)

    def pin_lead(self, lead: int | None) -> None:
        """Analyse this lead whatever happens, or with None choose again."""
        self._tracker.choice.pin(lead)

    def catch_up(self) -> None:
        """Do the work that the last second left for later."""
        self._canceller.catch_up()

    def push(self, hop: Array, *, in_af: bool = True) -> tuple[list[Beat], Frame]:
        """Take one second of every channel. Leads compete on their f-waves only `in_af`."""
        conditioner, tracker = self._conditioner, self._tracker
        ecg = conditioner.push(hop[:, self._columns])
        self._ecg.append(ecg)
        self._slopes.push(conditioner.native)
        if self._sensor_column is not None:
            self._sensor.append(five_a_second(hop[:, self._sensor_column]))
        detected = self._detector.push(ecg)
        cancelled = self._canceller.push(ecg, detected, conditioner.spikes, tracker.guidance)
        self._beats.extend(cancelled.finished)
        atrial = tracker.push(cancelled.residual, conditioner.faults, in_af=in_af)
        return cancelled.detected, self._frame(atrial)

    def _frame(self, atrial: Atrial) -> Frame:
        second, self._second = self._second, self._second + 1
        assert atrial.start == second * FWAVE_FS, "the stages' delays must add up to LAG_S"
        beats = []
        while self._beats and self._beats[0].time_s < second + 1:
            beats.append(self._beats.popleft())
        older, newer, cut = self._ecg[0], self._ecg[1], condition.DELAY
        ecg = Leads(
            second * ECG_FS,
            np.concatenate([older.values[cut:], newer.values[:cut]]),
            np.concatenate([older.usable[cut:], newer.usable[:cut]]),
        )
        slope_ranges = self._slopes.ranges([beat.time_s for beat in beats])
        return Frame(second, tuple(beats), slope_ranges, ecg, atrial, self._sensor[0])
