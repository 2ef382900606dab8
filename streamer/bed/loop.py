"""The loop that runs a bed: from its source, through the Analyzer, to each sink's queue."""

import asyncio
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import aclosing
from itertools import chain

from dsp import Step
from streamer.analysis import Later
from streamer.bed import sink_queue
from streamer.bed.bed import Bed
from streamer.bed.sink_queue import SinkQueue
from streamer.contracts import BedItem, Losses, Sink, Source

LOSSES_EVERY_S = 1.0
LAST_RESULTS_S = 20.0  # how long a bed that is ending waits for each result from a worker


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
    if not pump.cancelled():
        pump.result()
    return not any(queue.failed for queue in loop.queues)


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

    async def _work_through(self, results: Iterator[BedItem | Later]) -> None:
        awaited: list[Later] = []
        try:
            for result in results:
                if isinstance(result, asyncio.Future):
                    awaited.append(result)
                    self._send(await asyncio.shield(result))
                    awaited.clear()
                    continue
                self._send(result)
                if isinstance(result, Step):
                    for queue in self._lossless:
                        await queue.wait_for_room(sink_queue.CAPACITY // 16)
                    await asyncio.sleep(0)
        except asyncio.CancelledError:
            # The Analyzer must not be left halfway through a block.
            await self._send_last(chain(awaited, results))
            raise

    async def _send_last(self, results: Iterable[BedItem | Later]) -> None:
        for result in results:
            if isinstance(result, asyncio.Future):
                self._send(await asyncio.wait_for(result, LAST_RESULTS_S))
            else:
                self._send(result)

    async def keep_reporting_losses(self) -> None:
        while True:
            await asyncio.sleep(LOSSES_EVERY_S)
            self._report_losses()

    async def close(self) -> None:
        try:
            self._report_losses()
            await self._send_last(self._bed.finish())
        finally:
            await asyncio.gather(*(queue.close() for queue in self.queues))

    def _report_losses(self) -> None:
        if self._bed.losses != self._reported:
            self._reported = dict(self._bed.losses)
            self._send(Losses(self._reported))

    def _send(self, item: BedItem) -> None:
        for queue in self.queues:
            queue.put(item)
