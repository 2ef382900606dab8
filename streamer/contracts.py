"""What sources give to a bed, and what a bed gives to its sinks."""

from collections.abc import AsyncGenerator, AsyncIterator, Callable
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Protocol

from dsp import Array, Cue, Event, Metrics, PhaseSummary, Settings, Step
from dsp import Protocol as BreathingProtocol
from dsp.core.signals import MIN_FS
from dsp.ecg.channels import is_ecg, is_respiration


@dataclass(frozen=True, slots=True)
class Signal:
    """What a live source is asked for.

    Attributes:
        least_fs: With room for a clock that is a little off.
        is_named: Whether a stream's type, or a message's key, names it.
    """

    name: str
    least_fs: float
    is_named: Callable[[str], bool]


ECG = Signal("ECG", MIN_FS, is_ecg)
BREATHING = Signal("breathing", 4.8, is_respiration)


@dataclass(frozen=True, slots=True)
class Origin:
    """Where samples come from.

    Attributes:
        name: The LSL stream's name, the MQTT topic, or the file's name.
        id: The LSL stream's `source_id`, if it has one.
        replay: Whether the samples are known to be recorded or simulated, and not a patient's now.
        correction: What options have changed in a recorded session's samples, if anything.
        stream: The stream or topic that was read, in a file that can hold several.
    """

    name: str | None = None
    id: str | None = None
    replay: bool = False
    correction: str | None = None
    stream: str | None = None


@dataclass(frozen=True, slots=True)
class Belt:
    """The breathing sensor that was taken.

    Attributes:
        channel: Its name among the run's channels, or None if there is no sensor.
        stream: The stream, topic or file that it came from, if that is not the ECG's.
        timing: How that stream was aligned with the ECG, and the error that this leaves.
    """

    channel: str | None = None
    stream: str | None = None
    timing: str | None = None


NO_BELT = Belt()


@dataclass(frozen=True, slots=True)
class StreamInfo:
    """Opens a run: every block until the next StreamInfo has this rate and these channels.

    Attributes:
        types: Each channel's stated type, such as ECG or EEG, with "" where it has none.
        unitless: The columns of the leads that had no unit, and were taken to be in microvolts.
        is_recorded_session: Whether fwave stored these samples, with their unit applied.
        belt: None until it has been chosen. A bed chooses if its source has not.
        start_clock_s: The time of day at the first sample, in seconds, by a clock with no zone.
            Midnight itself counts as unknown, since it is what anonymised files hold.
    """

    fs: float
    channels: tuple[str, ...]
    start_time: datetime | None = None
    origin: Origin = field(default=Origin(), compare=False)
    types: tuple[str, ...] = field(default=(), compare=False)
    unitless: tuple[int, ...] = field(default=(), compare=False)
    is_recorded_session: bool = field(default=False, compare=False)
    belt: Belt | None = field(default=None, compare=False)
    start_clock_s: int = field(default=0, compare=False)

    @property
    def has_separate_belt(self) -> bool:
        """Whether the belt is no column of the blocks, and comes later as BeltSeconds."""
        return bool(self.belt and self.belt.stream and self.belt.channel not in self.channels)


@dataclass(frozen=True, slots=True)
class Block:
    """Samples shaped (rows, channels), ECG in microvolts. `index` numbers the first row.

    Attributes:
        clock_s: When the first row was taken, on this machine's LSL clock, if the source knows.
        arrived_s: When a live source got it, by `time.monotonic`.
        behind_s: How much more signal had arrived when a live source handed it on.
    """

    index: int
    samples: Array
    clock_s: float | None = None
    arrived_s: float | None = None
    behind_s: float = 0.0


@dataclass(frozen=True, slots=True)
class Link:
    """Whether samples are arriving, and if not, why not."""

    online: bool
    reason: str | None = None


LEFT = Link(False, "the bed has left")  # the last word of a source in a ward


@dataclass(frozen=True, slots=True)
class Dropped:
    """The source threw something away. `what` is a phrase such as "malformed messages"."""

    what: str
    count: int = 1


@dataclass(frozen=True, slots=True)
class Note:
    """Something that the source has found or assumed, and that the user should hear once."""

    text: str


# A Cue's time counts from the run's first sample.
SourceItem = StreamInfo | Block | Link | Dropped | Note | Cue


class Source(Protocol):
    """Where a bed's samples come from. A live source retries for ever; a file ends."""

    def read(self) -> AsyncGenerator[SourceItem, None]:
        """Yield a StreamInfo before the first Block, and a Link whenever the link changes."""


@dataclass(frozen=True, slots=True)
class RunStarted:
    """A new Analyzer has started, and signal time is 0.

    Attributes:
        excluded: What is left out, in seconds.
        corrections: A sentence for each correction that was made in a review.
    """

    bed: str
    info: StreamInfo
    settings: Settings
    ecg_leads: tuple[str, ...]
    protocol: BreathingProtocol | None = None
    patient: str | None = None
    excluded: tuple[tuple[float, float], ...] = ()
    corrections: tuple[str, ...] = ()

    @property
    def belt(self) -> Belt | None:
        """The breathing sensor that the analysis uses, if any."""
        belt = self.info.belt
        return belt if belt and belt.channel and self.settings.use_resp_sensor else None


@dataclass(frozen=True, slots=True)
class BeltSecond:
    """A second of a separate belt, as it was analysed: a value for each ECG row from `index` on."""

    second: int
    index: int
    values: Array


@dataclass(frozen=True, slots=True)
class RunEnded:
    """The run's last Step has been sent. `rows` is its length, gaps included."""

    phases: tuple[PhaseSummary, ...]
    rows: int = 0


@dataclass(frozen=True, slots=True)
class Losses:
    """Running counts of whatever was dropped, by a phrase such as "samples lost"."""

    counts: dict[str, int]


@dataclass(frozen=True, slots=True)
class Behind:
    """How far the analysis is behind the samples that have arrived. Sent when that changes."""

    seconds: float


@dataclass(frozen=True, slots=True)
class RecordingState:
    """Where the run is being recorded. Sent when it changes, at most once a second.

    Attributes:
        diverted: The folder that was asked for held another session, so this is one inside it.
        failing: The disk is refusing the samples just now.
    """

    folder: Path
    size_bytes: int
    diverted: bool = False
    failing: bool = False


@dataclass(frozen=True, slots=True)
class BeltState:
    """Why a separate belt gives no breathing just now, or None if it does. Sent when it changes."""

    fault: str | None


Health = Losses | Behind | RecordingState | BeltState

# A Block here is counted from the run's first sample, with repeats removed; a jump is a gap.
# An Event here comes from outside the Analyzer, whose own events are in its Steps.
# A Cue here is as the Analyzer took it: the Blocks, BeltSeconds and Cues reproduce the run.
# Metrics stand in for their Step on the way from a ward's worker to standard output.
BedItem = RunStarted | Block | BeltSecond | Cue | Step | Metrics | Event | Link | Health | RunEnded


class Sink(Protocol):
    """Where a bed's results go. Each sink has its own bounded queue and its own task."""

    name: str

    def wants(self, item: BedItem) -> bool:
        """Whether to queue the item for this sink."""

    async def run(self, items: AsyncIterator[BedItem]) -> None:
        """Take items until they end, then close cleanly. Never block the event loop.

        `operator.length_hint(items)` is the backlog.
        """
