"""The server, met as a browser or a stranger meets it."""

import asyncio
import base64
import json
from contextlib import AsyncExitStack, asynccontextmanager
from urllib.parse import parse_qs, urlsplit

import aiohttp
import numpy as np
import pytest

from dsp import InputError, Phase, Position, Protocol
from dsp.protocol import PatientWords
from sinks.bed_state.pacer import schedule
from sinks.bed_state.state import BedState
from sinks.web import server as limits
from sinks.web.access import Access
from sinks.web.server import WebServer
from tests.sinks.items import FS, block, started, step, until

PROXY = "https://fwave.example.org"


@asynccontextmanager
async def served(public_url=None, beds=("bed1",)):
    server = WebServer(Access("0", public_url, is_ward=len(beds) > 1))
    sinks = [server.sink(BedState(name, "test", patient="Ada")) for name in beds]
    for sink in sinks:
        for item in (started(), block(1), step(1, heart_rate_bpm=71)):
            sink.handle(item)
    async with (
        server.serving(),
        aiohttp.ClientSession(f"http://127.0.0.1:{server.access.port}") as client,
    ):
        yield server.access, sinks[0], client


async def status(client, path, **options):
    async with client.get(path, **options) as response:
        return response.status


async def ask(socket):
    await socket.send_str("?")
    return await socket.receive_json()


def token(link):
    return parse_qs(urlsplit(link.url).query)["token"][0]


def ecg_of(answer):
    ecg = answer["traces"]["ecg"]
    return ecg["start"], np.frombuffer(base64.b64decode(ecg["values"]), "<f4").reshape(-1, 2)


@pytest.mark.parametrize(
    ("address", "host", "needs_token"),
    [
        ("8080", "127.0.0.1", False),
        ("localhost:8080", "localhost", False),
        ("[::1]:8080", "::1", False),
        ("0.0.0.0:8080", "0.0.0.0", True),
        ("ward-pc:8080", "ward-pc", True),
    ],
)
def test_tokens_are_needed_beyond_loopback(address, host, needs_token):
    access = Access(address, is_ward=False)
    assert (access.host, access.port, access.needs_token) == (host, 8080, needs_token)
    assert all(("token=" in link.url) == needs_token for link in access.links("bed"))
    assert "0.0.0.0" not in access.links("bed")[0].url


@pytest.mark.parametrize("address", ["", "web", "http://localhost:80", "70000", "host:", "::1:80"])
def test_a_bad_address_is_refused_with_an_example(address):
    with pytest.raises(InputError, match="such as 8080"):
        Access(address, is_ward=False)


async def test_a_port_in_use_is_named():
    async with served() as (access, _, _):
        with pytest.raises(InputError, match="already in use"):
            async with WebServer(Access(str(access.port), is_ward=False)).serving():
                pass


async def test_each_token_opens_its_own_page_and_nothing_else():
    async with served(PROXY, ("bed1", "bed2")) as (access, _, client):
        operator, patient = map(token, access.links("bed1"))
        opens = {
            operator: {"/", "/feed", "/report"},
            patient: {"/patient", "/patient-feed"},
            token(access.links("bed2")[1]): set(),
            token(Access("0", PROXY, is_ward=True).links("bed1")[0]): set(),
            "": set(),
            "é": set(),
        }
        for given, wanted in opens.items():
            for path in ("/", "/feed", "/report", "/patient", "/patient-feed"):
                got = await status(client, path, params={"bed": "bed1", "token": given})
                assert (got != 403) == (path in wanted), (given, path)


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "other.example"},
        {"Host": "127.0.0.1.other.example"},
        {"Origin": "http://other.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"X-Forwarded-For": "192.0.2.1"},
    ],
)
async def test_a_foreign_host_or_origin_is_refused(headers):
    async with served() as (_, _, client):
        assert await status(client, "/") == 200
        assert await status(client, "/", headers=headers) == 403
        with pytest.raises(aiohttp.WSServerHandshakeError):
            await client.ws_connect("/feed", headers=headers)


