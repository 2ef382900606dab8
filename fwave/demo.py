"""`fwave demo`: a simulated patient, through the embedded broker, to the dashboard."""

import asyncio
import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

from dsp import Settings
from fwave.monitor import choose_display, watch
from fwave.process import until
from replay_tools.mqtt_player import play_to_mqtt
from replay_tools.playback import Playback
from replay_tools.recording import Recording
from replay_tools.simulator import Patient, Simulator
from sinks.mqtt import MqttSink
from streamer.bed import Bed
from streamer.broker import embedded_broker
from streamer.contracts import Block, StreamInfo
from streamer.mqtt_source import MqttSource

BED = "demo"
WARM_UP_S = 120  # enough to fill the longest window


class _SimulatedRecording(Recording):
    """The simulator as a recording without an end."""

    def __init__(self, patient: Patient) -> None:
        self._simulator = Simulator(patient)
        self.info = StreamInfo(self._simulator.fs, tuple(self._simulator.channels))

    def blocks(self) -> Iterator[Block]:
        rows = round(2 * self.info.fs)
        for index in itertools.count(0, rows):
            yield Block(index, self._simulator.read(rows))


async def demo(stop: asyncio.Event, *, duration_s: float | None) -> int:
    """Run until stopped, and return the exit status."""
    playback = Playback(_SimulatedRecording(Patient()), head_start_s=WARM_UP_S)
    async with embedded_broker() as broker:
        topic = replace(broker, topic=f"fwave/{BED}/ecg")
        source = MqttSource(topic)

        async def play() -> None:
            try:
                await source.subscribed.wait()
                await play_to_mqtt(playback, topic)
            finally:
                stop.set()

        notice = f"Simulated patient. Broker: {broker}"
        display = choose_display(BED, str(topic), stop, ends_with_reader=True, notice=notice)
        bed = Bed(BED, Settings(), duration_s=duration_s or math.inf)
        player = asyncio.create_task(until(stop, play()))
        try:
            return await watch(source, bed, [display, MqttSink(broker, BED)], stop)
        finally:
            stop.set()
            await player
