"""What a subscription and the player keep through an outage, and what they leave behind."""

import asyncio
import uuid
from contextlib import aclosing, asynccontextmanager
from types import SimpleNamespace

import numpy as np
import pytest

from replay_tools.players.mqtt import play_to_mqtt
from replay_tools.players.playback import Playback
from streamer.address import MqttAddress
from streamer.broker_access import MqttAccess
from streamer.contracts import Block, Dropped, Origin, StreamInfo
from streamer.device import DeviceOptions
from streamer.mqtt import connection, sample_message, subscription, terms
from streamer.mqtt.connection import connect
from streamer.mqtt.feed import MqttFeed
from streamer.mqtt.source import MqttSource
from streamer.tasks import cancel
from tests.sinks.items import until
from tests.streamer.mqtt.network import HOST, network_to

INFO = StreamInfo(250, ("V1",))


@pytest.fixture(autouse=True)
def _quick_retries(monkeypatch):
    monkeypatch.setattr(subscription, "RETRY_S", 0.02)
    monkeypatch.setattr("replay_tools.players.mqtt.RETRY_S", 0.02)


@pytest.fixture
def topic():
    return uuid.uuid4().hex


@asynccontextmanager
async def subscribed(port, topic, client_id=None):
    address = MqttAddress(HOST, port, topic=topic, access=MqttAccess(client_id=client_id))
    got, links = [], []
    task = asyncio.create_task(
        subscription.stay_subscribed(address, lambda _, data: got.append(int(data)), links.append)
    )
    try:
        await until(lambda: links and links[-1].online)
        yield got, links
    finally:
        await cancel(task)


async def send(port, topic, numbers):
    async with connect(MqttAddress(HOST, port)) as client:
        for number in numbers:
            await client.publish(topic, str(number), qos=1)


async def backlog_of(port, topic, client_id):
    """What the broker has kept for that id."""
    got = []
    async with connect(
        MqttAddress(HOST, port), on_message=got.append, client_id=client_id, lasting=True
    ) as client:
        await client.subscribe(f"{topic}/end", qos=1)
        await client.publish(f"{topic}/end", qos=1)
        await until(lambda: got and got[-1].topic.endswith("/end"))
    return got[:-1]


async def die_subscribed(port, topic, client_id):
    async with connect(MqttAddress(HOST, port), client_id=client_id, lasting=True) as client:
        await client.subscribe(topic, qos=1)


async def test_a_cut_that_outlasts_the_keepalive_loses_nothing(mosquitto, topic, monkeypatch):
    monkeypatch.setattr(connection, "KEEPALIVE_S", 1)
    async with network_to(mosquitto) as network, subscribed(network.port, topic) as (got, links):
        network.is_cut = True
        await send(mosquitto, topic, range(100))
        await until(lambda: not links[-1].online)
        await send(mosquitto, topic, range(100, 900))
        network.mend()
        await until(lambda: len(got) >= 900)
    assert got == list(range(900))


async def test_a_message_that_is_delivered_again_is_used_once(mosquitto, topic):
    async with network_to(mosquitto) as network, subscribed(network.port, topic) as (got, _):
        network.deaf = True
        await send(mosquitto, topic, [7, 7, 7])
        await until(lambda: len(got) == 3)
        network.mend()
        await send(mosquitto, topic, [7, 8])
        await until(lambda: got[-1] == 8)
    assert got == [7, 7, 7, 7, 8]


async def test_a_broker_restarted_with_persistence_loses_nothing(make_mosquitto, tmp_path, topic):
    settings = f"allow_anonymous true\npersistence true\npersistence_location {tmp_path}/"
    with make_mosquitto(settings) as broker:
        async with network_to(broker.port) as network, subscribed(network.port, topic) as (got, _):
            network.is_cut = True
            await send(broker.port, topic, range(50))
            broker._process.terminate()
            broker._process.wait()
            broker.start()
            await send(broker.port, topic, range(50, 100))
            network.mend()
            await until(lambda: len(got) >= 100)
    assert got == list(range(100))


async def test_a_dead_monitors_backlog_is_not_live_signal(broker, topic):
    await die_subscribed(broker, topic, topic)
    await send(broker, topic, range(5))
    async with subscribed(broker, topic, client_id=topic) as (got, _):
        await send(broker, topic, [99])
        await until(lambda: got)
    assert got == [99]


