"""Real outlets. Each sends a value of its own, so that a sample says whose it is."""

import asyncio
import math
from contextlib import aclosing, asynccontextmanager

import numpy as np
import pytest

from dsp import Event, Settings
from dsp.protocol import Phase, Protocol
from replay_tools.players import lsl as player
from streamer.address import LslAddress
from streamer.bed.bed import Bed
from streamer.contracts import Block, Link, Note, Origin, RunStarted, StreamInfo
from streamer.lsl import markers, source
from streamer.lsl.library import load_pylsl
from streamer.tasks import cancel

pytestmark = pytest.mark.lsl
FS = 250


@pytest.fixture(autouse=True)
def _check_soon(monkeypatch):
    monkeypatch.setattr(source, "_CHECK_AFTER_S", 1.0)


async def until(condition):
    async with asyncio.timeout(60):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.02)


class Amplifier:
    def __init__(self, name, source_id, value):
        stream = load_pylsl().StreamInfo(name, "ECG", 1, FS, "float32", source_id)
        stream.set_channel_labels(["V1"])
        stream.set_channel_units(["microvolts"])
        self.outlet, self.value, self.stalled = load_pylsl().StreamOutlet(stream), value, False
        self.task = asyncio.create_task(self.send())

    async def send(self):
        origin, rows = load_pylsl().local_clock(), np.arange(25)
        while True:
            await asyncio.sleep(origin + rows[-1] / FS - load_pylsl().local_clock())
            if not self.stalled:
                self.outlet.push_chunk([[self.value]] * 25, (origin + rows / FS).tolist())
            rows += 25

    async def stop(self):
        await cancel(self.task)
        self.outlet = None


@pytest.fixture
async def amplifier():
    made = []
    yield lambda *identity: made.append(Amplifier(*identity)) or made[-1]
    for each in made:
        await each.stop()


class Heard(list):
    def of(self, kind):
        return [item for item in self if isinstance(item, kind)]

    def values(self):
        return {value for block in self.of(Block) for value in block.samples[:, 0]}

    async def reason(self, words):
        await until(lambda: any(words in (link.reason or "") for link in self.of(Link)))
        return self.of(Link)[-1].reason


@asynccontextmanager
async def reading(name):
    heard = Heard()

    async def read():
        async with aclosing(source.LslSource(LslAddress(name)).read()) as items:
            async for item in items:
                heard.append(item)

    task = asyncio.create_task(read())
    try:
        yield heard
    finally:
        await cancel(task)


@pytest.mark.parametrize(
    ("address", "ours", "other"),
    [
        ("", ("A", "shared"), ("B", "shared")),
        ("A", ("A", "a"), ("A", "b")),
        ("", ("A", ""), ("B", "")),
    ],
)
async def test_only_the_first_device_is_taken_whatever_restarts(amplifier, address, ours, other):
    first = amplifier(*ours, 1)
    async with reading(address) as heard:
        await until(heard.values)
        amplifier(*other, 2)
        await first.stop()
        awaited, passed_over = (await heard.reason("not taken")).split("not taken")
        assert "no LSL stream from A" in awaited
        assert other[0] in passed_over
        amplifier(*ours, 3)
        await until(lambda: 3 in heard.values())
    assert heard.values() == {1, 3}
    origins = [info.origin for info in heard.of(StreamInfo)]
    assert origins[0] == origins[1] == Origin("A", origins[0].id)
    assert origins[0].id == ours[1] or not ours[1]


async def test_of_two_devices_that_look_the_same_none_is_guessed_at(amplifier):
    first = amplifier("A", "a", 1)
    async with reading("") as heard:
        await until(heard.values)
        amplifier("A", "a", 2)
        await until(lambda: any("also calls itself" in note.text for note in heard.of(Note)))
        await first.stop()
        assert "may be another device" in await heard.reason("waiting for that device")
    assert heard.values() == {1}


async def test_a_new_outlet_is_taken_once_the_silent_one_has_gone(amplifier):
    first = amplifier("A", "a", 1)
    async with reading("A") as heard:
        await until(heard.values)
        first.stalled = True
        await heard.reason("no samples are arriving from A")
        amplifier("A", "a", 2)
        await heard.reason("close the silent one")
        assert heard.values() == {1}
        await first.stop()
        await until(lambda: 2 in heard.values())


async def test_a_restart_in_a_protocol_is_a_gap_of_its_true_length(amplifier):
    first = amplifier("A", "a", 1)
    async with reading("A") as heard:
        await until(lambda: sum(len(block.samples) for block in heard.of(Block)) > 3 * FS)
        await first.stop()
        amplifier("A", "a", 2)
        await until(lambda: 2 in heard.values() and heard.of(Block)[-1].clock_s)
    protocol = Protocol(name="one", phases=(Phase(name="rest"),))
    bed = Bed("bed", Settings(), protocol=protocol, start_s=0, live=True)
    results = Heard(result for item in heard for result in bed.take(item))
    assert len(results.of(RunStarted)) == 1
    assert sum("has restarted" in event.text for event in results.of(Event)) == 1
    origins = [each.clock_s - each.index / FS for each in results.of(Block) if each.clock_s]
    assert np.ptp(origins) < 0.05


async def test_a_replay_says_so_and_is_the_same_device_each_time(monkeypatch):
    class Playback:
        info = StreamInfo(FS, ("V1",))

        def age_s(self):
            return 0.0

        async def read(self):
            yield Block(0, np.ones((2 * FS, 1)))

    monkeypatch.setattr(player, "WAIT_FOR_CONSUMER_S", 60)
    monkeypatch.setattr(player, "LINGER_S", math.inf)
    async with reading("") as heard:
        for count in (1, 2):
            playing = asyncio.create_task(player.play_to_lsl(Playback(), LslAddress("bed")))
            await until(lambda count=count: len(heard.of(StreamInfo)) == count)
            await cancel(playing)
            del playing
    first, second = (info.origin for info in heard.of(StreamInfo))
    assert first == second
    assert (first.name, first.replay) == ("bed", True)


async def test_only_the_first_device_s_markers_are_taken(caplog):
    def outlet(source_id):
        pylsl = load_pylsl()
        return pylsl.StreamOutlet(pylsl.StreamInfo("cues", "Markers", 1, 0, "string", source_id))

    texts, ours = [], outlet("a")
    task = asyncio.create_task(
        markers.LslMarkers(LslAddress()).follow(lambda t, *_: texts.append(t))
    )
    try:
        await until(ours.have_consumers)
        other = outlet("b")
        del ours
        await until(lambda: "not taken: cues (b)" in caplog.text)
        ours = outlet("a")
        await until(ours.have_consumers)
        other.push_sample(["theirs"])
        ours.push_sample(["ours"])
        await until(lambda: texts)
        assert not other.have_consumers()
    finally:
        await cancel(task)
    assert texts == ["ours"]


async def test_the_annotations_of_mne_lsl_are_markers_with_durations():
    pylsl, heard = load_pylsl(), []
    info = pylsl.StreamInfo("player-annotations", "annotations", 2, 0, "double64", "MNE-LSL")
    info.set_channel_labels(["paced", "rest"])
    outlet = pylsl.StreamOutlet(info)
    listener = markers.LslMarkers(LslAddress())
    task = asyncio.create_task(listener.follow(lambda text, _, s: heard.append((text, s))))
    try:
        await until(outlet.have_consumers)
        outlet.push_chunk([[0, 60], [-1, 0]])
        await until(lambda: len(heard) == 2)
    finally:
        await cancel(task)
    assert heard == [("rest", 60), ("paced", -1)]
