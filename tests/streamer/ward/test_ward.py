import asyncio
import gc
import os
import signal
import uuid
import weakref
from collections import defaultdict
from contextlib import asynccontextmanager

import numpy as np
import pytest

from dsp import Cue, Settings, Step
from streamer.address import MqttAddress
from streamer.bed.bed import Bed
from streamer.contracts import LEFT, Block, Link, Losses, RunEnded, StreamInfo
from streamer.device import DeviceOptions
from streamer.mqtt import sample_message
from streamer.mqtt import source as mqtt_source
from streamer.mqtt.connection import connect
from streamer.ward import router as wards
from streamer.ward.router import Ward, bed_name
from streamer.ward.worker import BedRecipe
from tests.sinks.items import until

FS = 125
BEDS = weakref.WeakValueDictionary()  # those of this process


def make_bed(name):
    if name == "broken":
        raise OSError("no room")
    BEDS[name] = bed = Bed(name, Settings(), strict=False)
    return bed, [Killer()] if name == "fatal" else []


class Killer:
    name = "killer"

    def wants(self, item):
        if isinstance(item, Step):
            os.kill(os.getpid(), signal.SIGKILL)
        return False

    async def run(self, items):
        async for _ in items:
            pass


class Listing:
    name = "list"

    def __init__(self, items):
        self._items = items

    def wants(self, item):
        return True

    async def run(self, incoming):
        async for item in incoming:
            self._items.append(item)


class Site:
    """A ward on a real broker, with each bed's items in a list."""

    def __init__(self, port, **options):
        self.address = MqttAddress("127.0.0.1", port, topic=f"{uuid.uuid4().hex}/+/ecg")
        self.stop, self.items, self.keys = asyncio.Event(), defaultdict(list), {}
        recipe = BedRecipe(make_bed, DeviceOptions(), metrics_only=False)
        self.ward = Ward(self.address, recipe, self.display, **options)

    def display(self, name, address, on_cue):
        self.keys[name] = on_cue
        return [Listing(self.items[name])]

    @asynccontextmanager
    async def running(self):
        task = asyncio.create_task(self.ward.run(self.stop))
        try:
            await until(lambda: self.ward.link.online)
            async with connect(self.address) as self.sender:
                yield self
        finally:
            self.stop.set()
            await task

    async def send(self, bed, second, seconds=1, lead="V1", payload=None):
        block = Block(second * FS, np.zeros((seconds * FS, 1)))
        payload = payload or sample_message.encode(StreamInfo(FS, (lead,)), block)
        await self.sender.publish(self.address.topic.replace("+", bed), payload)

    def seconds(self, bed):
        return [
            each.metrics.t for each in self.items[bed] if isinstance(each, Step) and each.metrics
        ]


@pytest.mark.parametrize(
    ("topic_filter", "topic", "name"),
    [
        ("fwave/+/ecg", "fwave/bed 1/ecg", "bed 1"),
        ("+/+/ecg", "icu/3/ecg", "icu-3"),
        ("fwave/+/ecg", "fwave/bed1/status", None),
        ("fwave/+/+", "fwave/bed1/metrics", None),
    ],
)
def test_a_bed_is_named_by_its_levels_and_our_own_topics_are_no_beds(topic_filter, topic, name):
    assert bed_name(topic_filter, topic) == name


@pytest.mark.parametrize("jobs", [1, 2])
async def test_faulty_beds_do_not_touch_a_sound_one(broker, jobs, caplog):
    async with Site(broker, jobs=jobs).running() as site:
        for second in range(3):
            await site.send("junk", second, payload=b"{{")
            await site.send("pleth", second, lead="Pleth")
            await site.send("broken", second)
            await site.send("sound", second)
        await until(lambda: site.seconds("sound") == [1, 2, 3])
        await until(lambda: all(text in caplog.text for text in ("malformed", "no ECG", "no room")))
        await until(lambda: site.items["junk"] and site.items["pleth"])
        reasons = {
            bed: [item.reason for item in site.items[bed] if isinstance(item, Link)][-1]
            for bed in ("junk", "pleth")
        }
    assert "malformed" in reasons["junk"]
    assert "no ECG lead" in reasons["pleth"]
    assert caplog.text.count("no room") == 1


