"""Metrics messages as lines of JSON on a stream."""

import asyncio
import io
import os
import select
import threading
import weakref
from collections.abc import AsyncIterator
from contextlib import suppress
from queue import SimpleQueue
from typing import TextIO

import msgspec

from dsp import Metrics, Step
from streamer.contracts import BedItem

_Job = tuple[bytes, asyncio.Future[None]]


class JsonLines:
    """Writes one whole, flushed line for each metrics message. Several beds may share it.

    `run` raises BrokenPipeError once the reader has gone.
    """

    name = "JSON lines"

    def __init__(self, stream: TextIO) -> None:
        self._turn = asyncio.Lock()
        self._waiting: dict[object, bytes] = {}
        self._jobs: SimpleQueue[_Job | None] = SimpleQueue()
        # Not an executor: its threads are joined at exit, and a write may never return.
        threading.Thread(target=_keep_writing, args=(stream, self._jobs), daemon=True).start()
        weakref.finalize(self, self._jobs.put, None)

    def wants(self, item: BedItem) -> bool:
        """Only metrics."""
        return _metrics_in(item) is not None

    async def run(self, items: AsyncIterator[BedItem]) -> None:
        """Write until the items end."""
        try:
            async for item in items:
                if metrics := _metrics_in(item):
                    self._waiting[items] = msgspec.json.encode(metrics) + b"\n"
                    async with self._turn:
                        if items in self._waiting:  # or another bed has taken our line along
                            await self._write_waiting()
        finally:
            self._waiting.pop(items, None)

    async def _write_waiting(self) -> None:
        lines, self._waiting = b"".join(self._waiting.values()), {}
        written = asyncio.get_running_loop().create_future()
        self._jobs.put((lines, written))
        await written


def _metrics_in(item: BedItem) -> Metrics | None:
    return item.metrics if isinstance(item, Step) else item if isinstance(item, Metrics) else None


def _keep_writing(stream: TextIO, jobs: SimpleQueue[_Job | None]) -> None:
    for lines, written in iter(jobs.get, None):
        failure = None
        try:
            _write(stream, lines)
        except Exception as error:
            failure = error
        with suppress(RuntimeError):  # the event loop has closed meanwhile
            written.get_loop().call_soon_threadsafe(_report, written, failure)


def _report(written: asyncio.Future[None], failure: Exception | None) -> None:
    if written.cancelled():  # a write outlives a bed that gave up waiting for it
        return
    if failure:
        written.set_exception(failure)
    else:
        written.set_result(None)


def _write(stream: TextIO, lines: bytes) -> None:
    try:
        descriptor = stream.fileno()
    except io.UnsupportedOperation:
        stream.write(lines.decode())
        stream.flush()
        return
    # Going round the stream's buffer leaves its lock free, which Python needs in order to exit.
    while lines:
        try:
            lines = lines[os.write(descriptor, lines) :]
        except BlockingIOError:  # whoever made the pipe may have made it non-blocking
            select.select([], [descriptor], [])
