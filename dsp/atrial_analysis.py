"""Chain the stages that no change of phase restarts: beats, f-waves and rhythm."""

from collections import deque

import numpy as np
from msgspec import Struct

from dsp.breathing.sensor import five_a_second
from dsp.core.deferred import DeferredWork
from dsp.core.signals import ECG_FS, FWAVE_FS, LAG_S, SLOW_FS, Array, Leads, Samples
from dsp.core.withheld import Cause, Value, Withheld
from dsp.ecg import condition
from dsp.ecg.beat_detection import BeatDetector
from dsp.ecg.channels import Montage
from dsp.ecg.folded_hum import Hum
from dsp.ecg.qrs_slopes import QrsSlopes
from dsp.frame import Frame
from dsp.fwaves.tracker import AtrialActivity, FwaveTracker
from dsp.qrst.canceller import Canceller, ClassedBeat
from dsp.results import Beat
from dsp.rhythm.classifier import RhythmClassifier, RhythmDecision
from dsp.rhythm.flutter import IN_FLUTTER, NO_FLUTTER, FlutterDetector
from dsp.settings import Settings

_NO_SENSOR = np.full(SLOW_FS, np.nan)
_FLUTTER = RhythmDecision("not_af", IN_FLUTTER)


class AnalysedSecond(Struct, frozen=True):
    """What is known as one second ends.

    Attributes:
        beats: Those just found.
        frame: The second of `LAG_S` before.
        taken_as_af: Whether f-waves are measured: in AF, or always if the operator vouches for it.
        without_fwaves: Why they are not measured all the same, if the lead shows none.
        faults: What is wrong with each lead just now, or None.
        is_blind: Whether no lead can even show the beats.
    """

    beats: list[Beat]
    frame: Frame
    verdict: RhythmDecision
    flutter_hz: Value
    taken_as_af: bool
    without_fwaves: Withheld | None
    faults: list[str | None]
    is_blind: bool
    hum: Hum


class AtrialAnalysis:
    """Finds and subtracts the beats, tracks the f-waves and classifies the rhythm."""

    def __init__(self, fs: float, montage: Montage, settings: Settings) -> None:
        self.deferred = DeferredWork()
        leads, self._montage = len(montage.names), montage
        self._conditioner = condition.Conditioner(fs, leads)
        self._detector = BeatDetector(leads)
        self._slopes = QrsSlopes(fs, leads)
        self._canceller = Canceller(leads, settings, self.deferred)
        pinned = None if settings.lead is None else montage.find(settings.lead)
        self._tracker = FwaveTracker(montage.names, pinned, settings)
        self.lead_choice = self._tracker.choice
        self._classifier = RhythmClassifier(leads)
        self._verdict = RhythmDecision(
            "unknown", Withheld(Cause.RHYTHM_UNKNOWN, "rhythm not yet known")
        )
        self._flutter = FlutterDetector()
        self._flutter_hz: Value = NO_FLUTTER
        self._known_af = settings.known_af

        self._second = -LAG_S
        self._beats: deque[ClassedBeat] = deque()
        no_ecg = Leads(0, np.zeros((ECG_FS, leads)), np.zeros((ECG_FS, leads), bool))
        self._ecg = deque([no_ecg] * LAG_S, maxlen=LAG_S + 1)
        self._sensor: dict[int, Array] = {}  # by second, until its frame is made

    def add_sensor(self, second: int, values: Samples) -> None:
        """Take a second of the breathing sensor, at any time before its frame is made."""
        if second >= self._second:
            self._sensor[second] = five_a_second(values)

    def push(self, hop: Samples, *, is_padding: bool = False) -> AnalysedSecond:
        """Take one second of every channel. What pads the end says nothing about the rhythm."""
        tracker, in_af = self._tracker, self._taken_as_af
        second = self._conditioner.push(hop.take(self._montage.ecg_columns, axis=1))
        self._ecg.append(second.ecg)
        if (column := self._montage.respiration_column) is not None:
            self.add_sensor(self._second + LAG_S, hop[:, column])
        self._slopes.push(second.native)
        detected = self._detector.push(second.ecg, second.spikes)
        cancelled = self._canceller.push(second.ecg, detected, second.spikes, tracker.lead_quality)
        self._beats.extend(cancelled.finished)
        beats_s = [beat.time_s for beat in cancelled.finished]
        atrial = tracker.push(cancelled.residual, second.faults, beats_s, in_af=in_af)
        frame = self._frame(atrial, second.hum.spoiling(atrial.lead))
        if frame.second >= 0 and not is_padding:
            self._classify(frame)
        beats = [beat for beat in cancelled.detected if beat.time_s >= 0]
        return AnalysedSecond(
            beats=beats,
            frame=frame,
            verdict=self._verdict,
            flutter_hz=self._flutter_hz,
            taken_as_af=self._taken_as_af,
            without_fwaves=tracker.without_fwaves,
            faults=tracker.faults,
            is_blind=all(second.faults),
            hum=second.hum,
        )

    def _classify(self, frame: Frame) -> None:
        """Flutter can pass for AF or for sinus rhythm, so its own test has the last word."""
        self._verdict, self._flutter_hz = self._classifier.push(frame), self._flutter.push(frame)
        if not isinstance(self._flutter_hz, Withheld):
            self._verdict = _FLUTTER
        elif self._verdict.rhythm == "unknown" and self._verdict.withheld:
            self._flutter_hz = self._verdict.withheld

    @property
    def _taken_as_af(self) -> bool:
        return self._known_af or self._verdict.rhythm == "af"

    def _frame(self, atrial: AtrialActivity, in_hum: Withheld | None) -> Frame:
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
        sensor = self._sensor.pop(second, _NO_SENSOR)
        return Frame(second, tuple(beats), slope_ranges, ecg, atrial, sensor, in_hum)
