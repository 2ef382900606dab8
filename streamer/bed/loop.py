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
from streamer.contracts import BedItem, Behind, Health, Losses, Sink, Source

log = logging.getLogger(__name__)
lag_log = log.getChild("lag")

HEALTH_EVERY_S = 1.0
NOTICEABLE_S = 1.0  # less than this is the ordinary wait of a message
_WORTH_A_WARNING_S = 3.0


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
    helpers = asyncio.create_task(stop.wait()), asyncio.create_task(loop.keep_reporting_health())
    belt = (
        [asyncio.create_task(bed.belt.follow(bed.losses))] if bed.belt else []
    )  # its end ends nothing
    try:
        await asyncio.wait((pump, *helpers), return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in (pump, *helpers, *belt):
            task.cancel()
        await asyncio.wait((pump, *helpers, *belt))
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
        self._reported: dict[type, Health] = {Losses: Losses({}), Behind: Behind(0.0)}
        self._warned = False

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

    async def keep_reporting_health(self) -> None:
        while True:
            await asyncio.sleep(HEALTH_EVERY_S)
            self._send_health()

    async def close(self) -> None:
        try:
            self._send_health()
            for result in self._bed.finish():
                self._send(result)
        finally:
            await asyncio.gather(*(queue.close() for queue in self.queues))

    def _send_health(self) -> None:
        bed = self._bed
        behind = Behind(round(bed.behind_s, 1) if bed.behind_s >= NOTICEABLE_S else 0.0)
        if behind.seconds >= _WORTH_A_WARNING_S and not self._warned:
            self._warned = True
            lag_log.warning("the analysis is %.0f s behind the samples", behind.seconds)
        elif self._warned and not behind.seconds:
            self._warned = False
            lag_log.info("the analysis has caught up")
        for item in (Losses(dict(bed.losses)), behind, bed.recording, bed.belt and bed.belt.state):
            if item and item != self._reported.get(type(item)):
                self._reported[type(item)] = item
                self._send(item)

    def _send(self, item: BedItem) -> None:
        for queue in self.queues:
            queue.put(item)
