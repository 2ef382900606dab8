"""A belt that is a live stream of its own, beside a bed's ECG.

No ECG sample waits for the belt. The Analyzer needs a second of breathing only `LAG_S` after that
second has ended, so the belt is read then, at the times of the ECG's rows. What has not come by
that time is missing for good, in the analysis and in the recording alike.
"""

import logging
from collections import Counter, deque
from collections.abc import Iterator
from contextlib import aclosing
from dataclasses import replace

import numpy as np

from dsp import Array
from dsp.core.seconds import first_row
from dsp.core.signals import LAG_S
from streamer.bed.continuity import Numbering
from streamer.bed.stream_clock import StreamClock
from streamer.belt.aligner import BeltAligner
from streamer.belt.choice import Sender, with_belt_stream
from streamer.contracts import (
    BeltSecond,
    BeltState,
    Block,
    Dropped,
    Link,
    Note,
    Source,
    SourceItem,
    StreamInfo,
)

log = logging.getLogger(__name__)

_PER_TENTH = "each 0.1 s moves the lag by 4.5° at 8 s a breath"
BY_STAMPS = (
    "aligned by LSL's clock offsets; any delay before the belt or the ECG stamps its samples "
    f"is unknown, and {_PER_TENTH}"
)
BY_ARRIVAL = (
    "aligned by arrival; how much longer the belt's samples travel than the ECG's "
    f"is unknown, and {_PER_TENTH}"
)
_OTHER_CLOCK_S = 60.0  # stamps and arrivals that differ by more are not explained by a delay
_LOST_AFTER_S, _BACK_AFTER_S = 4, 2
_MAX_UNREAD = 256
_MAX_NOTES = 10


