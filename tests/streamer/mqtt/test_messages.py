"""What devices put in MQTT messages."""

import json
import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from dsp import InputError
from streamer.contracts import Block, Dropped, Link, Note, StreamInfo
from streamer.device import DeviceOptions
from streamer.limits import MAX_MESSAGE_BYTES
from streamer.mqtt import sample_message
from streamer.mqtt.feed import MqttFeed

INFO = StreamInfo(500.5, ("II", "Resp"))
TWO = {"channels": ("II", "V1")}


def message(**changes):
    fields = {"fs": 500, "channels": ["II", "Resp"], "unit": "uV", "index": 7, "samples": [[1, 2]]}
    return json.dumps(fields | changes).encode()


def read(*payloads, every_s=0.01, **device):
    feed = MqttFeed("ecg", DeviceOptions(**device))
    items = [item for n, each in enumerate(payloads) for item in feed.take(each, n * every_s)]
    return [*items, *feed.flush()]


def only(kind, items):
    return [item for item in items if isinstance(item, kind)]


@settings(deadline=None, max_examples=50)
@given(arrays(np.float64, (5, 2), elements=st.floats(-1e9, 1e9) | st.just(np.nan)))
def test_samples_survive_exactly_to_float32(samples):
    info, block = read(sample_message.encode(INFO, Block(3, samples)))
    assert (info, block.index) == (INFO, 3)
    np.testing.assert_array_equal(block.samples.astype("f4"), samples.astype("f4"))


@pytest.mark.parametrize(
    ("unit", "scale"), [("uV", 1), ("µV", 1), ("mV", 1e3), ("volts", 1e6), ("-6", 1), ("0", 1e6)]
)
def test_ecg_becomes_microvolts_and_respiration_stays(unit, scale):
    assert read(message(unit=unit))[1].samples.tolist() == [[scale, 2]]


def test_a_message_may_be_empty_or_carry_more_fields():
    assert read(message(samples=[], battery=80)) == []


@pytest.mark.parametrize(
    ("payload", "device", "rows"),
    [
        (b"512\r\n", {}, [[512]]),
        (b'{"ECGReading": 512, "battery": 80}', {}, [[512]]),
        (b'{"ECGReading": "512"}', {}, [[512]]),
        (b'{"id": 1, "data": {"ecg": [1, 2], "acc": [9]}}', {}, [[1], [2]]),
        (b'{"data": [{"t": 0, "value": 1}, {"t": 4, "value": 2}]}', {}, [[1], [2]]),
        (b'{"a": {"b": [1, 2], "c": [3, 4]}}', {"field": "a.b+c", **TWO}, [[1, 3], [2, 4]]),
        (b'[{"b": 1, "c": 3}, {"b": 2, "c": 4}]', {"field": "b+c", **TWO}, [[1, 3], [2, 4]]),
        (b'{"index": 0, "samples": [1, 2]}', {}, [[1], [2]]),
        (b"[[1, 2], [3, 4]]", TWO, [[1, 2], [3, 4]]),
        (b"1, 2,3,", {}, [[1], [2], [3]]),
        (b"1,2\n3,4\n", TWO, [[1, 2], [3, 4]]),
        (struct.pack("<2h", -1, 300), {"binary": "int16"}, [[-1], [300]]),
        (struct.pack(">B2H", 9, 1, 2), {"binary": "uint16be", "header_bytes": 1, **TWO}, [[1, 2]]),
        (b"\xfe\xff\xff\x00\x01\x00", {"binary": "int24"}, [[-2], [256]]),
        (struct.pack("<f", 0.5), {"binary": "float32"}, [[0.5]]),
    ],
)
def test_what_firmware_sends_is_read(payload, device, rows):
    (block,) = only(Block, read(payload, fs=250, scale=2, **device))
    assert (block.samples / 2).tolist() == rows


