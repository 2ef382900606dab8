"""One sink, with the bounded queue and the task that keep it from holding up anything else."""

import asyncio
import logging
from collections import Counter, deque
from typing import Self

from dsp import Event, Metrics, Step
from streamer.contracts import BedItem, BeltSecond, Block, Health, Sink

log = logging.getLogger(__name__)

# Items, not seconds: over an hour for a sink that takes Steps alone, but one that takes Blocks too
# gets one for each message of the source, so at 25 messages a second this is under three minutes.
CAPACITY = 4096
PATIENCE_S = 3.0


class SinkQueue:
    """Starts the sink, which iterates over this. Whatever it never gets is counted in `losses`."""

    def __init__(self, sink: Sink, losses: Counter[str]) -> None:
        self.sink = sink
        self.failed = False
        self._losses = losses
        self._items: deque[BedItem] = deque()
        self._in_hand: BedItem | None = None  # until the sink asks for the next
        self._closed = False
        self._filled = asyncio.Event()
        self._moved = asyncio.Event()
        self._task = asyncio.create_task(self._serve())

    def put(self, item: BedItem) -> None:
        """Queue the item if the sink wants it, dropping the oldest data to make room."""
        if not self.sink.wants(item):
            return
        if self._task.done():
            self._count(item)
            return
        if len(self._items) >= CAPACITY:
            # A run's start and end, and the link's state, are needed to make sense of the rest.
            data = (n for n, old in enumerate(self._items) if isinstance(old, _EXPENDABLE))
            oldest = next(data, 0)
            self._count(self._items[oldest])
            del self._items[oldest]
        self._items.append(item)
        self._filled.set()

    async def wait_for_room(self, backlog: int) -> None:
        """Wait until at most `backlog` items are queued, or the sink has ended."""
        while len(self._items) > backlog and not self._task.done():
            self._moved.clear()
            await self._moved.wait()

    async def close(self) -> None:
        """Let the sink finish, for as long as it keeps moving."""
        self._closed = True
        self._filled.set()
        try:
            while not self._task.done():
                self._moved.clear()
                async with asyncio.timeout(PATIENCE_S):
                    await self._moved.wait()
        except TimeoutError:
            log.warning("gave up waiting for %s", self.sink.name)
            if self._in_hand is not None:
                self._count(self._in_hand)
            self._task.cancel()
            await asyncio.wait([self._task], timeout=PATIENCE_S)

    async def _serve(self) -> None:
        try:
            await self.sink.run(self)
        except Exception as error:
            self.failed = True
            log.error("%s failed: %s", self.sink.name, error)
        finally:
            while self._items:
                self._count(self._items.popleft())
            self._moved.set()

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> BedItem:
        self._in_hand = None
        while not self._items:
            if self._closed:
                raise StopAsyncIteration
            self._filled.clear()
            await self._filled.wait()
        self._moved.set()
        self._in_hand = self._items.popleft()
        return self._in_hand

    def __length_hint__(self) -> int:
        """The backlog: how many more items the sink can have without waiting."""
        return len(self._items)

    def _count(self, item: BedItem) -> None:
        if not isinstance(item, Health):  # the next one says the same and more
            self._losses[f"updates dropped for {self.sink.name}"] += 1


_EXPENDABLE = Block | BeltSecond | Step | Metrics | Event | Health
