"""Cut a stream into the phases of a protocol, and give each its own analysis."""

import math
from collections import deque

from msgspec import Struct
from msgspec.structs import replace

from dsp.breathing.pacer import Pacer, pacer_during
from dsp.core.deferred import DeferredWork
from dsp.core.withheld import Value, Values, Withheld
from dsp.ecg.channels import Montage
from dsp.frame import Frame
from dsp.modulation.estimate import RECENT_S
from dsp.protocol import Cue, Position, Protocol
from dsp.results import Event, Forecast, PhaseSummary, Rhythm
from dsp.rhythm.heart_rate import HeartRate
from dsp.session.forecast import forecast
from dsp.session.phase_analysis import PhaseAnalysis
from dsp.session.settled_breathing import BreathingLog
from dsp.session.withholding import to_fields
from dsp.settings import Settings

WHOLE, BEFORE, OUTSIDE = "recording", "not started", "no phase"


class _Stretch(Struct):
    position: Position
    pacer: Pacer | None
    analysis: PhaseAnalysis
    end_s: int | None = None
    abandoned: bool = False
    inherited_caution: str | None = None
    is_precise: bool = False


def _has_reached_floor(stretch: _Stretch) -> bool:
    """A floor counts only if the phase, ending now, would give it."""
    phase, precision = stretch.position.phase, stretch.analysis.precision
    if not (phase and phase.until_floor_hz and precision and stretch.position.awaits_floor):
        return False
    return precision.suffices_for(phase.until_floor_hz) and not isinstance(
        stretch.analysis.overall()["modulation_floor_hz"], Withheld
    )


