import asyncio
import json
import threading
import uuid
from collections import Counter
from contextlib import asynccontextmanager, closing, suppress
from dataclasses import replace
from pathlib import Path

import aiomqtt
import pytest

from dsp import Event
from sinks.publish import mqtt
from sinks.publish.mqtt import MqttSink
from streamer.address import MqttAddress
from streamer.contracts import Behind, Link
from streamer.mqtt import connection as mqtt_connection
from streamer.mqtt.faults import Fault
from tests.sinks.items import fed_by, started, step, stream, until
from tests.streamer.mqtt.network import network_to

HOST = "127.0.0.1"


@pytest.fixture(autouse=True)
def _quick_retries(monkeypatch):
    monkeypatch.setattr(mqtt, "RETRY_S", 0.02)


@pytest.fixture
def prefix():
    return uuid.uuid4().hex


@asynccontextmanager
async def listening(port, root, qos=1):
    """Yields a function that gives the messages so far on one topic under `root`."""
    heard = []

    async def collect():
        async for message in client.messages:
            heard.append((message.topic.value, json.loads(message.payload)))

    async with aiomqtt.Client(HOST, port) as client:
        await client.subscribe(f"{root}/#", qos=qos)
        task = asyncio.create_task(collect())
        yield lambda leaf: [payload for topic, payload in heard if topic == f"{root}/{leaf}"]
        task.cancel()


@asynccontextmanager
async def relay(port, broker_port):
    """Makes the broker appear on another port. Yields a function that cuts every connection."""
    writers = []

    async def pipe(reader, writer):
        writers.append(writer)
        with closing(writer), suppress(ConnectionError):
            while data := await reader.read(4096):
                writer.write(data)

    async def serve(reader, writer):
        far_reader, far_writer = await asyncio.open_connection(HOST, broker_port)
        await asyncio.gather(pipe(reader, far_writer), pipe(far_reader, writer))

    async with await asyncio.start_server(serve, HOST, port):
        yield lambda: [writer.close() for writer in writers]
        await until(lambda: all(writer.is_closing() for writer in writers))


def last_reason(heard):
    return heard("status")[-1]["reason"] if heard("status") else "no status"


async def test_every_message_arrives_and_the_bed_is_left_offline(broker, prefix, monkeypatch):
    monkeypatch.setattr(mqtt, "BACKLOG", 4)
    gap = Event(t=0.5, kind="gap", text="2 s lost")
    items = [started(), gap, step(1, events=(gap,)), *map(step, range(2, 21))]
    async with listening(broker, f"{prefix}/bed1") as heard:
        await MqttSink(MqttAddress(HOST, broker, topic=prefix), "bed1").run(stream(*items))
        await until(lambda: last_reason(heard) == "the monitor has stopped")
        await until(lambda: len(heard("metrics")) == 20)
    assert [message["t"] for message in heard("metrics")] == list(range(1, 21))
    event = {"schema": 1, "bed": "bed1", "t": 0.5, "kind": "gap", "text": "2 s lost"}
    event["time"] = None
    assert heard("events") == [event, event]
    async with listening(broker, f"{prefix}/bed1") as late:
        await until(lambda: late("status"))
    assert late("status")[-1]["online"] is False


async def test_the_status_follows_the_link_and_a_name_stays_one_level(mosquitto, prefix):
    queue = asyncio.Queue()
    sink = MqttSink(MqttAddress(HOST, mosquitto), f"{prefix}/+#")
    async with listening(mosquitto, f"fwave/{prefix}___") as heard:
        task = asyncio.create_task(sink.run(fed_by(queue)))
        await until(lambda: last_reason(heard) == "waiting for the first samples")
        queue.put_nowait(started())
        await until(lambda: heard("status")[-1]["online"])
        queue.put_nowait(Link(False, "unplugged"))
        await until(lambda: last_reason(heard) == "unplugged")
        task.cancel()
        await until(lambda: last_reason(heard) == "the monitor has stopped")
        await asyncio.wait([task])
    assert task.cancelled()


async def test_a_broker_that_is_late_or_leaves_is_retried(mosquitto, free_port, prefix, caplog):
    queue = asyncio.Queue()
    sink = MqttSink(MqttAddress(HOST, free_port, topic=prefix), "bed1")
    task = asyncio.create_task(sink.run(fed_by(queue)))
    queue.put_nowait(started())
    queue.put_nowait(step(1))
    await until(lambda: caplog.messages)
    async with (
        listening(mosquitto, f"{prefix}/bed1") as heard,
        relay(free_port, mosquitto) as cut,
    ):
        await until(lambda: heard("metrics"))
        assert len(caplog.messages) == 1
        assert "connection refused" in caplog.messages[0]
        cut()
        await until(lambda: any("lost" in (s["reason"] or "") for s in heard("status")))
        await until(lambda: heard("status")[-1]["online"])
        queue.put_nowait(None)
        await task


async def test_an_absent_broker_holds_nothing_up_and_the_loss_is_counted(
    free_port, caplog, monkeypatch
):
    monkeypatch.setattr(mqtt, "BACKLOG", 4)
    losses = Counter()
    sink = MqttSink(MqttAddress(HOST, free_port), "bed1", losses)
    async with asyncio.timeout(20):
        await sink.run(stream(*map(step, range(1, 11))))
    assert "dropping the oldest messages" in caplog.text
    assert losses == {f"messages never published to mqtt://{HOST}:{free_port}": 10}


