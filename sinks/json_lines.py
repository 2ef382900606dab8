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
    """Writes one flushed line for each metrics message.

    `run` raises BrokenPipeError once the reader has gone.
    """

    name = "JSON lines"

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def wants(self, item: BedItem) -> bool:
        """Only steps that carry metrics."""
        return isinstance(item, Step) and item.metrics is not None

    async def run(self, items: AsyncGenerator[BedItem, None]) -> None:
        """Write until the items end."""
        async for item in items:
            if isinstance(item, Step) and item.metrics is not None:
                line = msgspec.json.encode(item.metrics) + b"\n"
                written: Future[None] = Future()
                written.set_running_or_notify_cancel()
                # Not an executor: its threads are joined at exit, and this one may never return.
                threading.Thread(target=self._report, args=(line, written), daemon=True).start()
                await asyncio.wrap_future(written)

    def _report(self, line: bytes, written: Future[None]) -> None:
        try:
            self._write(line)
        except Exception as error:
            written.set_exception(error)
        else:
            written.set_result(None)

    def _write(self, line: bytes) -> None:
        try:
            descriptor = self._stream.fileno()
        except io.UnsupportedOperation:
            self._stream.write(line.decode())
            self._stream.flush()
            return
        # Going round the stream's buffer leaves its lock free, which Python needs in order to exit.
        while line:
            line = line[os.write(descriptor, line) :]
