"""Each habit of real devices, over a real outlet or broker, and through a whole bed."""

import asyncio
import json
import uuid
from contextlib import aclosing

import numpy as np
import pytest

from dsp import Event, InputError, Settings, Step
from replay_tools.simulator import Patient, Simulator
from streamer.address import LslAddress, MqttAddress
from streamer.bed.bed import Bed
from streamer.contracts import Link, RunStarted
from streamer.device import DeviceOptions
from streamer.lsl import source as lsl_source
from streamer.lsl.library import load_pylsl, streams_in_reach
from streamer.lsl.source import LslSource
from streamer.mqtt.connection import connect
from streamer.mqtt.source import MqttSource

FS, SECONDS = 200, 60
ECG = Simulator(Patient(fs=FS, leads=("V1",))).read((SECONDS + 5) * FS).round()
ROWS = np.arange(len(ECG))
STAMPS = 1000 + ROWS / FS


class Outcome:
    def __init__(self, bed, items):
        self.losses = bed.losses
        (self.run,) = [item for item in items if isinstance(item, RunStarted)]
        self.metrics = [item.metrics for item in items if isinstance(item, Step) and item.metrics]
        self.said = " | ".join(item.text for item in items if isinstance(item, Event))

    def assert_like(self, clean, rel=1e-3):
        assert [each.t for each in self.metrics] == list(range(1, SECONDS + 1))
        for name in ("afr_hz", "heart_rate_bpm", "fwave_amplitude_uv"):
            assert getattr(self.metrics[-1], name) == pytest.approx(getattr(clean, name), rel=rel)


@pytest.fixture(scope="module")
def clean():
    from dsp import Analyzer

    last = Analyzer(FS, ["V1"]).push(ECG[: SECONDS * FS])[-1]
    assert last.afr_hz
    return last


async def analyse(source, send):
    bed, results = Bed("bed", Settings(), duration_s=SECONDS), []
    sender = asyncio.create_task(send)
    try:
        async with asyncio.timeout(60) as limit, aclosing(source.read()) as items:
            async for item in items:
                # Only standing still is a failure, however long the whole takes.
                limit.reschedule(asyncio.get_running_loop().time() + 60)
                results += bed.take(item)
                if bed.done:
                    return Outcome(bed, results)
    finally:
        sender.cancel()


@pytest.fixture
def over_lsl(monkeypatch):
    monkeypatch.setattr(lsl_source, "streams_in_reach", lambda: streams_in_reach(0.3))

    async def run(samples=ECG, stamps=STAMPS, *, fs=FS, kind="ECG", channels=None, **device):
        pylsl, name = load_pylsl(), uuid.uuid4().hex
        stream = pylsl.StreamInfo(name, kind, samples.shape[1], fs, "double64", name)
        described = stream.desc().append_child("channels")
        for fields in [{"label": "V1", "unit": "uV"}] if channels is None else channels:
            channel = described.append_child("channel")
            for key, value in fields.items():
                channel.append_child_value(key, value)
        outlet = pylsl.StreamOutlet(stream)

        async def send():
            while not outlet.have_consumers():  # noqa: ASYNC110
                await asyncio.sleep(0.02)
            for start in range(0, len(samples), 500):
                rows = slice(start, start + 500)
                outlet.push_chunk(samples[rows], stamps[rows].tolist())
                await asyncio.sleep(0.02)

        return await analyse(LslSource(LslAddress(name), DeviceOptions(**device)), send())

    return run


@pytest.mark.lsl
@pytest.mark.parametrize("declared", [256, 203, 0])
async def test_the_rate_comes_from_the_timestamps(over_lsl, clean, declared):
    outcome = await over_lsl(fs=declared)
    outcome.assert_like(clean)
    assert "200 Hz" in outcome.said


