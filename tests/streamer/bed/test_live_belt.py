"""A belt whose value is the time at which it was taken, so that each value shows its own error."""

import asyncio
import json

import numpy as np
import pytest

import fwave
from dsp import Event, InputError, Settings, Step
from replay_tools.simulator import Patient, simulate
from sinks.files.recorder import Recorder
from streamer.address import parse_belt_source, parse_source
from streamer.bed.bed import Bed
from streamer.bed.live_belt import LiveBelt
from streamer.bed.sink_queue import SinkQueue
from streamer.contracts import BREATHING, BeltSecond, Block, Link, Note, StreamInfo
from streamer.device import NO_OPTIONS
from streamer.mqtt.feed import MqttFeed

FS, SECONDS = 125.5, 60
SIGNALS = simulate(Patient(fs=FS, leads=("V1",), resp_channel=True), SECONDS).samples


def ecg(delay=lambda t: 0.0, lost=(0, 0)):
    yield 0, StreamInfo(FS, ("V1",))
    for row in range(0, len(SIGNALS) - 20, 20):
        taken_s = (row + 19) / FS
        if not lost[0] <= taken_s < lost[1]:
            at_s = taken_s + delay(taken_s)
            yield at_s, Block(row, SIGNALS[row : row + 20, :1], row / FS, at_s)


def belt(from_s=0.3, to_s=SECONDS, delay=lambda t: 0.0, value=lambda t: t, clock_s=0.0, fs=5):
    yield from_s, StreamInfo(fs, ("Force",))
    yield from_s, Link(True)
    for row in range(0, int(to_s - from_s) * fs, fs):
        times_s = from_s + (row + np.arange(fs)) / fs
        at_s = times_s[-1] + delay(times_s[-1])
        yield at_s, Block(row, value(times_s)[:, None], times_s[0] + clock_s, at_s)


def session(ecg_items, belt_items, *, shares_clock=False):
    """What the bed gives, having checked that it gave each ECG block on at once."""
    bed, results = Bed("bed", Settings()), []
    bed.belt = LiveBelt("lsl:belt", None, shares_clock=shares_clock)
    timed = [(t, False, item) for t, item in belt_items] + [
        (t, True, item) for t, item in ecg_items
    ]
    for _, is_ecg, item in sorted(timed, key=lambda each: each[:2]):
        if not is_ecg:
            bed.belt.take(item, bed.losses)
            continue
        results += (given := list(bed.take(item)))
        if isinstance(item, Block):
            assert [each.index for each in given if isinstance(each, Block)] == [item.index]
    return results + list(bed.finish())


def errors_s(results):
    """The worst in each second that the belt covers whole."""
    return {
        each.second: np.abs(each.values - (each.index + np.arange(len(each.values))) / FS).max()
        for each in results
        if isinstance(each, BeltSecond) and not np.isnan(each.values).any()
    }


def texts(results):
    return [each.text for each in results if isinstance(each, Event)]


@pytest.mark.parametrize(("shares_clock", "error_s"), [(True, 0), (False, 0.7)])
def test_a_delay_on_the_way_is_an_error_only_by_arrival(shares_clock, error_s):
    found = errors_s(session(ecg(), belt(delay=lambda t: 0.7), shares_clock=shares_clock))
    assert set(found) >= set(range(2, 57))
    assert list(found.values()) == pytest.approx([error_s] * len(found), abs=1e-6)


def test_the_backlog_after_an_outage_does_not_move_the_belt():
    def until_back(back_s):
        return lambda t: back_s - t if 20 < t < back_s else 0.0

    found = errors_s(session(ecg(until_back(40)), belt(delay=until_back(39.9))))
    assert set(found) >= set(range(2, 57))
    assert max(found.values()) < 1e-6


def test_a_belt_stamped_by_another_clock_is_aligned_by_arrival_and_says_so():
    results = session(ecg(), belt(clock_s=1.7e9), shares_clock=True)
    assert max(errors_s(results).values()) < 1e-6
    assert sum("aligned by arrival" in text for text in texts(results)) == 1


