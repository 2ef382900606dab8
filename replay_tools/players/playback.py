"""A recording as a source, paced by the clock."""

import asyncio
import math
from collections.abc import AsyncGenerator, Iterator
from typing import Protocol

from replay_tools.recording import Recording
from streamer.contracts import Block, Source, SourceItem, StreamInfo

TICK_S = 0.04
_MAX_BLOCK_S = 10
_MAX_BLOCK_VALUES = 30_000


class Playing(Source, Protocol):
    """What a player sends."""

    info: StreamInfo

    def age_s(self) -> float:
        """How long ago row 0 was due, once it has been read."""


class Playback:
    """Yields each block when its last sample is due.

    Every deadline is counted from the start, so a late block does not delay the next.

    Args:
        speed: Seconds of signal for each second of the clock; infinity never waits.
        repeat: Start over at the end, with the sample count running on.
        head_start_s: Signal that is due at once.
    """

    def __init__(
        self,
        recording: Recording,
        *,
        speed: float = 1.0,
        repeat: bool = False,
        head_start_s: float = 0.0,
    ) -> None:
        self.info = recording.info
        self._recording = recording
        self._speed = speed
        self._repeat = repeat
        self.head_start_s = head_start_s
        self._started_s = math.nan

    def age_s(self) -> float:
        """How long ago row 0 was due, once it has been read."""
        return asyncio.get_running_loop().time() - self._started_s

    async def read(self) -> AsyncGenerator[SourceItem, None]:
        """Yield the description, then the samples. The clock starts with the first of them."""
        yield self.info
        clock = asyncio.get_running_loop().time
        chunks = self._chunks()
        started = None
        while chunk := await asyncio.to_thread(next, chunks, None):
            self._started_s = started = clock() if started is None else started
            for block in self._cut(chunk):
                end_s = (block.index + len(block.samples)) / self.info.fs
                await asyncio.sleep(started + (end_s - self.head_start_s) / self._speed - clock())
                yield block

    def _chunks(self) -> Iterator[Block]:
        offset = 0
        while True:
            end = offset
            for block in self._recording.blocks():
                yield Block(offset + block.index, block.samples)
                end = offset + block.index + len(block.samples)
            if not self._repeat or end == offset:
                return
            offset = end

    def _cut(self, chunk: Block) -> Iterator[Block]:
        fs = self.info.fs
        most = min(_MAX_BLOCK_S * fs, _MAX_BLOCK_VALUES / len(self.info.channels))
        start = 0
        while start < len(chunk.samples):
            index = chunk.index + start
            due_at_once = self.head_start_s * fs - index
            rows = math.ceil(min(most, max(TICK_S * self._speed * fs, due_at_once)))
            yield Block(index, chunk.samples[start : start + rows])
            start += rows
