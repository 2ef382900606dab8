"""Metrics messages as lines of JSON on a stream."""

import asyncio
import io
import os
import threading
from collections.abc import AsyncGenerator
from concurrent.futures import Future
from typing import TextIO

import msgspec

from dsp import Step
from streamer.contracts import BedItem


class JsonLines:
    """Writes one whole, flushed line for each metrics message. Several beds may share it.

    `run` raises BrokenPipeError once the reader has gone.
    """

    name = "JSON lines"

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self._turn = asyncio.Lock()
        self._writing = threading.Lock()  # a write outlives a bed that gave up waiting for it
        self._waiting: dict[object, bytes] = {}

    def wants(self, item: BedItem) -> bool:
        """Only steps that carry metrics."""
        return isinstance(item, Step) and item.metrics is not None

    async def run(self, items: AsyncGenerator[BedItem, None]) -> None:
        """Write until the items end."""
        try:
            async for item in items:
                if isinstance(item, Step) and item.metrics is not None:
                    self._waiting[items] = msgspec.json.encode(item.metrics) + b"\n"
                    async with self._turn:
                        if items in self._waiting:  # or another bed has taken our line along
                            await self._write_waiting()
        finally:
            self._waiting.pop(items, None)

    async def _write_waiting(self) -> None:
        lines, self._waiting = b"".join(self._waiting.values()), {}
        written: Future[None] = Future()
        written.set_running_or_notify_cancel()
        # Not an executor: its threads are joined at exit, and this one may never return.
        threading.Thread(target=self._report, args=(lines, written), daemon=True).start()
        await asyncio.wrap_future(written)

    def _report(self, lines: bytes, written: Future[None]) -> None:
        try:
            with self._writing:
                self._write(lines)
        except Exception as error:
            written.set_exception(error)
        else:
            written.set_result(None)

    def _write(self, lines: bytes) -> None:
        try:
            descriptor = self._stream.fileno()
        except io.UnsupportedOperation:
            self._stream.write(lines.decode())
            self._stream.flush()
            return
        # Going round the stream's buffer leaves its lock free, which Python needs in order to exit.
        while lines:
            lines = lines[os.write(descriptor, lines) :]