def test_a_belt_that_restarts_is_placed_anew():
    results = session(ecg(), [*belt(to_s=20), *list(belt(from_s=31.55))[1:]])
    found = errors_s(results)
    assert set(found) >= {*range(2, 19), *range(33, 57)}
    assert max(found.values()) < 1e-6
    lost, back = texts(results)
    assert "the breathing comes from the ECG" in lost
    assert back == "the belt lsl:belt is arriving"


@pytest.mark.parametrize(
    ("items", "cause"),
    [([], "nothing has come from lsl:belt"), (list(belt(delay=lambda t: 4)), "over 2 s late")],
    ids=["never", "late"],
)
def test_a_belt_that_is_not_there_in_time_changes_no_metric(items, cause):
    results = session(ecg(), items, shares_clock=True)
    metrics = [each.metrics for each in results if isinstance(each, Step) and each.metrics]
    assert metrics == fwave.Analyzer(FS, ["V1"]).push(SIGNALS[:, :1])[: len(metrics)]
    [text] = texts(results)
    assert "comes from the ECG" in text
    assert text.endswith(cause)


async def test_the_recording_gives_the_same_metrics_and_holds_the_belt_at_its_time(tmp_path):
    def breath(times_s):
        return np.interp(times_s, np.arange(len(SIGNALS)) / FS, SIGNALS[:, 1])

    stalling = belt(value=breath, delay=lambda t: 46 - t if 42 < t < 46 else 0.0)
    results = session(ecg(lost=(33.3, 34.9)), stalling)
    queue = SinkQueue(Recorder(tmp_path), {})
    for item in results:
        queue.put(item)
    await queue.close()

    path = tmp_path / "recording.xdf"
    recording = await asyncio.to_thread(fwave.read, path)
    live = [each.metrics for each in results if isinstance(each, Step) and each.metrics]
    assert live[-1].resp_source == "sensor"
    assert fwave.Analyzer(FS, recording.channels).push(recording.samples) == live
    assert np.corrcoef(recording.samples[200:4000, 1], SIGNALS[200:4000, 1])[0, 1] > 0.998
    assert "sensor" not in set(fwave.analyze(path, resp="none").metrics["resp_source"])


@pytest.mark.parametrize(
    ("rows", "encode"),
    [(1, lambda values: str(values[0])), (10, lambda values: json.dumps({"resp": values}))],
    ids=["bare numbers", "packets"],
)
def test_a_belt_on_mqtt_need_not_state_its_rate(rows, encode):
    feed, items = MqttFeed("bed/resp", NO_OPTIONS, BREATHING), []
    jitter_s = np.random.default_rng(0).exponential(0.01, 10 * SECONDS)
    for row in range(0, 10 * SECONDS, rows):
        times_s = [n / 10 for n in range(row, row + rows)]
        at_s = times_s[-1] + jitter_s[row]
        given = feed.take(encode(times_s).encode(), at_s)
        items += [(at_s, item) for item in given if not isinstance(item, Note)]
    found = errors_s(session(ecg(), items))
    assert set(found) >= set(range(20, 57))
    assert max(found.values()) < 0.05


@pytest.mark.parametrize(
    ("source", "resp", "refusal"),
    [
        ("mqtt://h/+/ecg", "mqtt://h/a/resp", "each bed has its own belt"),
        ("mqtt://h/+/ecg", "lsl:Belt", "each bed has its own belt"),
        ("mqtt://h/a/ecg", "mqtt://h/+/resp", "matches many belts"),
        ("mqtt://h/a/ecg", "mqtt://h/a/ecg", "the ECG's own topic"),
        ("a.edf", "lsl:Belt", "cannot go with a file"),
    ],
)
def test_a_belt_that_cannot_be_this_bed_s_is_refused(source, resp, refusal):
    with pytest.raises(InputError, match=refusal):
        parse_belt_source(resp, parse_source(source))
