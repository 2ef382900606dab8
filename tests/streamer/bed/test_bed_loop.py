import asyncio

import numpy as np
import pytest

from dsp import Settings, Step
from streamer.bed import sink_queue
from streamer.bed.bed import Bed
from streamer.bed.loop import run_bed
from streamer.contracts import Block, Losses, RunEnded, RunStarted, StreamInfo

FS = 125
SECONDS = 40


class Flat:
    def __init__(self, *, ends=True):
        self.ends = ends

    async def read(self):
        yield StreamInfo(FS, ("V1",))
        yield Block(0, np.zeros((SECONDS * FS, 1)))
        if not self.ends:
            await asyncio.Event().wait()


class Collector:
    """Awaits `pause(item)` after each item."""

    def __init__(self, name, pause=None):
        self.name, self.pause, self.items = name, pause, []

    def wants(self, item):
        return not isinstance(item, Block)

    async def run(self, items):
        async for item in items:
            self.items.append(item)
            if self.pause:
                await self.pause(item)

    @property
    def seconds(self):
        return [each.metrics.t for each in self.items if isinstance(each, Step) and each.metrics]


@pytest.fixture
def bed(monkeypatch):
    monkeypatch.setattr(sink_queue, "CAPACITY", 16)
    return Bed("bed", Settings())


async def test_a_stalled_sink_holds_nothing_up_and_its_drops_are_shown(bed):
    ended = asyncio.Event()

    async def note_the_end(item):
        if isinstance(item, RunEnded):
            ended.set()

    stalled, sound = Collector("stalled", lambda _: ended.wait()), Collector("sound", note_the_end)
    assert await run_bed(Flat(), bed, [stalled, sound], stop=asyncio.Event())
    assert sound.seconds == list(range(1, SECONDS + 1))
    assert len(stalled.seconds) + bed.losses["updates dropped for stalled"] == SECONDS
    assert (type(stalled.items[0]), type(stalled.items[-1])) == (RunStarted, RunEnded)
    losses = [each for each in sound.items if isinstance(each, Losses)]
    assert losses[-1].counts["updates dropped for stalled"] > 0


async def test_a_failing_or_frozen_sink_leaves_the_others_whole(bed, monkeypatch, caplog):
    async def fail(_):
        raise OSError("disk full")

    monkeypatch.setattr(sink_queue, "PATIENCE_S", 0.5)
    frozen = Collector("frozen", lambda _: asyncio.Event().wait())
    sinks = [Collector("broken", fail), frozen, Collector("sound")]
    assert not await run_bed(Flat(), bed, sinks, stop=asyncio.Event())
    assert sinks[-1].seconds == list(range(1, SECONDS + 1))
    assert "broken failed: disk full" in caplog.text
    assert "gave up waiting for frozen" in caplog.text


async def test_a_source_that_can_wait_loses_nothing_to_a_slow_sink(bed):
    async def dawdle(_):
        for _ in range(20):
            await asyncio.sleep(0)

    slow = Collector("slow", dawdle)
    await run_bed(Flat(), bed, [slow], stop=asyncio.Event(), lossless=[slow])
    assert slow.seconds == list(range(1, SECONDS + 1))
    assert not bed.losses


async def test_stopping_finishes_the_block_and_ends_the_run():
    stop = asyncio.Event()

    async def ask_to_stop(_):
        stop.set()

    sink = Collector("sink", ask_to_stop)
    assert await run_bed(Flat(ends=False), Bed("bed", Settings()), [sink], stop=stop)
    assert sink.seconds == list(range(1, SECONDS + 1))
    assert sink.items[-1].phases[0].end_s == SECONDS
