import asyncio
from contextlib import aclosing

import numpy as np
import pytest

from dsp import InputError
from streamer import inbox
from streamer.address import LslAddress, MqttAddress
from streamer.contracts import Block, Dropped, Link, StreamInfo
from streamer.lsl import source as lsl_source
from streamer.lsl.library import load_pylsl, streams_in_reach
from streamer.lsl.source import LslSource
from streamer.mqtt import sample_message
from streamer.mqtt.broker import embedded_broker
from streamer.mqtt.connection import connect
from streamer.mqtt.source import MqttSource

INFO = StreamInfo(250, ("V1",))


async def expect(items, kind):
    async with asyncio.timeout(30):
        while not isinstance(item := await anext(items), kind):
            pass
    return item


def payload(index):
    return sample_message.encode(INFO, Block(index, np.ones((5, 1))))


async def test_a_full_inbox_drops_the_oldest_and_silence_is_reported(monkeypatch):
    async def flood(box):
        box.put(INFO)
        for index in range(0, 10_000, 1000):
            box.put(Block(index, np.zeros((1000, 1))))
        await asyncio.Event().wait()

    monkeypatch.setattr(inbox, "SILENCE_S", 0.01)
    async with aclosing(inbox.Inbox("the device", 20_000).fill_from(flood)) as items:
        online, info, first, second, silent = [await anext(items) for _ in range(5)]
    assert (online, info, first.index, second.index) == (Link(True), INFO, 8000, 9000)
    assert "no samples are arriving from the device" in silent.reason


async def test_junk_and_stale_retained_samples_are_skipped(broker):
    address = MqttAddress("127.0.0.1", broker, topic="junk/ecg")
    source = MqttSource(address)
    async with connect(address) as sender, aclosing(source.read()) as items:
        await sender.publish(address.topic, payload(0), qos=1, retain=True)
        first = asyncio.create_task(expect(items, Dropped | Block))
        await source.subscribed.wait()
        await sender.publish(address.topic, b"junk")
        await sender.publish(address.topic, payload(5))
        assert await first == Dropped("malformed messages")
        assert (await expect(items, Block)).index == 5


async def test_mqtt_keeps_trying_until_the_broker_comes_and_comes_back(free_port, monkeypatch):
    monkeypatch.setattr("streamer.mqtt.subscription.RETRY_S", 0.02)
    address = MqttAddress("127.0.0.1", free_port, topic="ecg")
    source = MqttSource(address)
    async with aclosing(source.read()) as items:
        assert "connection refused" in (await expect(items, Link)).reason
        for index in (0, 5):
            async with embedded_broker(port=free_port), connect(address) as sender:
                await source.subscribed.wait()
                await sender.publish(address.topic, payload(index))
                assert (await expect(items, Block)).index == index
            while "cannot reach" not in (await expect(items, Link)).reason:
                pass


@pytest.fixture
def outlet(monkeypatch):
    monkeypatch.setattr(lsl_source, "streams_in_reach", lambda: streams_in_reach(0.3))

    def make(name, fs):
        stream = load_pylsl().StreamInfo(name, "ECG", 1, fs, "int16", name)
        stream.set_channel_labels(["V1"])
        stream.set_channel_units(["millivolts"])
        return load_pylsl().StreamOutlet(stream)

    return make


@pytest.mark.lsl
async def test_lsl_keeps_trying_and_notices_another_rate(outlet):
    async with aclosing(LslSource(LslAddress("late")).read()) as items:
        assert "no LSL stream named late" in (await expect(items, Link)).reason
        for fs in (250, 500):
            device = outlet("late", fs)
            assert await asyncio.to_thread(device.wait_for_consumers, 30)
            device.push_sample([2])
            assert await expect(items, StreamInfo) == StreamInfo(fs, ("V1",))
            assert (await expect(items, Block)).samples.tolist() == [[2000]]
            del device


@pytest.mark.lsl
async def test_a_bare_lsl_source_refuses_to_guess_between_ecg_streams():
    pylsl = load_pylsl()
    kinds = {"one": "ECG", "two": "ecg", "three": "EEG"}
    devices = [
        pylsl.StreamOutlet(pylsl.StreamInfo(name, kind, 1, 250, "int16", name))
        for name, kind in kinds.items()
    ]
    with pytest.raises(InputError, match=r"2 streams match lsl: \(one on .*, two on "):
        await expect(LslSource(LslAddress()).read(), Block)
    devices.clear()
