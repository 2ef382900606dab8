"""Assemble what the stages found into the `Step` that the Analyzer hands out."""

import math
from collections.abc import Sequence
from datetime import datetime, timedelta
from itertools import compress

import numpy as np
from msgspec.structs import replace

from dsp.atrial_analysis import AnalysedSecond
from dsp.core.signals import FWAVE_FS, SLOW_FS
from dsp.ecg.folded_hum import Harmonic, Hum
from dsp.protocol import Cue
from dsp.results import Event, Metrics, Step, Trace
from dsp.session.phases import Session

_RHYTHMS = {"af": "AF", "not_af": "not AF", "unknown": "rhythm unknown"}

# The wave is renewed every 5 s, and ends at its last beat.
_BREATHING_LAG_S = 8
_NO_FREQUENCY = np.full(FWAVE_FS, np.nan)


class ChangeDetector:
    """Remembers the last second's state, and words whatever differs in this one."""

    def __init__(self, names: Sequence[str], lead: int) -> None:
        self._names = names
        self._faults: Sequence[str | None] = [None] * len(names)
        self._lead = lead
        self._rhythm = _RHYTHMS["unknown"]
        self._mains_hz: int | None = None
        self._folded: set[Harmonic] = set()

    def push(
        self, metrics: Metrics, lead: int, faults: Sequence[str | None], hum: Hum
    ) -> list[Event]:
        """The events of the second that these metrics cover."""
        t, events = metrics.t, []
        rhythm = "flutter" if metrics.flutter_hz else _RHYTHMS[metrics.rhythm]
        if rhythm != self._rhythm:
            rate = f" at {metrics.flutter_hz:.2f} Hz" if metrics.flutter_hz else ""
            events.append(Event(t=t, kind="rhythm", text=rhythm + rate))
        changed: dict[str, list[str]] = {}
        for name, before, now in zip(self._names, self._faults, faults, strict=True):
            if now != before:
                changed.setdefault(now or "good again", []).append(name)
        texts = [self._say(names, state) for state, names in changed.items()]
        if lead != self._lead:
            texts.append(f"now analysing {self._names[lead]}")
        texts += self._say_hum(hum)
        self._rhythm, self._lead, self._faults = rhythm, lead, faults
        return events + [Event(t=t, kind="lead", text=text) for text in texts]

    def _say_hum(self, hum: Hum) -> list[str]:
        """Hum that has just appeared, and each folded harmonic the first time it is subtracted."""
        texts = []
        if hum.mains_hz and hum.mains_hz != self._mains_hz:
            texts.append(f"{hum.mains_hz} Hz mains hum found, and filtered out above 40 Hz")
        texts += [f"subtracting {each}" for each in hum.subtracted if each not in self._folded]
        self._mains_hz = hum.mains_hz
        self._folded.update(hum.subtracted)
        return texts

    def _say(self, names: list[str], state: str) -> str:
        if len(names) == 1:
            return f"{names[0]} is {state}"
        return f"{'all leads' if len(names) == len(self._names) else ', '.join(names)} are {state}"


class StepAssembler:
    """Collects `events`, and `gaps` as times and lengths in rows, until the next step."""

    def __init__(
        self, fs: float, leads: tuple[str, ...], session: Session, start_time: datetime | None
    ) -> None:
        self._start_time = start_time
        self._fs, self._leads, self._session = fs, leads, session
        self.events: list[Event] = []
        self.gaps: list[tuple[float, int]] = []

    def time_at(self, t: float) -> datetime | None:
        """The clock time of a signal time, if that of the first sample is known."""
        return self._start_time and self._start_time + timedelta(seconds=t)

    def add_marks(self, cues: list[Cue]) -> None:
        """Make an event of each mark among the cues."""
        self.events += [Event(t=c.t, kind="mark", text=c.text) for c in cues if c.kind == "mark"]

    def step(self, metrics: Metrics | None, seconds: list[AnalysedSecond], end_s: float) -> Step:
        """The step of one second, or of the padding that ends a stream, cut off at `end_s`."""
        found, first = seconds[-1], max(0, seconds[0].frame.second)
        rows = math.ceil(end_s * FWAVE_FS) - first * FWAVE_FS
        atrial = [each.frame.atrial for each in seconds if each.frame.second >= 0]
        in_af = found.taken_as_af
        every_lead = [np.where(a.usable, a.fwaves.real, np.nan) for a in atrial]
        fwave_uv = [leads[:, a.lead] for leads, a in zip(every_lead, atrial, strict=True)]
        frequency_hz = [a.frequency_hz if in_af and a.peak_hz else _NO_FREQUENCY for a in atrial]
        breathing, second = self._session.analysis.breathing, first - _BREATHING_LAG_S
        signal = np.full(SLOW_FS * (metrics is not None and second >= 0), np.nan)
        if breathing.wave is not None and len(signal):
            signal = breathing.wave.standardised_second(second)
        events = (*self._gap_events(), *self.events)
        self.gaps, self.events = [], []
        has_fwaves = found.frame.atrial.has_fwaves & [in_af and not each for each in found.faults]
        cues, self._session.own_cues = tuple(self._session.own_cues), []
        return Step(
            metrics=metrics,
            beats=tuple(beat for each in seconds for beat in each.beats if beat.time_s < end_s),
            events=tuple(replace(each, time=self.time_at(each.t)) for each in events),
            fwave_uv=Trace(first * FWAVE_FS, FWAVE_FS, np.array(fwave_uv, float).ravel()[:rows]),
            frequency_hz=Trace(first * FWAVE_FS, FWAVE_FS, np.array(frequency_hz).ravel()[:rows]),
            breathing=Trace(max(0, second) * SLOW_FS, SLOW_FS, signal),
            breathing_spectrum=breathing.spectrum,
            lead_faults=dict(zip(self._leads, found.faults, strict=True)),
            position=self._session.position,
            finished_phases=self._session.finished,
            lead_fwaves_uv=np.array(every_lead, float).reshape(-1, len(self._leads))[:rows],
            leads_with_fwaves=tuple(compress(self._leads, has_fwaves)),
            forecasts=self._session.forecasts(int(end_s)),
            cues=cues,
            settled_breathing=self._session.breathing_log.take(),
        )

    def _gap_events(self) -> list[Event]:
        """One event for all the gaps that began in this second."""
        if not self.gaps:
            return []
        rows = sum(rows for _, rows in self.gaps)
        text = f"{rows} samples ({rows / self._fs:.3g} s) are missing"
        text += f", in {len(self.gaps)} gaps" if len(self.gaps) > 1 else ""
        return [Event(t=self.gaps[0][0], kind="gap", text=text)]
