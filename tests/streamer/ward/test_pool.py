import asyncio
import signal

import numpy as np
import pytest

from dsp import Cue, Phase, Protocol, Settings, Step
from streamer.analysis import LocalAnalysis
from streamer.bed.bed import Bed
from streamer.bed.loop import run_bed
from streamer.contracts import Block, Link, Losses, RunEnded, StreamInfo
from streamer.pool.processes import AnalysisError, Pool
from tests.dsp.runs import patient
from tests.dsp.test_any_cut import frozen
from tests.sinks.items import until

PROTOCOL = Protocol(name="two", phases=(Phase(name="rest", duration_s=20), Phase(name="more")))
FLAT = StreamInfo(125, ("V1",))


class Listing:
    name = "list"

    def __init__(self, on_item=lambda item: None):
        self.items, self._on_item = [], on_item

    def wants(self, item):
        self._on_item(item)
        if not isinstance(item, Losses):  # sent by a timer, so its place varies
            self.items.append(item)
        return False

    async def run(self, items):
        async for _ in items:
            pass

    @property
    def seconds(self):
        return [each.metrics.t for each in self.items if isinstance(each, Step) and each.metrics]


class Given:
    def __init__(self, *items):
        self._items = items

    async def read(self):
        for item in self._items:
            yield item


def flat(seconds, start_s=0):
    return Block(start_s * 125, np.zeros((seconds * 125, 1)))


async def run(analysis, *items, sink=None, stop=None, bed=None):
    sink = sink or Listing()
    bed = bed or Bed("bed", Settings(), strict=False, analysis=analysis)
    await run_bed(Given(*items), bed, [sink], stop=stop or asyncio.Event())
    return sink


@pytest.mark.parametrize("rows", [7, 64, 257, 3000])
async def test_a_worker_gives_exactly_what_this_process_gives(rows):
    ecg = patient(45, fs=256.41)
    blocks = [Block(n, ecg.samples[n : n + rows]) for n in range(0, len(ecg.samples), rows)]
    kept = [block for block in blocks if not 3000 <= block.index < 4000]

    async def results(analysis):
        bed = Bed("bed", Settings(), protocol=PROTOCOL, start_s=1.5, analysis=analysis)

        def press_keys(item):
            if isinstance(item, Step) and item.metrics and item.metrics.t in (13, 30):
                bed.cue("mark", "cough")
                bed.cue("lead", "II" if item.metrics.t == 13 else "V9")

        items = (StreamInfo(ecg.fs, ecg.channels), Cue(35, "next"), *kept)
        return (await run(None, *items, sink=Listing(press_keys), bed=bed)), bed.losses

    async with Pool(1) as pool:
        (far, far_losses), (near, losses) = await results(pool.start), await results(LocalAnalysis)
    assert far.seconds == list(range(1, 45 + (len(ecg.samples) >= 45 * ecg.fs)))
    assert far_losses == losses
    assert losses["cues refused"] == 1
    assert frozen(far.items) == frozen(near.items)


async def test_a_stream_without_ecg_is_refused_before_a_worker_sees_it():
    async with Pool(1) as pool:
        sink = await run(pool.start, StreamInfo(125, ("Pleth",)), flat(2))
        assert pool.workers[0].runs == 0
    assert "no ECG lead" in next(each.reason for each in sink.items if isinstance(each, Link))


async def test_a_long_gap_holds_up_no_other_bed_of_the_same_worker():
    gapped = Listing()
    async with Pool(1) as pool:
        long = asyncio.create_task(run(pool.start, FLAT, flat(1), flat(1, 600), sink=gapped))
        await until(lambda: len(gapped.seconds) > 2)
        assert (await run(pool.start, FLAT, flat(2))).seconds == [1, 2]
        assert len(gapped.seconds) < 300
        await long


async def test_a_bed_that_is_stopped_halfway_through_a_block_ends_whole():
    stop = asyncio.Event()
    sink = Listing(lambda item: isinstance(item, Step) and stop.set())
    async with Pool(1) as pool:
        await run(pool.start, FLAT, flat(10), flat(10, 10), sink=sink, stop=stop)
    assert sink.seconds == list(range(1, 11))
    assert isinstance(sink.items[-1], RunEnded)


async def test_a_dead_worker_fails_its_own_beds_only_and_is_replaced():
    async with Pool(2) as pool:
        doomed = Listing(lambda item: isinstance(item, Step) and pool.workers[0].process.kill())
        first, second = await asyncio.gather(
            run(pool.start, FLAT, flat(50), sink=doomed),
            run(pool.start, FLAT, flat(50)),
            return_exceptions=True,
        )
        assert isinstance(first, AnalysisError)
        assert len(second.seconds) == 50
        assert (await run(pool.start, FLAT, flat(2))).seconds == [1, 2]
        processes = [worker.process for worker in pool.workers]
        assert [process.poll() for process in processes] == [None, None]
    assert None not in [process.poll() for process in processes]


async def test_an_analyzer_that_raises_costs_no_other_bed_of_its_worker():
    async with Pool(1) as pool:
        misshapen, sound = await asyncio.gather(
            run(pool.start, FLAT, flat(1), Block(125, np.zeros((125, 3)))),
            run(pool.start, FLAT, flat(5)),
            return_exceptions=True,
        )
    assert "shaped" in str(misshapen)
    assert len(sound.seconds) == 5


async def test_a_worker_outlives_the_signal_that_stops_the_ward():
    async with Pool(1) as pool:
        process = pool.workers[0].process
        sink = Listing(lambda item: isinstance(item, Step) and process.send_signal(signal.SIGTERM))
        assert len((await run(pool.start, FLAT, flat(20), sink=sink)).seconds) == 20
