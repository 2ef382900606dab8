"""Real sessions in which each device is a process, and the belt's is killed."""

import json
import time
import uuid
from contextlib import ExitStack

import pytest

import fwave
from tests.fwave.live import lab_device

LONGEST_S = 115


@pytest.fixture
def device():
    zero_s = time.monotonic()
    with ExitStack() as running:

        def launch(kind, address, **options):
            process = lab_device.launch(kind, address, zero_s, LONGEST_S, **options)
            running.enter_context(process)
            running.callback(process.kill)
            return process

        yield launch


def read_until(monitor, condition):
    for line in monitor.stdout:
        if condition(metrics := json.loads(line)):
            return metrics
    pytest.fail(monitor.stderr.read())


def stop(monitor):
    monitor.terminate()
    errors = monitor.communicate()[1]
    assert monitor.returncode == 0
    assert "samples lost" not in errors
    return errors


def assert_analysing_again_gives_the_same(folder):
    live, again = fwave.load(folder), fwave.analyze(folder / "recording.xdf")
    assert set(live.metrics["resp_source"]) >= {"sensor"}
    assert again.metrics.equals(live.metrics)


@pytest.mark.lsl
def test_three_outlets_of_one_name_and_the_belt_is_killed(device, start, tmp_path):
    belt = device("Respiration", "lsl:P01", seed=1, fs=10, packet_s=1)
    device("ECG", "lsl:P01", seed=1)
    device("Markers", "lsl:P01")
    options = ("--resp", "lsl:P01", "--markers", "lsl:P01", "--out", tmp_path / "p01")
    monitor = start("monitor", "lsl:P01", *options)
    unasked = start("monitor", "lsl:P01", "--duration", 3)
    assert "if it is this patient's, give --resp lsl:P01" in unasked.communicate()[1]

    sensed = read_until(monitor, lambda metrics: metrics["resp_source"] == "sensor")
    assert sensed["resp_rate_hz"] == pytest.approx(0.25, abs=0.03)
    belt.kill()
    read_until(monitor, lambda metrics: metrics["resp_source"] == "ecg")
    assert "no belt, so the breathing comes from the ECG" in stop(monitor)
    assert "coughed" in (tmp_path / "p01" / "events.csv").read_text()
    assert_analysing_again_gives_the_same(tmp_path / "p01")


def test_each_bed_of_a_ward_has_its_own_belt_and_one_is_killed(device, mosquitto, start, tmp_path):
    site = f"mqtt://127.0.0.1:{mosquitto}/{uuid.uuid4().hex}"
    options = ("--resp", f"{site}/belts/+", "--client-id", site[-16:], "--out", tmp_path)
    monitor = start("monitor", f"{site}/+/ecg", *options, "--jobs", 1)
    belts, rates_hz = {}, {"a": 0.25, "b": 0.375}
    for seed, bed in enumerate(rates_hz, 1):
        device("ECG", f"{site}/{bed}/ecg", seed=seed)
        belts[bed] = device("Respiration", f"{site}/belts/{bed}", seed=seed, fs=5, packet_s=1)

    def source_is(bed, source):
        return read_until(monitor, lambda m: (m["bed"], m["resp_source"]) == (bed, source))

    for bed, rate_hz in rates_hz.items():
        assert source_is(bed, "sensor")["resp_rate_hz"] == pytest.approx(rate_hz, abs=0.04)
    belts["a"].kill()
    source_is("a", "ecg")
    assert read_until(monitor, lambda metrics: metrics["bed"] == "b")["resp_source"] == "sensor"
    assert f"from the ECG: no samples are arriving from {site}/belts/a" in stop(monitor)
    for bed in rates_hz:
        assert_analysing_again_gives_the_same(tmp_path / bed)
