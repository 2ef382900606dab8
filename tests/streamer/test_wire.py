import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from dsp import InputError
from streamer import wire
from streamer.contracts import Block, StreamInfo

INFO = StreamInfo(500.5, ("II", "Resp"))


def message(**changes):
    fields = {"fs": 500, "channels": ["II", "Resp"], "unit": "uV", "index": 7, "samples": [[1, 2]]}
    return json.dumps(fields | changes).encode()


@settings(deadline=None, max_examples=50)
@given(arrays(np.float64, (5, 2), elements=st.floats(-1e9, 1e9) | st.just(np.nan)))
def test_samples_survive_exactly_to_float32(samples):
    info, block = wire.decode(wire.encode(INFO, Block(3, samples)))
    assert (info, block.index) == (INFO, 3)
    np.testing.assert_array_equal(block.samples.astype("f4"), samples.astype("f4"))


@pytest.mark.parametrize(("unit", "scale"), [("uV", 1), ("µV", 1), ("mV", 1e3), ("volts", 1e6)])
def test_ecg_becomes_microvolts_and_respiration_stays(unit, scale):
    assert wire.decode(message(unit=unit))[1].samples.tolist() == [[scale, 2]]


def test_a_message_may_be_empty_or_carry_more_fields():
    assert wire.decode(message(samples=[], battery=80))[1].samples.shape == (0, 2)


@pytest.mark.parametrize(
    "payload",
    [
        b"",
        b"512",
        b'{"unit": "\xff"}',
        message(fs=0),
        message(index=-1),
        message(unit="counts"),
        message(channels=[]),
        message(samples=[[1, 2], [3]]),
        message(samples=[[1, 2, 3, 4]]),
    ],
)
def test_a_malformed_message_is_refused(payload):
    with pytest.raises(InputError):
        wire.decode(payload)