class Session:
    """Frames lag the signal, so a phase that has ended stays open until its last frame is in.

    Attributes:
        finished: The results of the phases that are over.
        own_cues: The `floor` cues that it has given itself, for the caller to take away.
        pacer_runs: The `pacer` cues, for the caller to add to.
        breathing_log: The breathing that each phase has used, for the caller to take from.
    """

    def __init__(
        self, montage: Montage, settings: Settings, protocol: Protocol | None, *, cued_floors: bool
    ) -> None:
        self._cued_floors = cued_floors
        self.own_cues: list[Cue] = []
        self.pacer_runs: list[Cue] = []
        self.deferred = DeferredWork()
        self.breathing_log = BreathingLog(settings.resp_window_s)
        self._analysed_s = 0
        self._montage, self._settings, self._protocol = montage, settings, protocol
        first = Position(None, 0, protocol.phases[0] if protocol else None)
        self._open = deque([self._stretch(first)])
        self._heart_rate = HeartRate()  # the live one, which no change of phase interrupts
        self._has_phases = False
        self._age_s = 0
        self._timer_tries: dict[str, int] = {}  # when the timer last started each phase
        self.finished: tuple[PhaseSummary, ...] = ()

    @property
    def position(self) -> Position:
        """Where the newest signal lies in the protocol."""
        return self._open[-1].position

    @property
    def analysis(self) -> PhaseAnalysis:
        """The analysis of the newest phase."""
        return self._open[-1].analysis

    @property
    def name(self) -> str:
        """What to call the newest phase, or the stretch outside any."""
        if self.position.phase:
            return self.position.phase.name
        return OUTSIDE if self._has_phases else BEFORE if self._protocol else WHOLE

    def reach(self, now_s: int, cues: list[Cue]) -> list[Event]:
        """Signal time is at a whole second: follow its cues, and end a phase whose time is up."""
        before = self.position
        position = before.reach(now_s, cues, self._protocol)
        if position == before and position.awaits_floor and self._open[-1].is_precise:
            self.own_cues.append(Cue(now_s, "floor"))
            position = position.after(self.own_cues[-1], self._protocol, now_s)
        if (position.phase, position.start_s) == (before.phase, before.start_s):
            self._open[-1].position = position
            return []
        caution = self.live().get("modulation_caution")
        abandoned = before.is_abandoned_by(cues, now_s)
        self._open[-1].end_s, self._open[-1].abandoned = now_s, abandoned
        if before.phase and before.timed_out and before.start_s < now_s:
            self._timer_tries[before.phase.name] = before.start_s
        if position.phase and any(cue.kind == "phase" for cue in cues):
            self._abandon_timer_try(position.phase.name)
        if before.start_s == now_s:
            self._open.pop()
        self._open.append(self._stretch(position))
        self._open[-1].inherited_caution = caution if isinstance(caution, str) else None
        self._has_phases, self._age_s = True, 0
        ended = f"{before.phase.name} ended" if before.phase else "no phase"
        text = f"{position.phase.name} started{' again' * abandoned}" if position.phase else ended
        return [Event(t=now_s, kind="phase", text=text)]

    def _abandon_timer_try(self, name: str) -> None:
        """A marker says that the phase starts now, so it did not start when the timer guessed."""
        start_s = self._timer_tries.pop(name, None)
        for stretch in self._open:
            stretch.abandoned |= stretch.position.start_s == start_s
        self.finished = tuple(
            replace(each, abandoned=True, compared=False)
            if (each.name, each.start_s) == (name, start_s)
            else each
            for each in self.finished
        )

    def push(self, frame: Frame, rhythm: Rhythm, flutter_hz: Value) -> None:
        """Give the next frame to the phase that it lies in."""
        self._heart_rate.push(frame)
        self._age_s += 1
        oldest = self._open[0]
        oldest.analysis.push(frame, rhythm, flutter_hz)
        oldest.is_precise = not self._cued_floors and _has_reached_floor(oldest)
        self._analysed_s = frame.second + 1
        self._log_breathing(oldest)
        if oldest.end_s == self._analysed_s:
            self._finish(self._open.popleft())
            if oldest.position.phase:
                self.finished += (self._summary(oldest, oldest.end_s),)

    def live(self) -> Values:
        """The measures over their live windows."""
        values = {"heart_rate_bpm": self._heart_rate.live(), **self.analysis.live()}
        # A new phase cannot yet tell, and its silence must not pass for a cure.
        if (inherited := self._open[-1].inherited_caution) and self._age_s < RECENT_S:
            values.setdefault("modulation_caution", inherited)
        return values

    def forecasts(self, now_s: int) -> tuple[Forecast, ...]:
        """For a phase that awaits its floor, or outside a phase, for those that are to come."""
        position, precision = self.position, self.analysis.precision
        if precision and position.phase and position.awaits_floor:
            found = [
                forecast(position.phase, precision, now_s - position.start_s - precision.span_s)
            ]
        elif precision and self._protocol and position.upcoming and not position.phase:
            ahead = self._protocol.phases[self._protocol.phases.index(position.upcoming) :]
            found = [forecast(phase, precision) for phase in ahead]
        else:
            return ()
        return tuple(filter(None, found))

    def finish(self) -> None:
        """No more frames will come."""
        for stretch in self._open:
            self._finish(stretch)

    def _finish(self, stretch: _Stretch) -> None:
        stretch.analysis.finish()
        self._log_breathing(stretch, is_over=True)

    def _log_breathing(self, stretch: _Stretch, *, is_over: bool = False) -> None:
        wave = stretch.analysis.breathing.wave
        self.breathing_log.settle(self._analysed_s, wave, stretch.pacer, is_over=is_over)

    def summary(self, now_s: float) -> tuple[PhaseSummary, ...]:
        """Every phase so far. A stream in which none has begun is one phase."""
        self.deferred.run()
        begun = [
            each for each in self._open if each.position.phase and each.position.start_s < now_s
        ]
        if not begun and not self.finished:
            begun = [self._open[0]]
        return self.finished + tuple(self._summary(each, each.end_s or now_s) for each in begun)

    def _stretch(self, position: Position) -> _Stretch:
        pacer = pacer_during(position, self.pacer_runs, self._protocol)
        analysis = PhaseAnalysis(self._montage, self._settings, position, pacer, self.deferred)
        return _Stretch(position, pacer, analysis)

    def _summary(self, stretch: _Stretch, end_s: float) -> PhaseSummary:
        analysis, phase = stretch.analysis, stretch.position.phase
        spectrum, fields = analysis.modulation_spectrum, to_fields(analysis.overall())
        wanted_hz = phase.until_floor_hz if phase else None
        planned_s = (phase.duration_s if phase else None) or (math.inf if wanted_hz else 0)
        stopped = stretch.position.floor_reached_s is not None
        reached = stopped or fields.get("modulation_floor_hz", math.inf) <= (wanted_hz or 0)
        sufficed = stopped or (reached and stretch.position.until_s is not None)
        return PhaseSummary(
            name=phase.name if phase else WHOLE,
            start_s=float(stretch.position.start_s),
            end_s=float(end_s),
            compared=(phase.compared if phase else True) and not stretch.abandoned,
            cut_short=end_s - stretch.position.start_s < planned_s and not sufficed,
            until_floor_hz=wanted_hz,
            floor_reached=reached if wanted_hz else None,
            abandoned=stretch.abandoned,
            pacer_hz=stretch.pacer.rate_hz if stretch.pacer else None,
            seconds=analysis.seconds,
            spectrum_hz=spectrum.frequency_hz.tolist() if spectrum else [],
            spectrum_hz2_per_hz=[float(f"{x:.3g}") for x in spectrum.power] if spectrum else [],
            rhythm=analysis.rhythm,
            **analysis.over_a_breath(),
            **fields,
        )
