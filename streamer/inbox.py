"""The bounded buffer between a live connection and its bed, with a watchdog for silence."""

import asyncio
import time
from collections import deque
from collections.abc import AsyncGenerator, Callable, Coroutine
from dataclasses import replace

from streamer.contracts import Block, Link, SourceItem, StreamInfo
from streamer.tasks import Wakeup, cancel

CAPACITY_BYTES = 64 * 2**20
SILENCE_S = 2.0
_ITEM_BYTES = 512
_TURN_ITEMS = 32  # after so many in a row, other tasks get a turn


class Inbox:
    """Takes what arrives at once, so that no library's own buffer overflows unseen.

    When it is full the oldest items go. The bed sees the jump in `index`, and counts the loss.

    Attributes:
        upstream_s: How much signal has arrived but is not yet put, for the source to keep true.
    """

    def __init__(self, origin: str, capacity_bytes: int = CAPACITY_BYTES) -> None:
        self._silent = Link(False, f"no samples are arriving from {origin}; check the sender")
        self._room = capacity_bytes
        self.upstream_s = 0.0
        self._items: deque[tuple[SourceItem, StreamInfo | None]] = deque()
        self._changed = Wakeup()
        self._info: StreamInfo | None = None
        self._silent_at: float | None = None
        self._held_s = 0.0

    def expect(self) -> None:
        """Samples are now due, so their absence is worth reporting."""
        self._expect_within(max(SILENCE_S, (self._silent_at or 0) - _now()))

    def put(self, item: SourceItem) -> None:
        """Add an item without waiting."""
        if isinstance(item, StreamInfo):
            self._info = item  # travels with each block, so that overflow cannot lose it
            return
        if isinstance(item, Link):
            self._silent_at = None
        elif isinstance(item, Block) and self._info:
            length_s = len(item.samples) / self._info.fs
            self._expect_within(SILENCE_S + min(length_s, SILENCE_S))
            self._held_s += length_s
            if item.arrived_s is None:
                item = replace(item, arrived_s=time.monotonic())
        self._room -= _size(item)
        while self._room < 0 and self._items:
            self._take()
        self._items.append((item, self._info))
        self._changed.notify()

    async def fill_from(
        self, receive: Callable[["Inbox"], Coroutine[None, None, None]]
    ) -> AsyncGenerator[SourceItem, None]:
        """Run `receive` until it ends, and yield the items that it puts, with the link's state."""
        receiver = asyncio.create_task(receive(self))
        receiver.add_done_callback(lambda _: self._changed.notify())
        announced: StreamInfo | None = None
        online, in_a_row = False, 0
        try:
            while self._items or not receiver.done():
                if not self._items:
                    in_a_row = 0
                    await self._wait()
                    continue
                if in_a_row > _TURN_ITEMS:
                    in_a_row = 0
                    await asyncio.sleep(0)
                    continue
                in_a_row += 1
                item, info = self._take()
                if isinstance(item, Link):
                    online = item.online
                elif isinstance(item, Block) and info:
                    if not online:
                        online = True
                        yield Link(online)
                    if info is not announced:
                        announced = info
                        yield info
                    if behind_s := self.upstream_s + self._held_s * bool(self._items):
                        item = replace(item, behind_s=behind_s)
                yield item
            receiver.result()
        finally:
            await cancel(receiver)

    def _take(self) -> tuple[SourceItem, StreamInfo | None]:
        item, info = self._items.popleft()
        self._room += _size(item)
        if isinstance(item, Block) and info:
            self._held_s -= len(item.samples) / info.fs
        return item, info

    def _expect_within(self, seconds: float) -> None:
        self._silent_at = _now() + seconds
        self._changed.notify()

    async def _wait(self) -> None:
        await self._changed.wait(self._silent_at)
        if not self._items and self._silent_at is not None and _now() >= self._silent_at:
            self.put(self._silent)


def _now() -> float:
    return asyncio.get_running_loop().time()


def _size(item: SourceItem) -> int:
    return _ITEM_BYTES + (item.samples.nbytes if isinstance(item, Block) else 0)
