"""Two real monitors that share a site by topic filter."""

import asyncio
import json
import uuid

import msgspec

from fwave import Analyzer
from replay_tools.simulator import Patient, simulate
from streamer.address import MqttAddress
from streamer.contracts import Block, StreamInfo
from streamer.mqtt import binary_message, sample_message
from streamer.mqtt.connection import connect
from tests.sinks.items import until

INFO, SECONDS = StreamInfo(200, ("II", "V1")), 30
WINGS = {"east": ["e1", "e2", ".."], "west": ["w1"]}


def undated(messages):
    return [each | {"time": None} for each in messages]


async def test_two_monitors_share_a_site_and_each_bed_gets_its_own_results(
    mosquitto, start, tmp_path
):
    site, url = uuid.uuid4().hex, f"mqtt://127.0.0.1:{mosquitto}"
    options = ("--publish", f"{url}/{site}/out", "--out", tmp_path / "out", "--duration", SECONDS)
    monitors = {wing: start("monitor", f"{url}/{site}/{wing}/+/ecg", *options) for wing in WINGS}
    for process in monitors.values():
        assert "reading the beds" in await asyncio.to_thread(process.stderr.readline)
    beds = [(wing, bed) for wing, names in WINGS.items() for bed in names]
    ecg = {
        bed: simulate(Patient(seed=seed, fs=INFO.fs, leads=INFO.channels), SECONDS).samples.round()
        for seed, (_, bed) in enumerate(beds)
    }
    published = []
    address = MqttAddress("127.0.0.1", mosquitto)
    async with connect(
        address, on_message=lambda m: published.append(json.loads(m.payload))
    ) as hub:
        await hub.subscribe(f"{site}/out/+/metrics")
        for index in range(0, SECONDS * INFO.fs, 500):
            for wing, bed in beds:
                form = binary_message if bed == "e2" else sample_message
                message = form.encode(INFO, Block(index, ecg[bed][index : index + 500]))
                await hub.publish(f"{site}/{wing}/{bed}/ecg", message)
        endings = await asyncio.gather(
            *(asyncio.to_thread(p.communicate) for p in monitors.values())
        )
        await until(lambda: len(published) == len(beds) * SECONDS)

    assert [process.returncode for process in monitors.values()] == [0, 0]
    for (output, _), names in zip(endings, WINGS.values(), strict=True):
        printed = [json.loads(line) for line in output.splitlines()]
        assert {each["bed"] for each in printed} == set(names)
        for bed in names:
            alone = Analyzer(INFO.fs, INFO.channels, bed=bed).push(ecg[bed])
            for route in (printed, published):
                got = undated(each for each in route if each["bed"] == bed)
                assert got == json.loads(msgspec.json.encode(alone))
    folders = {path.parent.name for path in tmp_path.glob("**/recording.xdf")}
    assert folders == {"e1", "e2", "__", "w1"}
    assert len(list(tmp_path.glob("out/*/report.html"))) == len(beds)
