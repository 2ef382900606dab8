"""The loop that runs a bed: from its source, through the Analyzer, to each sink's queue."""

import asyncio
import logging
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import aclosing

from dsp import Step
from streamer.bed import sink_queue
from streamer.bed.bed import Bed
from streamer.bed.sink_queue import SinkQueue
from streamer.contracts import BedItem, Losses, Sink, Source

log = logging.getLogger(__name__)

LOSSES_EVERY_S = 1.0


async def run_bed(
    source: Source,
    bed: Bed,
    sinks: Sequence[Sink],
    *,
    stop: asyncio.Event,
    lossless: Collection[Sink] = (),
) -> bool:
    """Run until the source ends, the bed is done or `stop` is set, then close every sink.

    The source is made to wait for the sinks in `lossless`, so name some only if it can wait.
    Returns whether every sink got through without failing.
    """
    loop = _Loop(bed, sinks, lossless)
    pump = asyncio.create_task(loop.pump(source))
    helpers = asyncio.create_task(stop.wait()), asyncio.create_task(loop.keep_reporting_losses())
    try:
        await asyncio.wait((pump, *helpers), return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in (pump, *helpers):
            task.cancel()
        await asyncio.wait((pump, *helpers))
        await loop.close()
        report_losses(bed.losses)
    if not pump.cancelled():
        pump.result()
    return not any(queue.failed for queue in loop.queues)


def report_losses(losses: Counter[str]) -> None:
    """Log what was dropped, if anything was."""
    if losses:
        log.warning("%s", ", ".join(f"{what}: {count}" for what, count in losses.items()))


class _Loop:
    def __init__(self, bed: Bed, sinks: Sequence[Sink], lossless: Collection[Sink]) -> None:
        self.queues = [SinkQueue(sink, bed.losses) for sink in sinks]
        self._bed = bed
        self._lossless = [queue for queue in self.queues if queue.sink in lossless]
        self._reported: dict[str, int] = {}

    async def pump(self, source: Source) -> None:
        async with aclosing(source.read()) as items:
            async for item in items:
                await self._work_through(self._bed.take(item))
                if self._bed.done or all(queue.failed for queue in self.queues):
                    break
        for queue in self._lossless:
            await queue.wait_for_room(0)

    async def _work_through(self, results: Iterator[BedItem]) -> None:
        try:
            for result in results:
                self._send(result)
                if isinstance(result, Step):
                    for queue in self._lossless:
                        await queue.wait_for_room(sink_queue.CAPACITY // 16)
                    await asyncio.sleep(0)
        except asyncio.CancelledError:
            for result in results:  # the Analyzer must not be left halfway through a block
                self._send(result)
            raise

    async def keep_reporting_losses(self) -> None:
        while True:
            await asyncio.sleep(LOSSES_EVERY_S)
            self._send_losses()

    async def close(self) -> None:
        try:
            self._send_losses()
            for result in self._bed.finish():
                self._send(result)
        finally:
            await asyncio.gather(*(queue.close() for queue in self.queues))

    def _send_losses(self) -> None:
        if self._bed.losses != self._reported:
            self._reported = dict(self._bed.losses)
            self._send(Losses(self._reported))

    def _send(self, item: BedItem) -> None:
        for queue in self.queues:
            queue.put(item)
