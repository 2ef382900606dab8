"""Cut a stream into the phases of a protocol, and give each its own analysis."""

import math
from collections import deque

from msgspec import Struct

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
from dsp.session.withholding import to_fields
from dsp.settings import Settings

WHOLE, BEFORE, OUTSIDE = "recording", "not started", "no phase"


class _Stretch(Struct):
    position: Position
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
    """

    def __init__(
        self, montage: Montage, settings: Settings, protocol: Protocol | None, *, cued_floors: bool
    ) -> None:
        self._cued_floors = cued_floors
        self.own_cues: list[Cue] = []
        self.deferred = DeferredWork()
        self._montage, self._settings, self._protocol = montage, settings, protocol
        first = Position(None, 0, protocol.phases[0] if protocol else None)
        self._open = deque([self._stretch(first)])
        self._heart_rate = HeartRate()  # the live one, which no change of phase interrupts
        self._has_phases = False
        self._timed_out_s, self._age_s = -1, 0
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
        before = position = self.position
        # Like `next` below, a `repeat` at the very end of a phase means that phase.
        abandoned = bool(before.phase) and any(cue.kind == "repeat" for cue in cues[:1])
        if position.end_s == now_s and not abandoned:
            position = position.after(Cue(now_s, "next"), self._protocol, now_s)
            self._timed_out_s = now_s
        for cue in cues:
            # A key pressed just as the time ran out meant that change, and not one more.
            if cue.kind != "next" or self._timed_out_s != now_s:
                position = position.after(cue, self._protocol, now_s)
        if position == before and position.awaits_floor and self._open[-1].is_precise:
            self.own_cues.append(Cue(now_s, "floor"))
            position = position.after(self.own_cues[-1], self._protocol, now_s)
        if (position.phase, position.start_s) == (before.phase, before.start_s):
            self._open[-1].position = position
            return []
        caution = self.live().get("modulation_caution")
        self._open[-1].end_s, self._open[-1].abandoned = now_s, abandoned
        if before.start_s == now_s:
            self._open.pop()
        self._open.append(self._stretch(position))
        self._open[-1].inherited_caution = caution if isinstance(caution, str) else None
        self._has_phases, self._age_s = True, 0
        ended = f"{before.phase.name} ended" if before.phase else "no phase"
        text = f"{position.phase.name} started{' again' * abandoned}" if position.phase else ended
        return [Event(t=now_s, kind="phase", text=text)]

    def push(self, frame: Frame, rhythm: Rhythm, flutter_hz: Value) -> None:
        """Give the next frame to the phase that it lies in."""
        self._heart_rate.push(frame)
        self._age_s += 1
        oldest = self._open[0]
        oldest.analysis.push(frame, rhythm, flutter_hz)
        oldest.is_precise = not self._cued_floors and _has_reached_floor(oldest)
        if oldest.end_s == frame.second + 1:
            self._open.popleft().analysis.finish()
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
            stretch.analysis.finish()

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
        analysis = PhaseAnalysis(self._montage, self._settings, position, self.deferred)
        return _Stretch(position, analysis)

    def _summary(self, stretch: _Stretch, end_s: float) -> PhaseSummary:
        analysis, phase = stretch.analysis, stretch.position.phase
        spectrum, fields = analysis.modulation_spectrum, to_fields(analysis.overall())
        wanted_hz = phase.until_floor_hz if phase else None
        planned_end_s = stretch.position.end_s or (math.inf if wanted_hz else 0)
        stopped = stretch.position.floor_reached_s is not None
        reached = stopped or fields.get("modulation_floor_hz", math.inf) <= (wanted_hz or 0)
        return PhaseSummary(
            name=phase.name if phase else WHOLE,
            start_s=float(stretch.position.start_s),
            end_s=float(end_s),
            compared=(phase.compared if phase else True) and not stretch.abandoned,
            cut_short=end_s < planned_end_s and not stopped,
            until_floor_hz=wanted_hz,
            floor_reached=reached if wanted_hz else None,
            abandoned=stretch.abandoned,
            pacer_hz=phase.pacer_hz if phase else None,
            seconds=analysis.seconds,
            spectrum_hz=spectrum.frequency_hz.tolist() if spectrum else [],
            spectrum_hz2_per_hz=[float(f"{x:.3g}") for x in spectrum.power] if spectrum else [],
            rhythm=analysis.rhythm,
            **analysis.over_a_breath(),
            **fields,
        )
