"""How the client reads, writes and waits."""

import asyncio
import random
import socket

import aiomqtt
import pytest

from streamer.address import MqttAddress
from streamer.mqtt.connection import connect
from streamer.mqtt.socket import Line
from tests.sinks.items import until


async def test_messages_of_any_size_arrive_whole_and_in_order(own_mosquitto):
    sizes = [0, 1, *[100] * 400, 2**14, 7, 12 * 2**20, 3]  # one overfills the socket
    sent, got = [random.Random(n).randbytes(size) for n, size in enumerate(sizes)], []
    address = MqttAddress("127.0.0.1", own_mosquitto.port)
    async with connect(address, on_message=lambda message: got.append(message.payload)) as client:
        await client.subscribe("any")
        for payload in sent:
            await client.publish("any", payload)
        await until(lambda: len(got) == len(sent))
    assert got == sent


async def test_waiting_for_a_confirmation_ends_at_its_limit_or_with_the_connection(own_mosquitto):
    async with connect(MqttAddress("127.0.0.1", own_mosquitto.port)) as client:
        own_mosquitto.freeze()
        with pytest.raises(aiomqtt.MqttError, match="does not answer"):
            await client.publish("any", qos=1, timeout=0.01)
        waits = [asyncio.create_task(client.publish("any", qos=1, timeout=3600)) for _ in range(2)]
        await asyncio.sleep(0)
        own_mosquitto.kill()
        async with asyncio.timeout(20):
            faults = await asyncio.gather(*waits, return_exceptions=True)
    assert [str(fault) for fault in faults] == ["connection lost"] * 2


def test_a_flood_leaves_places_between_messages_where_reading_can_pause():
    ours, theirs = socket.socketpair()
    with ours, theirs:
        theirs.sendall(bytes(50_000))
        line, pending = Line(ours), []
        for _ in range(4):  # as paho reads a message
            line.recv(1)
            wanted = 9999
            while wanted:
                wanted -= len(line.recv(wanted))
            pending.append(line.pending())
    assert 0 in pending