class LiveBelt:
    """Follows the belt's source, and gives its values for the rows that the bed has analysed.

    Args:
        name: The belt's address.
        shares_clock: Whether both it and the ECG come over LSL.

    Attributes:
        notes: What the user should hear, for the bed to take away.
    """

    def __init__(self, name: str, source: Source, *, shares_clock: bool = False) -> None:
        self.notes: deque[str] = deque(maxlen=_MAX_NOTES)
        self._name, self._source, self._shares_clock = name, source, shares_clock
        self._info: StreamInfo | None = None
        self._column: int | None = None
        self._stream: _Stream | None = None
        self._link = Link(False, f"nothing has come from {name}")
        self._is_lost = False
        self._against_s = 0  # seconds in a row that speak against `_is_lost`
        self._fs, self._second = 0.0, 0
        self._spans: deque[tuple[int, int]] = deque()  # of ECG rows that await the belt

    @property
    def state(self) -> BeltState:
        """For the displays."""
        if not self._is_lost:
            return BeltState(None)
        if self._info and self._column is None:
            channels = ", ".join(self._info.channels)
            return BeltState(f"no channel of {self._name} holds breathing ({channels})")
        late = f"the samples of {self._name} are missing, or over {LAG_S} s late"
        return BeltState(self._link.reason or late)

    async def follow(self, losses: Counter[str]) -> None:
        """Read the source until cancelled. Nothing that it does may end the session."""
        try:
            async with aclosing(self._source.read()) as items:
                async for item in items:
                    self.take(item, losses)
        except Exception as error:
            self._link = Link(False, f"reading {self._name} has failed: {error}")
            log.error("%s", self._link.reason)

    def take(self, item: SourceItem, losses: Counter[str]) -> None:
        """Take one item of the source."""
        match item:
            case Block() if self._info and self._column is not None and len(item.samples):
                if not (self._stream and self._stream.numbering.goes_on_with(item)):
                    self._stream = _Stream(item, self._info.fs, self._column)
                self._stream.push(item)
            case StreamInfo():
                self._info, self._stream = item, None
                self._column = Sender("", channels=item.channels, types=item.types).belt_column()
                if self._column is not None and len(item.channels) > 1:
                    taken = item.channels[self._column]
                    self.notes.append(f"the belt is the channel {taken} of {self._name}")
            case Link():
                self._link = item
            case Dropped():
                losses[f"{item.what} of the belt"] += item.count
            case Note():
                self.notes.append(item.text)

    def start_run(self, ecg: StreamInfo) -> StreamInfo:
        """The run's description, which names the belt but has no column for it."""
        self._fs, self._second = ecg.fs, 0
        self._spans.clear()
        timing = BY_STAMPS if self._shares_clock else BY_ARRIVAL
        return replace(ecg, belt=with_belt_stream(ecg, self._name, timing).belt)

    def await_rows(self, start: int, stop: int) -> None:
        """These ECG rows are about to be analysed. In the ECG's gaps the belt is left out too."""
        if self._spans and self._spans[-1][1] == start:
            start = self._spans.pop()[0]
        self._spans.append((start, stop))

    def due(self, rows: float, ecg: StreamClock) -> Iterator[BeltSecond]:
        """The seconds that the Analyzer needs before it has taken this many rows."""
        while self._spans and first_row(self._second + 1 + LAG_S, self._fs) <= rows:
            second, self._second = self._second, self._second + 1
            start, stop = first_row(second, self._fs), first_row(second + 1, self._fs)
            awaited = np.zeros(stop - start, bool)
            for first, last in self._spans:
                awaited[max(first - start, 0) : max(last - start, 0)] = True
            while self._spans and self._spans[0][1] <= stop:
                self._spans.popleft()
            if not awaited.any():
                continue
            values = self._at(np.arange(start, stop) / self._fs, ecg)
            has_come = ~np.isnan(values)
            if rows < np.inf:  # the run's last seconds have not had their time
                self._judge(is_missing=bool(has_come.mean() < 0.5))
            if has_come.any():
                yield BeltSecond(second, start, np.where(awaited, values, np.nan))

    def _at(self, times_s: Array, ecg: StreamClock) -> Array:
        if self._stream is None or (lead_s := self._lead_s(self._stream, ecg)) is None:
            return np.full(len(times_s), np.nan)
        return self._stream.at(times_s + lead_s)

    def _lead_s(self, stream: "_Stream", ecg: StreamClock) -> float | None:
        """How long before the ECG's first row the belt's first was taken."""
        belt = stream.clock
        if ecg.by_arrival_s is None or belt.by_arrival_s is None:
            return None
        by_arrival_s = ecg.by_arrival_s - belt.by_arrival_s
        if not self._shares_clock:
            return by_arrival_s
        if ecg.by_stamps_s is None or belt.by_stamps_s is None:
            return None
        by_stamps_s = ecg.by_stamps_s - belt.by_stamps_s
        if abs(by_stamps_s - by_arrival_s) < _OTHER_CLOCK_S:
            return by_stamps_s
        if not stream.has_other_clock:
            stream.has_other_clock = True
            self.notes.append(
                f"{self._name} and the ECG are not both stamped by LSL's clock, so the belt is "
                + BY_ARRIVAL
            )
        return by_arrival_s

    def _judge(self, *, is_missing: bool) -> None:
        self._against_s = self._against_s + 1 if is_missing != self._is_lost else 0
        if self._against_s >= (_LOST_AFTER_S if is_missing else _BACK_AFTER_S):
            self._is_lost, self._against_s = is_missing, 0
            lost = f"no belt, so the breathing comes from the ECG: {self.state.fault}"
            self.notes.append(lost if is_missing else f"the belt {self._name} is arriving")


class _Stream:
    """One start of the belt's sender, in seconds from its first sample."""

    def __init__(self, first: Block, fs: float, column: int) -> None:
        self.numbering, self.clock = Numbering(first, 0, fs, fs), StreamClock(fs)
        self.has_other_clock = False
        self._fs, self._column = fs, column
        self._aligner = BeltAligner()
        self._unread: list[Block] = []  # aligning costs as much for one sample as for a second

    def push(self, block: Block) -> None:
        for placed in self.numbering.place(block)[1]:
            self.clock.see(placed)
            self._unread.append(placed)
        if len(self._unread) > _MAX_UNREAD:
            self._align()

    def at(self, times_s: Array) -> Array:
        self._align()
        return self._aligner.at(times_s)

    def _align(self) -> None:
        blocks, self._unread = self._unread, []
        if blocks:
            rows = [np.arange(each.index, each.index + len(each.samples)) for each in blocks]
            values = [each.samples[:, self._column] for each in blocks]
            self._aligner.push(np.concatenate(rows) / self._fs, np.concatenate(values))
