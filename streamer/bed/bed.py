"""One patient's stream, cut into runs and analysed. The same for live input and for files."""

import logging
import math
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import msgspec
import numpy as np

from dsp import Analyzer, Array, Cue, Event, InputError, Protocol, Settings, Step
from dsp.ecg.channels import NO_SENSOR, lead_columns
from streamer.bed.continuity import MAX_AWAY_S, Continuity, Numbering
from streamer.bed.live_belt import LiveBelt
from streamer.belt.choice import with_belt
from streamer.contracts import (
    LEFT,
    BedItem,
    Block,
    Dropped,
    Link,
    Note,
    RecordingState,
    RunEnded,
    RunStarted,
    SourceItem,
    StreamInfo,
)
from streamer.limits import MAX_GAP_S
from streamer.markers import MAX_MARKER_AGE_S, Marker, marker_cue
from streamer.units import UnitInference, inference_notice, size_advice

log = logging.getLogger(__name__)
link_log = log.getChild("link")  # apart, so that a display of the link's state can silence it

_MAX_EARLY_CUES = 1000
_MAX_EARLY_NOTES = 10


class _Run:
    """One Analyzer, and where the source's counter stands."""

    def __init__(
        self, analyzer: Analyzer, info: StreamInfo, first: Block, lead: str | None
    ) -> None:
        self.analyzer = analyzer
        self.info, self.fs = info, info.fs
        self.numbering: Numbering | None = Numbering(
            first, 0, info.fs, info.fs
        )  # None in a restart
        self.continuity = Continuity(info)
        self.rows = 0
        leads = lead_columns(info.channels, lead, info.types)
        columns = tuple(column for column in leads if column in info.unitless) or leads
        self.inference = UnitInference(info.fs, len(info.channels), columns)
        self._size_told = False

    @property
    def seconds(self) -> float:
        return self.rows / self.fs

    def link_event(self, text: str) -> Event:
        start = self.info.start_time
        time = start and start + timedelta(seconds=self.seconds)
        return Event(t=self.seconds, kind="link", text=text, time=time)

    def watched(self, steps: Iterable[Step]) -> Iterator[Step | Cue]:
        for step in steps:
            self.continuity.see_step(step)
            yield from step.cues
            yield step
        if not self._size_told and (size_uv := self.analyzer.impossible_size_uv):
            self._size_told = True
            log.warning(
                "%s", size_advice(size_uv, is_recorded_session=self.info.is_recorded_session)
            )


