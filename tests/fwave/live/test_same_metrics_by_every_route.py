import asyncio
import json
import math
from datetime import UTC, datetime

import aiomqtt
import msgspec
import numpy as np
import pytest

import fwave
from fwave.config.plan import Options
from fwave.live.monitor import monitor
from replay_tools.players.lsl import play_to_lsl
from replay_tools.players.mqtt import play_to_mqtt
from replay_tools.players.playback import Playback
from replay_tools.readers import open_recording
from streamer import inbox
from streamer.address import parse_replay_target


async def play(recording, target, speed, binary=False):
    playback = Playback(open_recording(recording), speed=speed)
    if target.startswith("lsl:"):
        await play_to_lsl(playback, parse_replay_target(target))
    else:
        await play_to_mqtt(playback, parse_replay_target(target), binary=binary)


def parse(lines):
    return [json.loads(line) | {"time": None} for line in lines]


@pytest.fixture(scope="module")
def expected(recording):
    source = open_recording(recording)
    analyzer = fwave.Analyzer(source.info.fs, source.info.channels, bed="bed1")
    metrics = analyzer.push(np.concatenate([block.samples for block in source.blocks()]))
    assert [each.t for each in metrics] == list(range(1, 101))
    assert metrics[-1].afr_hz == pytest.approx(6.5, abs=0.3)
    return parse(map(msgspec.json.encode, metrics))


def watch(source, **options):
    defaults = {"publish": (), "out": None, "duration_s": 100.5, "speed": None}
    watching = monitor(asyncio.Event(), str(source), Options(bed="bed1"), **defaults | options)
    return asyncio.create_task(asyncio.wait_for(watching, 60))


def test_analyze_gives_them_for_each_recording_that_it_can_read(
    recording, expected, start, tmp_path
):
    process = start("analyze", recording, "absent.hea", recording, "--out", tmp_path, "--jobs", 2)
    folders, errors = process.communicate()
    assert (process.returncode, errors) == (2, "fwave: absent.hea does not exist; check the path\n")
    assert folders.splitlines() == [str(tmp_path / "bed1"), str(tmp_path / "bed1-2")]
    for folder in tmp_path.iterdir():
        assert parse((folder / "metrics.jsonl").read_text().splitlines()) == expected


async def test_a_monitored_file_gives_them(recording, expected, tmp_path, capsys):
    assert await watch(recording, speed=math.inf, out=tmp_path, duration_s=None) == 0
    assert parse(capsys.readouterr().out.splitlines()) == expected
    assert parse((tmp_path / "metrics.jsonl").read_text().splitlines()) == expected


@pytest.mark.parametrize("binary", [False, True], ids=["json", "binary"])
async def test_mqtt_gives_them_and_publishes_each(
    recording, expected, broker, binary, capsys, monkeypatch
):
    monkeypatch.setattr(inbox, "SILENCE_S", 0.1)  # the report of silence shows that it subscribed
    url = f"mqtt://127.0.0.1:{broker}/routes"
    async with asyncio.timeout(60), aiomqtt.Client("127.0.0.1", broker) as subscriber:

        async def receive(leaf):
            while not (message := await anext(subscriber.messages)).topic.matches(
                f"routes/+/{leaf}"
            ):
                pass
            return message.payload

        await subscriber.subscribe([("routes/bed1/status", 1), ("routes/bed1/metrics", 1)])
        watching = watch(f"{url}/bed1/ecg", publish=[url])
        while b"no samples are arriving" not in await receive("status"):
            pass
        await play(recording, f"{url}/bed1/ecg", speed=333, binary=binary)
        published = [await receive("metrics") for _ in expected]
    assert await watching == 0
    assert parse(published) == parse(capsys.readouterr().out.splitlines()) == expected
    first = datetime.fromisoformat(json.loads(published[0])["time"])
    assert abs((datetime.now(UTC) - first).total_seconds()) < 120


@pytest.mark.lsl
async def test_lsl_gives_them(recording, expected, capsys):
    watching = watch("lsl:bed1")
    await play(recording, "lsl:bed1", speed=math.inf)
    assert await watching == 0
    assert parse(capsys.readouterr().out.splitlines()) == expected