async def test_the_proxy_that_was_named_is_not_foreign():
    async with served(PROXY) as (access, _, client):
        link = access.links("bed1")[0]
        headers = {"Host": "fwave.example.org", "Origin": PROXY, "X-Forwarded-For": "192.0.2.1"}
        assert link.url.startswith(f"{PROXY}/?token=")
        assert await status(client, "/", params={"token": token(link)}, headers=headers) == 200


async def test_every_sample_of_every_lead_is_sent_once_and_a_gap_stays_a_gap():
    async with served() as (_, bed, client), client.ws_connect("/feed") as socket:
        start, first = ecg_of(await ask(socket))
        assert start == 0
        np.testing.assert_array_equal(first, block(1).samples[:, :2])
        bed.handle(block(2))
        bed.handle(block(4))
        start, later = ecg_of(await ask(socket))
        assert (start, len(later)) == (FS, 3 * FS)
        assert np.isnan(later).all(axis=1).tolist() == [False] * FS + [True] * FS + [False] * FS
        assert len(ecg_of(await ask(socket))[1]) == 0


async def test_the_patient_is_told_no_name_and_no_result():
    async with served() as (_, _, client), client.ws_connect("/patient-feed") as socket:
        answer = await ask(socket)
    assert set(answer) <= {"words", "text", "time_s", "schedule", "asked", "answered", "closing"}
    assert not any(secret in json.dumps(answer) for secret in ("Ada", "bed1", "heart"))


async def test_the_patient_has_the_protocols_words_before_the_first_sample():
    words = PatientWords(language="sv", waiting="Vi börjar snart.")
    protocol = Protocol(name="p", phases=(Phase(name="a"),), words=words)
    server = WebServer(Access("0", is_ward=False), protocol)
    server.sink(BedState("bed", "test"))
    async with server.serving(), aiohttp.ClientSession() as client:
        url = f"http://127.0.0.1:{server.access.port}/patient-feed"
        async with client.ws_connect(url) as socket:
            assert (await ask(socket))["text"] == words.waiting


def test_the_schedule_runs_up_to_the_first_phase_that_the_operator_ends():
    phases = (Phase(name="a", duration_s=5), Phase(name="b"), Phase(name="c", duration_s=5))
    ahead = schedule(Position(phases[0], 10, phases[1]), Protocol(name="p", phases=phases))
    assert [(each.phase.name, each.start_s) for each in ahead] == [("a", 10), ("b", 15)]


async def test_the_pages_are_bounded_and_the_operator_cannot_crowd_out_the_patient():
    async with served() as (_, _, client), AsyncExitStack() as stack:
        for _ in range(limits.MAX_OPERATOR_PAGES):
            await stack.enter_async_context(client.ws_connect("/feed"))
        assert await status(client, "/feed") == 503
        async with client.ws_connect("/patient-feed") as socket:
            assert "words" in await ask(socket)


async def test_a_stuck_page_loses_its_place(monkeypatch):
    monkeypatch.setattr(limits, "PATIENCE_S", 0.2)
    monkeypatch.setattr(limits, "MAX_OPERATOR_PAGES", 1)
    async with served() as (_, _, client), client.ws_connect("/feed") as stuck:
        assert (await stuck.receive()).type != aiohttp.WSMsgType.TEXT
        assert await status(client, "/feed") == 204


async def test_idle_connections_are_bounded_and_lock_nobody_out(monkeypatch):
    monkeypatch.setattr("sinks.web.site.MAX_OTHER_CONNECTIONS", 3)
    async with served() as (access, _, client):
        idle = [await asyncio.open_connection("127.0.0.1", access.port) for _ in range(10)]
        assert await status(client, "/") == 200
        await until(lambda: sum(not (r.at_eof() or r.exception()) for r, _ in idle) <= 4)
        for _, writer in idle:
            writer.close()