async def test_the_newest_hour_waits_for_the_broker_and_comes_in_order(
    mosquitto, free_port, prefix
):
    queue, losses, made = asyncio.Queue(), Counter(), mqtt.BACKLOG + 5
    sink = MqttSink(MqttAddress(HOST, free_port, topic=prefix), "bed1", losses)
    task = asyncio.create_task(sink.run(fed_by(queue)))
    for t in range(1, made + 1):
        queue.put_nowait(step(t))
    await until(lambda: losses.total() == 5)
    async with listening(mosquitto, f"{prefix}/bed1") as heard, relay(free_port, mosquitto):
        for part in range(1, 9):
            await until(lambda part=part: len(heard("metrics")) >= mqtt.BACKLOG * part / 8)
        queue.put_nowait(None)
        await task
    assert [message["t"] for message in heard("metrics")] == list(range(6, made + 1))
    assert mqtt.BACKLOG >= 3600
    assert losses.total() == 5


async def test_a_broker_that_thaws_within_the_keepalive_gets_each_message_once(
    own_mosquitto, monkeypatch
):
    monkeypatch.setattr(mqtt_connection, "KEEPALIVE_S", 3600)
    queue = asyncio.Queue()
    sink = MqttSink(MqttAddress(HOST, own_mosquitto.port), "bed1")
    async with listening(own_mosquitto.port, "fwave/bed1") as heard:
        task = asyncio.create_task(sink.run(fed_by(queue)))
        queue.put_nowait(started())
        queue.put_nowait(step(1))
        await until(lambda: heard("metrics"))
        own_mosquitto.freeze()
        queue.put_nowait(step(2))
        queue.put_nowait(step(3))
        await until(queue.empty)
        own_mosquitto.thaw()
        await until(lambda: heard("metrics")[-1]["t"] == 3 and heard("status")[-1]["online"])
        queue.put_nowait(None)
        await task
    assert [message["t"] for message in heard("metrics")] == [1, 2, 3]


@pytest.mark.skipif(not Path("/proc/self/fd").is_dir(), reason="counts open files in /proc")
@pytest.mark.parametrize("tls", [False, True])
@pytest.mark.parametrize("fault", ["freeze", "kill"])
async def test_failed_attempts_leave_no_socket_task_or_thread(
    own_mosquitto, fault, tls, monkeypatch
):
    def held():
        files = len(list(Path("/proc/self/fd").iterdir()))
        return files, len(asyncio.all_tasks()), threading.active_count()

    monkeypatch.setattr(mqtt_connection, "TIMEOUT_S", 0.01)
    getattr(own_mosquitto, fault)()
    before = held()
    address = MqttAddress(HOST, own_mosquitto.port, tls=tls)
    faults = []  # kept, so that it is not the garbage collector that closes the sockets
    for _ in range(20):
        with pytest.raises(Fault, match=r"does not answer|connection refused") as caught:
            await mqtt_connection.connect(address).__aenter__()
        faults.append(caught)
    await until(lambda: all(now <= then for now, then in zip(held(), before, strict=True)))


async def test_a_late_will_does_not_leave_a_working_bed_offline(broker, prefix, monkeypatch):
    monkeypatch.setattr(mqtt, "RESTATE_S", 3600)
    queue, address = asyncio.Queue(), MqttAddress(HOST, broker, topic=prefix)
    will = f"{prefix}/bed1/status", b'{"online": false, "reason": "hung"}'
    async with (
        listening(broker, f"{prefix}/bed1") as heard,
        network_to(broker) as network,
        mqtt_connection.connect(MqttAddress(HOST, network.port), will=will),
    ):
        task = asyncio.create_task(MqttSink(address, "bed1").run(fed_by(queue)))
        queue.put_nowait(started())
        queue.put_nowait(step(1))
        await until(lambda: heard("metrics"))
        network.hang_up()
        await until(lambda: any(status["reason"] == "hung" for status in heard("status")))
        await until(lambda: heard("status")[-1]["online"])
        queue.put_nowait(None)
        await task


async def test_the_status_says_how_far_behind_and_nothing_names_the_patient(mosquitto, prefix):
    queue, sink = asyncio.Queue(), MqttSink(MqttAddress(HOST, mosquitto, topic=prefix), "bed1")
    async with listening(mosquitto, f"{prefix}/bed1") as heard:
        task = asyncio.create_task(sink.run(fed_by(queue)))
        queue.put_nowait(replace(started(), patient="patient-07"))
        queue.put_nowait(step(1, events=(Event(t=0.5, kind="mark", text="a mark"),)))
        await until(lambda: heard("metrics"))
        assert heard("status")[-1]["behind_s"] == 0
        assert sink.wants(Behind(7))
        queue.put_nowait(Behind(7))
        await until(lambda: heard("status")[-1]["behind_s"] == 7)
        queue.put_nowait(None)
        await task
    assert "patient-07" not in str([heard(leaf) for leaf in ("status", "metrics", "events")])


@pytest.mark.parametrize(
    ("setting", "works"),
    [
        ("max_qos 0", True),
        ("retain_available false", True),
        ("max_packet_size 300", False),
        ("max_packet_size 100", False),
    ],
)
async def test_a_brokers_limit_is_named(make_mosquitto, setting, works, caplog):
    with make_mosquitto(f"allow_anonymous true\n{setting}") as broker:
        async with listening(broker.port, "fwave/bed1", qos=0) as heard:
            await MqttSink(MqttAddress(HOST, broker.port), "bed1").run(stream(started(), step(1)))
            await until(lambda: heard("metrics") or not works)
    assert setting.split()[0] in caplog.text
    assert "TLS" not in caplog.text
