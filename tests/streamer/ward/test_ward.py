import asyncio
import gc
import uuid
import weakref
from collections import defaultdict
from contextlib import asynccontextmanager

import numpy as np
import pytest

from dsp import Settings, Step
from streamer.address import MqttAddress
from streamer.bed.bed import Bed
from streamer.bed.loop import run_bed
from streamer.contracts import LEFT, Block, Link, RunEnded, StreamInfo
from streamer.device import Device
from streamer.mqtt import sample_message
from streamer.mqtt import source as mqtt_source
from streamer.mqtt.connection import connect
from streamer.ward import router as wards
from streamer.ward.router import Ward, bed_name
from tests.sinks.items import until

FS = 125


class Site:
    """A ward on a real broker, with each bed's items in a list."""

    def __init__(self, port, **options):
        self.address = MqttAddress("127.0.0.1", port, topic=f"{uuid.uuid4().hex}/+/ecg")
        self.stop, self.items, self.beds = asyncio.Event(), defaultdict(list), {}
        self.ward = Ward(self.address, Device(), self.run, **options)

    async def run(self, name, address, source):
        if name == "broken":
            raise OSError("no room")
        bed, items = Bed(name, Settings(), strict=False), self.items[name]
        self.beds[name] = weakref.ref(bed)

        class Listing:
            name = "list"

            def wants(self, item):
                return True

            async def run(self, incoming):
                async for item in incoming:
                    items.append(item)

        await run_bed(source, bed, [Listing()], stop=self.stop)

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


async def test_faulty_beds_do_not_touch_a_sound_one(broker, caplog):
    async with Site(broker).running() as site:
        for second in range(3):
            await site.send("junk", second, payload=b"{{")
            await site.send("pleth", second, lead="Pleth")
            await site.send("broken", second)
            await site.send("sound", second)
        await until(lambda: site.seconds("sound") == [1, 2, 3])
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
    source = mqtt_source.TopicSource(MqttAddress("127.0.0.1", topic="ecg"), Device(fs=FS, scale=1))
    for _ in range(1000):
        source.deliver(b"1")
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
        await until(lambda: gc.collect() is not None and site.beds["bed1"]() is None)
        await site.send("bed1", 2)
        await until(lambda: site.seconds("bed1") == [1, 2, 1])


async def test_beds_beyond_the_limit_are_passed_over(mosquitto, monkeypatch, caplog):
    monkeypatch.setattr(wards, "MAX_BEDS", 2)
    async with Site(mosquitto).running() as site:
        for second in range(2):
            for bed in "abcd":
                await site.send(bed, second)
        await until(lambda: site.seconds("b") == [1, 2])
        assert set(site.beds) == {"a", "b"}
    assert caplog.text.count("beyond 2") == 1
