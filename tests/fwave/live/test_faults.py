"""The real `fwave monitor`, while its broker, its source and its sinks fail."""

import asyncio
import json
import re
import signal
import subprocess
import sys
import threading
from contextlib import ExitStack

import msgspec
import numpy as np
import pytest

import fwave
from replay_tools.readers import open_recording
from replay_tools.simulator import Patient, simulate
from streamer.address import MqttAddress
from streamer.mqtt.connection import connect

HOST = "127.0.0.1"
FS, LEADS, SECONDS = 200, ("II", "V1"), 160
TOPIC = "fwave/bed1/ecg"
SILENT = "no samples are arriving"
NEW_RUN = "a new run"
JUNK = [b"", b"\xff\x00junk", b'{"fs": 200', b"[" * 5000, b'{"samples": [[1, 2], [3]]}']

# Takes "START STOP", in seconds of the signal, from each line of its input.
OUTLET = """
import sys, numpy, pylsl
path, fs, *labels = sys.argv[1:]
samples, fs = numpy.load(path)[:, : len(labels)], int(fs)
info = pylsl.StreamInfo(path, "ECG", len(labels), fs, "float32", path)
info.set_channel_labels(labels)
info.set_channel_units("microvolts")
outlet, origin = pylsl.StreamOutlet(info), pylsl.local_clock()
for line in sys.stdin:
    assert outlet.wait_for_consumers(60)
    start, stop = (fs * int(word) for word in line.split())
    stamps = origin + numpy.arange(start, stop) / fs
    outlet.push_chunk(samples[start:stop].tolist(), stamps.tolist())
"""


@pytest.fixture(scope="module")
def ecg():
    """In whole microvolts, which every route carries exactly."""
    return simulate(Patient(fs=FS, leads=LEADS), SECONDS).samples.round()


@pytest.fixture(scope="module")
def undisturbed(ecg):
    metrics = fwave.Analyzer(FS, LEADS, bed="bed1").push(ecg)
    return [json.loads(msgspec.json.encode(each)) for each in metrics]


async def until(condition, describe=str):
    for _ in range(3000):
        if condition():
            return
        await asyncio.sleep(0.02)
    pytest.fail(f"waited in vain\n{describe()}")


class Running:
    """A process of `fwave`, with what it has printed so far."""

    def __init__(self, process, *, read_output=True):
        self.process, self.metrics, self._log = process, [], []
        self._heard = 0
        pipes = [(process.stderr, self._log, str), (process.stdout, self.metrics, json.loads)]
        self._readers = [
            threading.Thread(target=self._read, args=pipe, daemon=True)
            for pipe in pipes[: 1 + read_output]
        ]
        for reader in self._readers:
            reader.start()

    @staticmethod
    def _read(pipe, lines, parse):
        for line in pipe:
            lines.append(parse(line))

    def log(self):
        return "".join(self._log)

    async def comes_to(self, condition):
        await until(lambda: condition() or self.process.poll() is not None, self.log)
        assert self.process.poll() is None, self.log()

    def mark(self):
        """Pass over the log so far."""
        self._heard = len(self._log)

    async def says(self, text):
        """Wait for a line with the text, later than the last that was waited for."""

        def found():
            return [n for n, line in enumerate(self._log) if n >= self._heard and text in line]

        await self.comes_to(found)
        self._heard = found()[0] + 1

    async def reaches(self, count):
        await self.comes_to(lambda: len(self.metrics) >= count)

    def interrupt(self):
        """Press Ctrl-C, and return the losses that it logs."""
        assert self.process.poll() is None, self.log()
        self.process.send_signal(signal.SIGINT)
        assert self.process.wait(20) == 0, self.log()
        for reader in self._readers:
            reader.join()
        assert not re.search("Traceback|Exception|Warning", self.log())
        logged = [line for line in self._log if re.fullmatch(r"fwave: .*: \d+\n", line)]
        counts = re.findall(r"(?:^fwave:|,) ([^,]+): (\d+)(?=,|$)", "".join(logged[-1:]))
        return {what: int(count) for what, count in counts}


async def publish(broker, payloads):
    async with connect(MqttAddress(HOST, broker.port)) as client:
        for payload in payloads:
            await client.publish(TOPIC, payload, qos=1)


def messages(ecg, start, stop, fs=FS, channels=LEADS):
    """One for each second."""
    header = {"fs": fs, "channels": channels, "unit": "uV"}
    return [
        json.dumps(header | {"index": row, "samples": ecg[row : row + fs].tolist()})
        for row in range(start * fs, stop * fs, fs)
    ]