@pytest.mark.lsl
@pytest.mark.parametrize(
    "stamps",
    [
        pytest.param(1000 + ROWS // 112 * 112 / FS, id="bursts"),
        pytest.param(STAMPS + 0.03 * np.sin(ROWS // 20 * 2.3), id="overlap"),
        pytest.param(STAMPS - 500 * (ROWS > 4000), id="backwards"),
        pytest.param(STAMPS + 1.8e9 * (ROWS > 4000), id="leap to Unix time"),
        pytest.param(STAMPS + 1.8e9, id="Unix time"),
    ],
)
async def test_odd_timestamps_lose_nothing(over_lsl, clean, stamps):
    outcome = await over_lsl(stamps=stamps)
    outcome.assert_like(clean)
    assert not outcome.losses


@pytest.mark.lsl
async def test_with_half_the_samples_lost_time_stays_true_and_numbers_are_withheld(over_lsl):
    kept = (np.random.default_rng(0).random(len(ECG) // 20) < 0.5).repeat(20) | (ROWS < 20)
    outcome = await over_lsl(ECG[kept], STAMPS[kept])
    assert outcome.losses == {"samples lost": (~kept[: SECONDS * FS]).sum()}
    assert len(outcome.metrics) == SECONDS
    assert not any(each.afr_hz for each in outcome.metrics)


@pytest.mark.lsl
@pytest.mark.parametrize(
    ("factor", "channels", "device", "lead"),
    [
        (1, [], {}, "ECG 1"),
        (1, [{"name": "V1", "unit": "-6"}], {}, "V1"),
        (1e-6, [{"label": "V1", "unit": "0"}], {}, "V1"),
        (1e-3, [{"label": "V1"}], {"unit": "mV"}, "V1"),
        (4, [{"label": "V1", "unit": "counts"}], {"scale": 0.25}, "V1"),
        (4, [{"label": "V1", "unit": "uV", "scaling_factor": "0.25"}], {}, "V1"),
        (4, [{"label": "V1", "unit": "uV", "scaling_factor": "0.25"}], {"scale": 0.25}, "V1"),
        (1e-3, [{"label": "Aux", "type": "ECG", "unit": "mV"}], {"kind": "EEG"}, "Aux"),
    ],
)
async def test_labels_and_units_come_as_they_may(over_lsl, clean, factor, channels, device, lead):
    outcome = await over_lsl(ECG * factor, channels=channels, **device)
    outcome.assert_like(clean)
    assert outcome.run.ecg_leads == (lead,)
    assert ("--unit" in outcome.said) == (not channels)


@pytest.mark.lsl
async def test_a_missing_unit_is_inferred_as_the_stream_runs(over_lsl, clean):
    outcome = await over_lsl(ECG / 1000, channels=[{"label": "V1"}])
    outcome.assert_like(clean, rel=0.05)
    assert "its size shows mV" in outcome.said


@pytest.mark.lsl
async def test_an_electrode_of_an_eeg_stream_is_no_limb_lead(over_lsl):
    with pytest.raises(InputError, match="no ECG lead"):
        await over_lsl(kind="EEG", channels=[{"label": "D1", "unit": "uV"}])


@pytest.mark.lsl
async def test_counts_without_a_scale_name_the_option(over_lsl):
    with pytest.raises(InputError, match="--scale"):
        await over_lsl(channels=[{"label": "V1", "unit": "counts"}])


@pytest.mark.lsl
@pytest.mark.parametrize(
    ("kind", "channels", "lead"),
    [
        ("20:16:07:18:15:58", [{"label": "nSeq"}, {"label": "ECGBIT0"}], "ECGBIT0"),
        ("ECG", [], "ECG 2"),
    ],
)
async def test_a_counter_is_not_taken_for_a_lead(over_lsl, clean, kind, channels, lead):
    outcome = await over_lsl(np.column_stack([ROWS % 16, ECG]), kind=kind, channels=channels)
    outcome.assert_like(clean)
    assert outcome.run.ecg_leads == (lead,)


@pytest.mark.lsl
async def test_a_stream_that_goes_dead_without_a_word_is_reported():
    pylsl, name = load_pylsl(), uuid.uuid4().hex
    outlet = pylsl.StreamOutlet(pylsl.StreamInfo(name, "ECG", 1, FS, "float32", name))
    async with asyncio.timeout(30), aclosing(LslSource(LslAddress(name)).read()) as items:
        async for item in items:
            if isinstance(item, Link) and "no samples are arriving" in item.reason:
                break
        assert outlet.have_consumers()


@pytest.fixture(scope="module")
def lossless_broker(make_mosquitto):
    """The port of a broker that drops nothing, however far its subscriber falls behind."""
    with make_mosquitto("allow_anonymous true\nmax_queued_messages 0") as broker:
        yield broker.port


def batch(rows):
    return rows.astype(int).tolist()


@pytest.mark.parametrize(
    ("rows", "write", "device"),
    [
        (1, lambda rows: str(batch(rows)[0]), {}),
        (1, lambda rows: json.dumps({"ECGReading": batch(rows)[0]}), {}),
        (50, lambda rows: json.dumps({"id": 1, "a": {"b": batch(rows)}}), {"field": "a.b"}),
        (50, lambda rows: ",".join(map(str, batch(rows))), {}),
        (50, lambda rows: rows.astype("<i2").tobytes(), {"binary": "int16"}),
    ],
    ids=["bare number", "one reading", "nested batch", "text", "packed"],
)
async def test_firmware_messages_without_rate_or_counter(
    lossless_broker, clean, rows, write, device, monkeypatch
):
    # Without a counter, a stall of this machine would be taken for a gap.
    monkeypatch.setattr("streamer.timing.arrivals._SILENCE_S", np.inf)
    address = MqttAddress("127.0.0.1", lossless_broker, topic=uuid.uuid4().hex)
    source = MqttSource(address, DeviceOptions(fs=FS, unit="uV", **device))

    async def send():
        await source.subscribed.wait()
        async with connect(address) as sender:
            for part in ECG.reshape(-1, rows):
                await sender.publish(address.topic, write(part))

    outcome = await analyse(source, send())
    outcome.assert_like(clean)
    assert not outcome.losses
