"""The demo: a simulated patient, through the embedded broker, to the dashboard."""

import asyncio
import math
from dataclasses import replace

from dsp import Phase, Protocol, Settings
from fwave.runtime import alongside
from fwave.wiring.bed import watch
from fwave.wiring.demo_patient import DemoPatient
from fwave.wiring.display import BedWithOutcomes, displaying
from fwave.wiring.outputs import on_terminal
from replay_tools.players.mqtt import play_to_mqtt
from replay_tools.players.playback import Playback
from replay_tools.simulator import Patient
from sinks.mqtt import MqttSink
from streamer.mqtt.broker import embedded_broker
from streamer.mqtt.source import MqttSource

BED = "demo"
WARM_UP_S = 120  # enough to fill the longest window
PATIENT = Patient(modulation_hz=0.0, modulation_lag_deg=20)
PACED_MODULATION_HZ = 0.35
PROTOCOL = Protocol(
    name="demo",
    phases=(
        Phase(name="baseline", duration_s=WARM_UP_S + 25),
        Phase(name="paced", duration_s=150, inhale_s=4, exhale_s=4),
    ),
)


async def demo(stop: asyncio.Event, *, duration_s: float | None) -> int:
    """Run until stopped, and return the exit status."""
    patient = DemoPatient(PATIENT, PACED_MODULATION_HZ)
    bed = BedWithOutcomes(
        BED, Settings(), protocol=PROTOCOL, start_s=0, duration_s=duration_s or math.inf
    )
    async with embedded_broker() as broker:
        topic = replace(broker, topic=f"fwave/{BED}/ecg")
        source = MqttSource(topic)

        async def play() -> None:
            await source.subscribed.wait()
            await play_to_mqtt(Playback(patient, head_start_s=WARM_UP_S), topic)

        notice = f"Simulated patient. Broker: {broker}"
        shown = displaying(
            bed,
            str(topic),
            stop,
            attended=on_terminal(),
            ends_with_reader=True,
            notice=notice,
            replay=True,
        )
        async with shown as display, alongside(stop, play()):
            publisher = MqttSink(broker, BED, bed.losses)
            return await watch(source, bed, [display, publisher, patient], stop)
