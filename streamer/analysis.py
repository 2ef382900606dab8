"""What a bed needs of the Analyzer, wherever that runs."""

import asyncio
from collections.abc import Callable, Iterable, Iterator
from typing import Protocol

from dsp import Analyzer, Array, Cue, Settings, Step
from dsp import Protocol as BreathingProtocol
from streamer.contracts import RunEnded, StreamInfo

Result = Step | RunEnded
Later = asyncio.Future[Result]  # a result that another process is still working on


class Analysis(Protocol):
    """One run's Analyzer. Wait for each `Later` before asking for the result after it."""

    @property
    def ecg_leads(self) -> tuple[str, ...]:
        """The channels that are taken to be surface ECG."""

    def cue(self, cue: Cue) -> Cue:
        """Take a cue, and return it as it counts."""

    def advance(self, samples: Array) -> Iterable[Result | Later]:
        """A Step for each second that the samples complete."""

    def skip(self, rows: int) -> Iterable[Result | Later]:
        """The same for rows that were lost."""

    def end(self, rows: int) -> Iterable[Result | Later]:
        """The closing Step, and the end of a run of this length."""


# Takes the bed's name too. Raises InputError for a stream that cannot be analysed.
StartAnalysis = Callable[[str, StreamInfo, Settings, BreathingProtocol | None], Analysis]


class LocalAnalysis(Analyzer):
    """In this process, so no result is a `Later`."""

    def __init__(
        self, bed: str, info: StreamInfo, settings: Settings, protocol: BreathingProtocol | None
    ) -> None:
        super().__init__(
            info.fs,
            info.channels,
            settings=settings,
            protocol=protocol,
            bed=bed,
            start_time=info.start_time,
        )

    def end(self, rows: int) -> Iterator[Result]:
        """The closing Step, and the end of a run of this length."""
        yield self.finish()
        yield RunEnded(self.summary(), rows)