def check_run(monitor, undisturbed, gaps):
    """`t` has no holes, a gap has no numbers, and the estimates come back."""
    metrics = monitor.metrics[:SECONDS]
    assert [each["t"] for each in metrics] == list(range(1, SECONDS + 1))
    whole = gaps[0][0]
    assert [each | {"time": None} for each in metrics[:whole]] == undisturbed[:whole]
    assert metrics[whole - 1]["afr_hz"] is not None
    for start, stop in gaps:
        for each in metrics[start:stop]:
            numbers = {name for name, value in each.items() if isinstance(value, int | float)}
            assert (numbers, each["rhythm"]) == ({"schema", "t"}, "unknown")
            assert "missing samples" in each["withheld"]["afr_hz"]
    last, expected = metrics[-1], undisturbed[-1]
    assert last["rhythm"] == expected["rhythm"] == "af"
    tolerances = {"heart_rate_bpm": 1, "afr_hz": 0.05, "resp_rate_hz": 0.01}
    for name, tolerance in tolerances.items():
        assert last[name] == pytest.approx(expected[name], abs=tolerance), name
    # The gaps are still within the modulation's five minutes.
    assert last["modulation_low_hz"] < expected["modulation_hz"] < last["modulation_high_hz"]


def check_samples(folder, ecg, lost):
    """Each sample is recorded in its own place, or else counted."""
    recorded = np.full_like(ecg, np.nan)
    for block in open_recording(folder / "recording.xdf").blocks():
        recorded[block.index : block.index + len(block.samples)] = block.samples
    arrived = ~np.isnan(recorded).any(axis=1)
    assert np.array_equal(recorded[arrived], ecg[arrived])
    assert arrived.sum() + lost == len(ecg)


async def test_a_dead_broker_costs_only_the_samples_sent_meanwhile_and_a_short_freeze_none(
    ecg, undisturbed, own_mosquitto, start, tmp_path
):
    broker, url = own_mosquitto, f"mqtt://{HOST}:{own_mosquitto.port}"
    monitor = Running(start("monitor", f"{url}/{TOPIC}", "--publish", url, "--out", tmp_path))
    await monitor.says(SILENT)
    await publish(broker, messages(ecg, 0, 40))
    await monitor.reaches(40)

    broker.kill()
    await monitor.says("connection refused")
    broker.start()
    await monitor.says(SILENT)
    await publish(broker, messages(ecg, 45, 60))
    await monitor.reaches(60)

    published = []
    address = MqttAddress(HOST, broker.port)
    async with connect(address, on_message=lambda m: published.append(m.payload)) as subscriber:
        await subscriber.subscribe("fwave/bed1/metrics", qos=1)
        monitor.mark()
        await publish(broker, messages(ecg, 60, 61))
        await monitor.reaches(61)
        broker.freeze()
        for payload in messages(ecg, 61, 70):
            await subscriber.publish(TOPIC, payload)
        await monitor.says(SILENT)
        assert len(monitor.metrics) == 61
        broker.thaw()
        await monitor.reaches(70)
        await publish(broker, messages(ecg, 70, SECONDS))
        await monitor.comes_to(lambda: published and json.loads(published[-1])["t"] == SECONDS)
    assert [json.loads(each)["t"] for each in published[-100:]] == list(range(61, SECONDS + 1))

    broker.freeze()  # for good: Ctrl-C must not wait for it
    losses = monitor.interrupt()
    assert losses.pop(f"messages never published to {url}", 0) <= 1  # the last one's confirmation
    assert losses == {"samples lost": 5 * FS}
    check_run(monitor, undisturbed, [(40, 45)])
    check_samples(tmp_path, ecg, losses["samples lost"])
    assert len(monitor.metrics) == SECONDS


async def test_junk_repeats_and_a_stalled_reader_change_no_result(
    ecg, undisturbed, own_mosquitto, start, tmp_path
):
    url, published = f"mqtt://{HOST}:{own_mosquitto.port}", []
    process = start("monitor", f"{url}/{TOPIC}", "--publish", url, "--out", tmp_path)
    monitor = Running(process, read_output=False)
    good = messages(ecg, 0, SECONDS)
    address = MqttAddress(HOST, own_mosquitto.port)
    async with connect(address, on_message=lambda m: published.append(m.payload)) as subscriber:
        await subscriber.subscribe("fwave/bed1/metrics", qos=1)
        await monitor.says(SILENT)
        await publish(own_mosquitto, [*good[:30], *JUNK, *good[27:90], *good[89:]])
        await monitor.comes_to(lambda: len(published) >= SECONDS)

    losses = monitor.interrupt()
    unprinted = losses.pop("updates dropped for JSON lines")
    assert len(process.stdout.readlines()) + unprinted == SECONDS
    assert losses == {"malformed messages": len(JUNK), "samples repeated": 4 * FS}
    for lines in (published, (tmp_path / "metrics.jsonl").read_bytes().splitlines()):
        assert [json.loads(line) | {"time": None} for line in lines] == undisturbed
    check_samples(tmp_path, ecg, lost=0)