class Bed:
    """Turns what a source gives into what sinks take.

    Args:
        patient: Whose session it is.
        resp: The channel that holds the breathing, or "none", unless the source has chosen.
        start_s: Start the protocol at this time of each run. None leaves that to a cue.
        cues: Those of the first run that are known beforehand.
        cued_floors: As for the Analyzer.
        live: Date each run by the arrival of its first sample, unless the source dates it.
        strict: Raise InputError if the first run cannot start, rather than say so and wait.
        duration_s: Be `done` after this much signal, gaps included, over all runs.
        piece_s: Analyse this much of a large block at a time. Between pieces, a caller can attend
            to other work.

    Attributes:
        behind_s: How much signal has arrived and is not yet analysed.
        recording: For the recorder to keep up to date, so that displays can show it.
        belt: To be set before the first sample, if the belt is a stream of its own.
    """

    def __init__(
        self,
        name: str,
        settings: Settings,
        *,
        patient: str | None = None,
        protocol: Protocol | None = None,
        resp: str | None = None,
        start_s: float | None = None,
        cues: Iterable[Cue] = (),
        cued_floors: bool = False,
        live: bool = False,
        strict: bool = True,
        duration_s: float = math.inf,
        piece_s: int = 1,
    ) -> None:
        self.name, self.patient = name, patient
        self.behind_s = 0.0
        self.recording: RecordingState | None = None
        self.belt: LiveBelt | None = None
        self.losses: Counter[str] = Counter()
        self.has_run = self.done = False
        self._settings, self._resp = settings, resp
        self.protocol = protocol
        self._piece_s = piece_s
        self._start_s, self._cued_floors = start_s, cued_floors
        self._early: list[Cue] = list(cues)  # from before the first sample
        self._taken: deque[Cue] = deque()  # by the Analyzer, and not yet handed to the sinks
        self._notes: deque[str] = deque(maxlen=_MAX_EARLY_NOTES)
        self._live, self._strict = live, strict
        self._refused = False
        self._left_s = duration_s
        self._info: StreamInfo | None = None
        self._run: _Run | None = None
        self._link: Link | None = None
        self._why_afresh = ""

    def take(self, item: SourceItem) -> Iterator[BedItem]:
        """Work through one item, lazily."""
        match item:
            case StreamInfo():
                yield from self._meet_restart(item)
                self._info, self._refused = item, False
            case Block() if len(item.samples) and not self.done:
                yield from self._take_block(item)
            case Link() if not (item.online and self._refused):
                yield from self._set_link(item)
            case Dropped():
                self.losses[item.what] += item.count
            case Note():
                self._note(item.text)
            case Cue():
                self._take_cue(item)
        while self.belt and self.belt.notes:
            self._note(self.belt.notes.popleft())
        while self._run and self._notes:
            yield self._run.link_event(self._notes.popleft())
        yield from self._hand_on_cues()

    def cue(self, kind: str, text: str = "") -> None:
        """Take the operator's cue, at the newest sample. Safe while `take` is under way."""
        now_s = self._run.seconds if self._run else 0.0
        self._take_cue(msgspec.convert({"t": now_s, "kind": kind, "text": text}, Cue))

    def marker(self, text: str, clock_s: float | None, duration_s: float | None = None) -> None:
        """Take a live marker: at its timestamp if the samples share its clock, and else for now."""
        run = self._run
        t = run.seconds if run else 0.0
        if run and run.continuity.origin_s is not None and clock_s is not None:
            stamped_s = clock_s - run.continuity.origin_s
            # Beyond these bounds one of the two senders stamps by a clock of its own.
            t = stamped_s if -MAX_MARKER_AGE_S < stamped_s - t < MAX_GAP_S else t
        self._take_cue(marker_cue(Marker(t, text, duration_s), self.protocol))

    def finish(self) -> Iterator[BedItem]:
        """End the run, if there is one."""
        run, self._run = self._run, None
        if run:
            yield from self._hand_on_cues()
            self._left_s -= run.seconds
            yield from self._hand_over_belt(run, math.inf)
            yield run.analyzer.finish()
            yield RunEnded(run.analyzer.summary(), run.rows)

    def _note(self, text: str) -> None:
        link_log.warning("%s", text)
        self._notes.append(text)

    def _hand_over_belt(self, run: _Run, rows: float) -> Iterator[BedItem]:
        """What the Analyzer needs of a separate belt before it has taken this many rows."""
        for each in self.belt.due(rows, run.continuity.clock) if self.belt else ():
            run.analyzer.add_belt(each.second, each.values)
            yield each

    def _take_cue(self, cue: Cue) -> None:
        if self._run is None:
            if len(self._early) < _MAX_EARLY_CUES:
                self._early.append(cue)
            else:
                self.losses["cues refused"] += 1
            return
        try:
            self._taken.append(self._run.analyzer.cue(cue))
        except InputError as error:
            self.losses["cues refused"] += 1
            log.warning("passing over a cue: %s", error)

    def _hand_on_cues(self) -> Iterator[Cue]:
        while self._taken:
            yield self._taken.popleft()

    def _meet_restart(self, info: StreamInfo) -> Iterator[BedItem]:
        """End the run, unless the next block may show that it can go on."""
        if self._run is None:
            return
        self._run.numbering = None
        if obstacle := self._run.continuity.obstacle(info):
            yield from self._give_up_run(obstacle)

    def _resume(self, run: _Run, info: StreamInfo, first: Block) -> Iterator[BedItem]:
        away_s = run.continuity.away_s(run.seconds, first, info.fs)
        if away_s is None:
            yield from self._give_up_run("how long it was away is not known")
        elif away_s > MAX_AWAY_S:
            yield from self._give_up_run(f"it was away for {away_s:.0f} s, over {MAX_AWAY_S} s")
        else:
            run.numbering = Numbering(first, run.rows + round(away_s * run.fs), info.fs, run.fs)
            run.continuity.forget_clocks()
            text = f"the source has restarted; the run goes on after a gap of {away_s:.1f} s"
            log.warning("%s", text)
            yield run.link_event(text)

    def _give_up_run(self, why: str) -> Iterator[BedItem]:
        self._why_afresh = f" ({why})"
        return self.finish()

    def _take_block(self, block: Block) -> Iterator[BedItem]:
        if info := self._info:
            if self._run and self._run.numbering and not self._run.numbering.goes_on_with(block):
                yield from self._meet_restart(info)
            if self._run and not self._run.numbering:
                yield from self._resume(self._run, info, block)
            if self._run is None:
                yield from self._start(info, block)
        run = self._run
        if run is None or run.numbering is None:
            self.losses["samples refused"] += len(block.samples)
            return
        repeats, placed = run.numbering.place(block)
        if repeats:
            self.losses["samples repeated"] += repeats
        for each in placed:
            if not self.done:
                yield from self._analyse(run, each)

    def _analyse(self, run: _Run, block: Block) -> Iterator[BedItem]:
        run.continuity.see_block(block)
        origin_s, last_row = run.continuity.origin_s, np.ceil(self._left_s * run.fs)
        if block.index > run.rows:
            gap = int(min(block.index, last_row) - run.rows)
            self.losses["samples lost"] += gap
            yield from self._hand_over_belt(run, run.rows + gap)
            yield from run.watched(run.analyzer.skip(gap))
            run.rows += gap
        samples = block.samples[: int(min(len(block.samples), last_row - run.rows))]
        samples = self._in_microvolts(run, samples)
        stride = self._piece_s * math.ceil(run.fs)
        for start in range(0, len(samples), stride):
            yield from self._hand_on_cues()
            clock_s = None if origin_s is None else origin_s + run.seconds
            piece = Block(run.rows, samples[start : start + stride], clock_s)
            if self.belt:
                self.belt.await_rows(run.rows, run.rows + len(piece.samples))
                yield from self._hand_over_belt(run, run.rows + len(piece.samples))
            yield piece
            run.rows += len(piece.samples)
            self.behind_s = block.behind_s + max(0, len(samples) - start - stride) / run.fs
            yield from run.watched(run.analyzer.advance(piece.samples))
        self.done = bool(run.rows >= last_row)

    def _in_microvolts(self, run: _Run, samples: Array) -> Array:
        """Nothing waits for a missing unit: until the size shows it, samples pass as they are."""
        if self._info is None or not self._info.unitless:
            return samples
        if run.inference.unit is None:
            run.inference.watch(samples)
            if run.inference.unit and run.inference.rescales:
                text = f"{run.info.origin.name or 'the ECG'} {inference_notice(run.inference.unit)}"
                log.warning("%s", text)
                self._notes.append(text)
        return run.inference.in_microvolts(samples)

    def _start(self, info: StreamInfo, first: Block) -> Iterator[BedItem]:
        if self._live and info.start_time is None:
            age = timedelta(seconds=min(len(first.samples) / info.fs, MAX_GAP_S))
            info = replace(info, start_time=datetime.now(UTC) - age)
        try:
            info = self.belt.start_run(info) if self.belt else info
            info = with_belt(info, self._resp, self._settings.lead)
            analyzer = Analyzer(
                info.fs,
                info.channels,
                settings=self._settings,
                protocol=self.protocol,
                bed=self.name,
                start_time=info.start_time,
                types=info.types,
                resp=(info.belt and info.belt.channel) or NO_SENSOR,
                separate_belt=info.has_separate_belt,
                cued_floors=self._cued_floors,
            )
        except InputError as error:
            if self._strict and not self.has_run:
                raise
            self._info, self._refused = None, True  # one stray sender must not end a session
            yield from self._set_link(Link(False, str(error)))
            return
        self._run = _Run(analyzer, info, first, self._settings.lead)
        yield RunStarted(
            self.name, info, self._settings, analyzer.ecg_leads, self.protocol, self.patient
        )
        if self.protocol and self._start_s is not None:
            self._take_cue(Cue(self._start_s, "next"))
        early, self._early = self._early, []
        for cue in early:
            self._take_cue(cue)
        if self.has_run:
            why = self._why_afresh
            log.warning("the source has started afresh, so a new run begins at t = 0%s", why)
        self.has_run = True
        yield from self._set_link(Link(True))

    def _set_link(self, link: Link) -> Iterator[BedItem]:
        before, self._link = self._link, link
        if link == before:
            return
        yield link
        if link.online and before is None:
            return
        text = link.reason or "samples are arriving"
        if link.online:
            link_log.info("%s", text)
        else:
            link_log.warning("%s%s", text, "" if link == LEFT else " (still trying)")
        if self._run:
            yield self._run.link_event(text)
