"""The sample message in binary, written here from its documented layout."""

import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from dsp import InputError
from streamer.contracts import Block, Dropped, Link, Origin, StreamInfo
from streamer.device import DeviceOptions
from streamer.mqtt import binary_message
from streamer.mqtt.feed import MqttFeed
from streamer.mqtt.payloads import parse

INFO = StreamInfo(500.1, ("II", "Résp"))
MAGIC = b"\x89fwave\r\n"


def message(names=b"mV\0II\0Resp\0", samples=b"\1\0\2\0\3\0\4\0", **changes):
    fields = {"version": 1, "type": 1, "flags": 0, "rows": 2, "names": len(names), "index": 7}
    fields |= {"fs": 250.0, "scale": 0.5} | changes
    return struct.pack("<8sBBHHHQdd", MAGIC, *fields.values()) + names + samples


def read(payload, **device):
    return list(MqttFeed("ecg", DeviceOptions(**device)).take(payload, 0.0))


@pytest.mark.parametrize(
    ("code", "letter", "missing"), [(1, "h", -(2**15)), (2, "i", -(2**31)), (3, "f", np.nan)]
)
def test_each_sample_type_is_scaled_and_carries_missing_samples(code, letter, missing):
    info, block = read(message(type=code, samples=struct.pack(f"<4{letter}", -1, 2, missing, 4)))
    assert (info, info.origin, block.index) == (StreamInfo(250, ("II", "Resp")), Origin("ecg"), 7)
    np.testing.assert_array_equal(block.samples, [[-500, 1], [np.nan, 2]])


@settings(deadline=None, max_examples=100)
@given(
    arrays(np.float64, (5, 2), elements=st.floats(-1e9, 1e9) | st.just(np.nan))
    | arrays(np.float64, (5, 2), elements=st.sampled_from([-32768, -32767, 0, 32767, np.nan]))
)
def test_samples_survive_exactly_to_float32(samples):
    info, block = read(binary_message.encode(INFO, Block(2**40, samples), replay=True))
    assert (info, info.origin.replay, block.index) == (INFO, True, 2**40)
    np.testing.assert_array_equal(block.samples, samples.astype("f4"))


def test_whole_microvolts_take_two_bytes_each():
    one, hundred = (binary_message.encode(INFO, Block(0, np.ones((n, 2)))) for n in (1, 101))
    assert len(hundred) - len(one) == 100 * 2 * 2


@pytest.mark.parametrize(("rows", "name"), [(2**16, "II"), (1, "I\0I")])
def test_what_the_layout_cannot_hold_is_refused(rows, name):
    with pytest.raises(InputError, match="send JSON"):
        binary_message.encode(StreamInfo(250, (name,)), Block(0, np.ones((rows, 1))))


@pytest.mark.parametrize("device", [{"binary": "uint8"}, {"field": "a"}, {"time_field": "t"}])
def test_it_is_not_taken_for_a_layout_that_an_option_names(device):
    assert read(message(), **device)[1].samples.tolist() == [[500, 1], [1500, 2]]


def test_packed_values_that_begin_alike_stay_packed_values():
    for payload in (MAGIC[:1], MAGIC[:7] + bytes(60)):
        assert parse(payload, DeviceOptions(binary="uint8")).samples.ravel().tolist() == list(
            payload
        )


def test_a_message_cut_anywhere_is_said_to_be_cut_short():
    whole = message()
    for size in range(1, len(whole)):
        with pytest.raises(InputError, match="cut short"):
            parse(whole[:size], DeviceOptions())


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        (MAGIC + b"\2", "version 2, and this fwave reads version 1; update fwave"),
        (message(version=0), "check the sender"),
        (message(rows=1), "too long: 1 rows of 2 int16 values make 55 bytes, not 59"),
        (message(type=4), "send 1 for int16, 2 for int32, 3 for float32"),
        (message(flags=2), "flags"),
        (message(index=2**60), "little-endian"),
        (message(fs=np.nan), "its rate is nan"),
        (message(fs=50.0), "100 Hz to 20 kHz"),
        (message(scale=0.0), "its scale is 0"),
        (message(names=b"mV\0II\0Resp"), "a zero byte after each"),
        (message(names=b"mV\0"), "each channel"),
        (message(names=b"\xb5V\0II\0Resp\0"), "UTF-8"),
        (message(names=b"counts\0II\0Resp\0"), "--scale"),
    ],
)
def test_a_faulty_message_is_counted_and_the_cause_named(payload, cause):
    dropped, link = read(payload)
    assert dropped == Dropped("malformed messages")
    assert cause in link.reason


@settings(deadline=None, max_examples=300, derandomize=True)
@given(st.integers(len(MAGIC), len(message()) - 1), st.binary(min_size=1, max_size=8))
def test_a_damaged_message_gives_well_formed_samples_or_is_counted(place, damage):
    whole = message(type=3, rows=1)
    first, *_, last = read(whole[:place] + damage + whole[place + len(damage) :])
    if isinstance(last, Link):
        assert Dropped("malformed messages") in (first, *_)
    else:
        assert last.samples.shape == (1, 2)