async def test_a_sender_that_returns_changed_or_counts_from_0_is_a_new_run(
    ecg, own_mosquitto, start
):
    monitor = Running(start("monitor", f"mqtt://{HOST}:{own_mosquitto.port}/{TOPIC}"))
    await monitor.says(SILENT)
    runs = [
        messages(ecg, 0, 5),
        messages(ecg[1000:], 0, 5),  # so soon that the counter alone looks like a repeat
        messages(ecg, 4, 9, fs=250),
        messages(ecg, 9, 14, fs=250, channels=("I", "V1")),
    ]
    for count, run in enumerate(runs, 1):
        await publish(own_mosquitto, run)
        await monitor.reaches(5 * count)
    assert monitor.interrupt() == {}
    assert [each["t"] for each in monitor.metrics] == [1, 2, 3, 4, 5] * 4
    assert monitor.log().count(NEW_RUN) == 3


async def test_the_player_outlasts_a_dead_broker_and_ctrl_c_does_not_wait_for_a_frozen_one(
    recording, own_mosquitto, start
):
    address, heard = MqttAddress(HOST, own_mosquitto.port, topic=TOPIC), []
    async with connect(address, on_message=heard.append) as subscriber:
        await subscriber.subscribe(TOPIC)
        player = Running(start("replay", recording, "--to", address, "--loop"))
        await player.comes_to(lambda: heard)
    own_mosquitto.kill()
    await player.says("connection refused")
    own_mosquitto.start()
    await player.says("reached")
    again = asyncio.Queue()
    async with asyncio.timeout(60), connect(address, on_message=again.put_nowait) as subscriber:
        await subscriber.subscribe(TOPIC)
        later = await again.get()
    assert json.loads(later.payload)["index"] > json.loads(heard[0].payload)["index"]
    own_mosquitto.freeze()
    player.interrupt()


class Outlet:
    """An LSL outlet in a process of its own, named by the file that it plays."""

    def __init__(self, running, path, fs=FS, labels=LEADS):
        command = [sys.executable, "-c", OUTLET, path, str(fs), *labels]
        self.process = running.enter_context(subprocess.Popen(command, stdin=subprocess.PIPE))
        running.callback(self.process.kill)

    def send(self, start, stop):
        self.process.stdin.write(f"{start} {stop}\n".encode())
        self.process.stdin.flush()


@pytest.mark.lsl
async def test_a_frozen_outlet_is_a_gap_and_a_new_one_a_new_run(ecg, undisturbed, start, tmp_path):
    path, out = tmp_path / "ecg.npy", tmp_path / "out"
    np.save(path, ecg)
    with ExitStack() as running:
        outlet = Outlet(running, path)
        monitor = Running(start("monitor", f"lsl:{path}", "--bed", "bed1", "--out", out))
        outlet.send(0, 40)
        await monitor.reaches(40)

        monitor.mark()
        outlet.process.send_signal(signal.SIGSTOP)
        await monitor.says("is in reach")
        assert len(monitor.metrics) == 40
        outlet.process.send_signal(signal.SIGCONT)
        await monitor.says(SILENT)
        outlet.send(48, 90)
        outlet.send(88, SECONDS)
        await monitor.reaches(SECONDS)

        outlet.process.kill()
        Outlet(running, path, 250, ["V1"]).send(0, 10)
        await monitor.says(NEW_RUN)
        await monitor.reaches(SECONDS + 10)
        losses = monitor.interrupt()
    assert losses == {"samples lost": 8 * FS, "samples repeated": 2 * FS}
    check_run(monitor, undisturbed, [(40, 48)])
    check_samples(out, ecg, losses["samples lost"])
    assert [each["t"] for each in monitor.metrics[SECONDS:]] == list(range(1, 11))
    source = json.loads((out / "run-2" / "summary.json").read_text())["source"]
    assert (source["fs"], source["channels"]) == (250, ["V1"])
