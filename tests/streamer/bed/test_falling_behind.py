import asyncio
import time

import numpy as np

from dsp import Settings, Step
from streamer.address import MqttAddress
from streamer.bed import loop
from streamer.bed.bed import Bed
from streamer.contracts import Behind, Block, StreamInfo
from streamer.device import DeviceOptions
from streamer.mqtt import sample_message
from streamer.mqtt.source import TopicSource

INFO, SECONDS = StreamInfo(125, ("V1",)), 100


async def test_a_backlog_is_reported_in_seconds_of_signal_until_it_is_gone(monkeypatch, caplog):
    monkeypatch.setattr(loop, "HEALTH_EVERY_S", 0)
    source = TopicSource(MqttAddress("127.0.0.1", topic="ecg"), DeviceOptions())
    for second in range(SECONDS):
        message = sample_message.encode(INFO, Block(second * 125, np.zeros((125, 1))))
        source.deliver(message, time.monotonic() + 3600)  # so that no wait counts
    stop, reported, analysed = asyncio.Event(), [], []

    class Watcher:
        name = "watcher"

        def wants(self, item):
            if isinstance(item, Step):
                analysed.append(item)
            elif isinstance(item, Behind):
                reported.append((len(analysed), item.seconds))
                if not item.seconds:
                    stop.set()
            return False

        async def run(self, items):
            async for _ in items:
                pass

    await loop.run_bed(source, Bed("bed", Settings()), [Watcher()], stop=stop)
    assert len(reported) > 10
    assert all(abs(SECONDS - done - behind_s) < 3 for done, behind_s in reported)
    assert caplog.text.count("s behind") == 1