@pytest.mark.parametrize(
    ("payload", "device", "remedy"),
    [
        (b"512", {}, "--fs"),
        (b'{"a": 1, "b": 2}', {"fs": 250}, "its keys: a, b); name one with --field"),
        (b'{"a": 1}', {"fs": 250, "field": "b"}, "no key 'b'"),
        (b"\x01\x80", {"fs": 250}, "--binary"),
        (b"\x01\x80\x01", {"fs": 250, "binary": "int16"}, "--header-bytes"),
        (b"[[1, 2]]", {"fs": 250}, "--channels"),
        (b"1,2,3", {"fs": 250, **TWO}, "--channels"),
        (b"1,5;2,5", {"fs": 250}, "decimal"),
        (b"", {}, "neither JSON"),
        (b'{"unit": "\xff"}', {}, "JSON is wrong"),
        (message(unit="counts"), {}, "--scale"),
        (message(fs=0), {}, "fs"),
        (message(fs=1e12), {}, "100 Hz to 20 kHz"),
        (message(index=-1), {}, "index"),
        (message(channels=[]), {}, "channels"),
        (message(channels=["I"] * 2000, samples=[[0] * 2000]), {}, "over 1024 channels"),
        (message(samples=[[1, 2], [3]]), {}, "equal length"),
        (message(samples=[[None, 2, 3], [4]]), {}, "equal length"),
        (message(samples=[[1, 2, 3, 4]]), {}, "rows of 2 values"),
        pytest.param(b"1," * MAX_MESSAGE_BYTES, {"fs": 250}, "16 MiB", id="huge"),
        pytest.param(b"[" * 100_000, {"fs": 250}, "JSON is wrong", id="deep"),
    ],
)
def test_a_message_that_is_no_use_is_counted_and_the_remedy_named_once(payload, device, remedy):
    items = read(payload, payload, **device)
    assert only(Dropped, items) == [Dropped("malformed messages")] * 2
    (link,) = only(Link | Note | Block, items)
    assert remedy in link.reason


def test_a_missing_unit_is_said_once():
    (note,) = only(Note, read(b"1", b"2", fs=250))
    assert "--unit or --scale" in note.text


def test_a_bare_number_among_numbered_messages_is_junk():
    items = read(message(index=0), b"512,3", message(index=1), fs=500, channels=("II", "Resp"))
    assert [block.index for block in only(Block, items)] == [0, 1]
    assert not only(Link, items)


@pytest.mark.parametrize("change", [{"index": 2**40}, {"index": 9000}, {"fs": 250}])
def test_one_stray_message_is_dropped_but_two_are_believed(change):
    stray = message(**{"index": 1} | change)
    items = read(message(index=0), stray, message(index=1))
    assert [block.index for block in only(Block, items)] == [0, 1]
    assert only(Dropped, items) == [Dropped("stray messages")]
    assert len(only(Block, read(message(index=0), stray, stray))) == 3


@pytest.mark.parametrize("per_second", [1, 1e3, 1e9])
def test_timestamps_in_any_unit_give_the_rate_and_the_gaps(per_second):
    sent = [n for n in range(300) if n != 150]
    payloads = [json.dumps({"t": (1.8e9 + n / 5) * per_second, "ecg": [n] * 40}) for n in sent]
    items = read(*map(str.encode, payloads), every_s=0.2, time_field="t", unit="uV")
    assert only(StreamInfo, items) == [StreamInfo(200, ("ECG",))]
    last = only(Block, items)[-1]
    assert last.index + len(last.samples) == 300 * 40


JSON = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=4),
    lambda inner: (
        st.lists(inner, max_size=4)
        | st.dictionaries(
            st.sampled_from(["fs", "channels", "unit", "index", "samples", "ecg", "t"]), inner
        )
    ),
    max_leaves=12,
)
DEVICES = [
    {},
    {"fs": 250},
    {"fs": 250, "field": "ecg+t", **TWO},
    {"time_field": "t"},
    {"fs": 250, "binary": "float32", "scale": 1e300},
]


@settings(deadline=None, max_examples=400, derandomize=True)
@given(
    st.lists(st.binary() | JSON.map(lambda value: json.dumps(value).encode()), max_size=6),
    st.sampled_from(DEVICES),
)
def test_arbitrary_messages_give_well_formed_samples_or_are_counted(payloads, device):
    width = None
    for item in read(*payloads, **device):
        if isinstance(item, StreamInfo):
            width = len(item.channels)
        elif isinstance(item, Block):
            assert item.index >= 0
            assert item.samples.shape[1:] == (width,)


@pytest.mark.parametrize(
    "fields",
    [{"fs": 0}, {"unit": "counts"}, {"scale": 0}, {"binary": "int12"}, {"channels": ("II", "")}],
)
def test_a_senseless_option_is_refused_by_name(fields):
    with pytest.raises(InputError, match=next(iter(fields))):
        DeviceOptions(**fields)


def test_samples_held_after_a_silence_are_kept_when_the_sender_begins_to_number_them():
    feed = MqttFeed("ecg", DeviceOptions(fs=250, scale=1))
    numbered = json.dumps({"index": 0, "samples": [3]}).encode()
    arrivals = [(b"1", 0.0), (b"2", 1.6), (numbered, 1.7)]
    items = [item for payload, now_s in arrivals for item in feed.take(payload, now_s)]
    assert [item.samples[0, 0] for item in items if isinstance(item, Block)] == [1, 2, 3]