async def test_a_bed_is_served_while_another_works_through_a_flood(mosquitto):
    async with Site(mosquitto).running() as site:
        for second in range(0, 3000, 100):
            await site.send("flood", second, 100)
        await site.send("calm", 0)
        await until(lambda: site.seconds("calm"))
        assert len(site.seconds("flood")) < 1500


async def test_unread_messages_are_bounded_and_counted(monkeypatch):
    monkeypatch.setattr(mqtt_source, "UNREAD_BYTES", 10_000)
    source = mqtt_source.TopicSource(
        MqttAddress("127.0.0.1", topic="ecg"), DeviceOptions(fs=FS, scale=1)
    )
    for _ in range(1000):
        source.deliver(b"1", 0.0)
    source.end(LEFT)
    bed = Bed("bed", Settings())
    results = [result async for item in source.read() for result in bed.take(item)]
    read = sum(len(each.samples) for each in results if isinstance(each, Block))
    assert 0 < read == 1000 - bed.losses["messages dropped unread"] < 100


async def test_a_bed_that_has_left_is_freed_and_may_come_back(mosquitto):
    async with Site(mosquitto, forget_after_s=0.5).running() as site:
        await site.send("bed1", 0, 2)
        await until(lambda: any(isinstance(item, RunEnded) for item in site.items["bed1"]))
        assert LEFT in site.items["bed1"]
        await until(lambda: gc.collect() is not None and "bed1" not in BEDS)
        # The worker frees the bed before the ward has closed it, and until then takes no message.
        await until(lambda: all(route.ended for route in site.ward._by_topic.values()))
        await site.send("bed1", 2)
        await until(lambda: site.seconds("bed1") == [1, 2, 1])


async def test_a_dead_worker_fails_its_own_beds_only_and_is_replaced(mosquitto, caplog):
    async with Site(mosquitto, jobs=2).running() as site:
        await site.send("sound", 0)
        await site.send("fatal", 0)
        await until(lambda: "has died" in caplog.text)
        await site.send("sound", 1)
        await until(lambda: len(site.ward._workers) == 2)
        await site.send("later", 0)
        await until(lambda: site.seconds("sound") == [1, 2] and site.seconds("later") == [1])
    assert not site.ward.whole


async def test_a_key_reaches_its_bed_and_stopping_ends_every_run(mosquitto):
    async with Site(mosquitto, jobs=2).running() as site:
        for bed in "ab":
            await site.send(bed, 0)
        await until(lambda: site.seconds("a") and site.seconds("b"))
        site.keys["b"]("mark", "cough")
    assert site.ward.whole
    assert [Cue(1, "mark", "cough") in site.items[bed] for bed in "ab"] == [False, True]
    assert all(isinstance(site.items[bed][-1], RunEnded) for bed in "ab")


async def test_what_a_worker_has_no_room_for_is_dropped_and_counted(mosquitto, monkeypatch):
    async with Site(mosquitto).running() as site:
        monkeypatch.setattr(wards, "UNSENT_BYTES", -1)
        await site.send("bed1", 0)
        await until(lambda: "bed1" in site.items)
        monkeypatch.undo()
        await site.send("bed1", 1)
        await until(lambda: Losses({"messages dropped unread": 1}) in site.items["bed1"])


async def test_beds_beyond_the_limit_are_passed_over(mosquitto, monkeypatch, caplog):
    monkeypatch.setattr(wards, "MAX_BEDS", 2)
    async with Site(mosquitto).running() as site:
        for second in range(2):
            for bed in "abcd":
                await site.send(bed, second)
        await until(lambda: site.seconds("b") == [1, 2])
        assert set(site.items) == {"a", "b"}
    assert caplog.text.count("beyond 2") == 1
