"""The demo: a simulated patient, through the embedded broker, to the dashboard."""

import asyncio
import math
import zlib
from dataclasses import replace
from pathlib import Path

import msgspec

from dsp import Phase, Protocol
from fwave.config.plan import Options, make_plan, warn_of_endless_wait
from fwave.live.demo_patient import DemoPatient
from fwave.live.display import BedWithResults, displaying
from fwave.live.monitor import open_belt, watch
from fwave.live.outputs import on_terminal, result_sinks
from fwave.live.web import NO_WEB, WebOptions
from fwave.runtime import alongside
from replay_tools.players.playback import Playback
from replay_tools.players.targets import play
from replay_tools.simulator import Patient
from sinks.publish.mqtt import MqttSink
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


async def demo(
    stop: asyncio.Event,
    *,
    duration_s: float | None,
    protocol: Protocol | None = None,
    out: Path | None = None,
    web: WebOptions = NO_WEB,
    belt: bool = False,
) -> int:
    """Run until stopped, and return the exit status.

    The user's own protocol starts as under `monitor`, and none of it is played ahead of time.
    """
    plan = make_plan(Options(protocol=protocol or PROTOCOL), BED, out=out)
    attended = on_terminal()
    waits = attended and protocol is not None
    if not attended:
        warn_of_endless_wait(protocol)
    head_start_s = WARM_UP_S if protocol is None else 0
    simulated = msgspec.structs.replace(_patient_named(plan.patient), resp_channel=belt)
    patient = DemoPatient(simulated, PACED_MODULATION_HZ)
    bed = BedWithResults(
        BED,
        plan.settings,
        patient=plan.patient,
        protocol=plan.protocol,
        start_s=None if waits else 0,
        live=out is not None,
        duration_s=duration_s or math.inf,
    )
    files = result_sinks(out, bed)
    async with embedded_broker() as broker:
        topic = replace(broker, topic=f"fwave/{BED}/ecg")
        source = MqttSource(topic)
        belt_topic = replace(broker, topic=f"fwave/{BED}/resp") if belt else None
        bed.belt = open_belt(belt_topic, topic) if belt_topic else None

        async def send() -> None:
            await source.subscribed.wait()
            await play(Playback(patient, head_start_s=head_start_s), topic, belt_topic)

        notice = f"Simulated patient. Broker: {broker}"
        shown = displaying(
            bed,
            str(topic),
            stop,
            attended=attended,
            ends_with_reader=not files,
            notice=notice,
            out=out,
            replay=True,
            web=web,
        )
        async with shown as displays, alongside(stop, send()):
            publisher = MqttSink(broker, BED, bed.losses)
            return await watch(source, bed, [*displays, publisher, patient, *files], stop)


def _patient_named(name: str | None) -> Patient:
    """Each id gives another patient, so that rehearsed sessions make a cohort."""
    if name is None:
        return PATIENT
    return msgspec.structs.replace(PATIENT, seed=zlib.crc32(name.encode(errors="replace")))