async def test_a_finished_monitor_leaves_no_queue(mosquitto, topic):
    async with subscribed(mosquitto, topic, client_id=topic):
        pass
    await send(mosquitto, topic, range(5))
    assert await backlog_of(mosquitto, topic, topic) == []


@pytest.mark.parametrize(("expiry_s", "kept"), [(300, 5), (1, 0)])
async def test_a_killed_monitors_queue_expires(mosquitto, topic, monkeypatch, expiry_s, kept):
    monkeypatch.setattr(terms, "SESSION_EXPIRY_S", expiry_s)
    await die_subscribed(mosquitto, topic, topic)
    await send(mosquitto, topic, range(5))
    await asyncio.sleep(0 if kept else 4)
    assert len(await backlog_of(mosquitto, topic, topic)) == kept


async def test_two_monitors_share_a_topic(broker, topic):
    async with subscribed(broker, topic) as (one, links), subscribed(broker, topic) as (two, _):
        await send(broker, topic, range(5))
        await until(lambda: len(one) == len(two) == 5)
    assert [link.online for link in links] == [True]


async def played(port, topic, player_port, disturb=lambda _: None):
    """Twenty seconds through the player and a source: the stream, and each sample by its index."""
    ramp = Block(0, np.arange(5000.0)[:, None])
    playback = Playback(SimpleNamespace(info=INFO, blocks=lambda: [ramp]), speed=20)
    source = MqttSource(MqttAddress(HOST, port, topic=topic))
    infos, got = [], np.full_like(ramp.samples, np.nan)

    async def play():
        await source.subscribed.wait()
        await play_to_mqtt(playback, MqttAddress(HOST, player_port, topic=topic))

    async with asyncio.timeout(30), asyncio.TaskGroup() as tasks, aclosing(source.read()) as items:
        tasks.create_task(play())
        async for item in items:
            if isinstance(item, StreamInfo):
                infos.append(item)
            elif isinstance(item, Block):
                disturb(item)
                got[item.index : item.index + len(item.samples)] = item.samples
                if item.index + len(item.samples) == len(got):
                    break
    assert np.array_equal(got, ramp.samples)
    return infos


async def test_the_player_outlasts_a_cut_and_says_that_it_is_a_replay(broker, topic):
    async with network_to(broker) as network:
        cuts = []

        def cut(_block):
            if not cuts:
                network.is_cut = True
                cuts.append(asyncio.get_running_loop().call_later(0.7, network.mend))

        infos = await played(broker, topic, network.port, cut)
    assert [info.origin for info in infos] == [Origin(topic, replay=True)]


@pytest.mark.parametrize(
    "setting", ["allow_zero_length_clientid false", "max_qos 0", "max_packet_size 400"]
)
async def test_samples_pass_a_broker_with_limits(make_mosquitto, topic, setting):
    with make_mosquitto(f"allow_anonymous true\n{setting}") as broker:
        assert await played(broker.port, topic, broker.port) == [INFO]


def test_a_senders_repeats_from_long_ago_are_no_new_start():
    feed = MqttFeed("ecg", DeviceOptions())
    sent = [
        sample_message.encode(INFO, Block(250 * n, np.full((250, 1), n)))
        for n in [*range(30), *range(10, 31)]
    ]
    items = [item for payload in sent for item in feed.take(payload, 0.0)]
    assert items[0].origin == Origin("ecg")
    assert Dropped("samples repeated", 250) in items
    indexes = [item.index for item in items if isinstance(item, Block)]
    assert min(np.diff(indexes)) >= -10 * 250


def test_a_slow_backlog_in_two_parts_opens_no_gap_without_a_counter():
    feed, due = MqttFeed("ecg", DeviceOptions(fs=250, scale=1)), np.arange(80 * 250) / 250
    arrivals = np.where(due < 1, due, np.maximum(due, np.where(due < 3, 61, 65 + due / 10)))
    items = [item for now_s in arrivals for item in feed.take(b"1", now_s)]
    assert [item.index for item in items if isinstance(item, Block)] == list(range(len(due)))


async def test_the_embedded_broker_refuses_mqtt_5(embedded):
    reader, writer = await asyncio.open_connection(HOST, embedded)
    writer.write(b"\x10\x0e\x00\x04MQTT\x05\x02\x00\x0a\x00\x00\x01a")
    async with asyncio.timeout(30):
        assert await reader.read() == b"\x20\x02\x00\x01"
    writer.close()
