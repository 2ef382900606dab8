"""Chain the stages that follow the beats, from the first sample to the last of any protocol."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from dsp.atrial.tracker import Atrial, FwaveTracker
from dsp.breathing.native_slopes import NativeSlopes
from dsp.cancel.canceller import Canceller, ClassedBeat
from dsp.core.signals import ECG_FS, FWAVE_FS, Leads
from dsp.ecg import condition
from dsp.ecg.channels import Montage
from dsp.ecg.preprocess import NO_SENSOR, Preprocessed
from dsp.frame import LAG_S, Frame
from dsp.results import Beat
from dsp.rhythm.judge import RhythmJudge, Verdict
from dsp.settings import Settings


@dataclass(frozen=True, slots=True)
class Findings:
    """What is known as one second ends.

    Attributes:
        beats: Those just found.
        frame: The second of `LAG_S` before.
        faults: What is wrong with each lead just now, or None.
        is_blind: Whether no lead can even show the beats.
    """

    beats: list[Beat]
    frame: Frame
    verdict: Verdict
    faults: list[str | None]
    is_blind: bool
    mains_hz: int | None


class FrontEnd:
    """Cancels the beats, tracks the f-waves and judges the rhythm. Each feeds back on the last."""

    def __init__(self, fs: float, montage: Montage, settings: Settings) -> None:
        leads = len(montage.names)
        self._slopes = NativeSlopes(fs, leads)
        self._canceller = Canceller(leads, settings)
        pinned = None if settings.lead is None else montage.find(settings.lead)
        self._tracker = FwaveTracker(montage.names, pinned, settings)
        self._judge = RhythmJudge(leads)
        self._verdict = Verdict("unknown", "rhythm not yet known")

        self._second = -LAG_S
        self._beats: deque[ClassedBeat] = deque()
        no_ecg = Leads(0, np.zeros((ECG_FS, leads)), np.zeros((ECG_FS, leads), bool))
        self._ecg = deque([no_ecg] * LAG_S, maxlen=LAG_S + 1)
        self._sensor = deque([NO_SENSOR] * LAG_S, maxlen=LAG_S + 1)

    @property
    def lead(self) -> int:
        """The position of the analysed lead."""
        return self._tracker.choice.lead

    def pin_lead(self, lead: int | None) -> None:
        """Analyse this lead whatever happens, or with None choose again."""
        self._tracker.choice.pin(lead)

    def catch_up(self) -> None:
        """Do the work that the last second left for later."""
        self._canceller.catch_up()

    def push(self, second: Preprocessed, *, is_padding: bool = False) -> Findings:
        """Take the next second. What pads the end says nothing about the rhythm."""
        tracker, in_af = self._tracker, self._verdict.rhythm == "af"
        self._ecg.append(second.ecg)
        self._sensor.append(second.sensor)
        self._slopes.push(second.native)
        cancelled = self._canceller.push(
            second.ecg, second.detected, second.spikes, tracker.guidance
        )
        self._beats.extend(cancelled.finished)
        frame = self._frame(tracker.push(cancelled.residual, second.faults, in_af=in_af))
        if frame.second >= 0 and not is_padding:
            self._verdict = self._judge.push(frame)
        beats = [beat for beat in cancelled.detected if beat.time_s >= 0]
        is_blind = all(second.faults)
        return Findings(beats, frame, self._verdict, tracker.faults, is_blind, second.mains_hz)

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
