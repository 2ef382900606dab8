import json

import numpy as np
import pytest

from streamer.contracts import Block, Dropped, StreamInfo
from streamer.device import DeviceOptions
from streamer.mqtt.feed import MqttFeed

FS = 250
VALUES = np.random.default_rng(0).integers(300, 700, 20 * FS)


def read(messages, seconds_each, **options):
    feed = MqttFeed("ecg", DeviceOptions(scale=1, **options))
    items = [i for n, m in enumerate(messages) for i in feed.take(m.encode(), n * seconds_each)]
    items += feed.flush()
    assert not [item for item in items if isinstance(item, Dropped)]
    blocks = [item for item in items if isinstance(item, Block)]
    numbers = np.concatenate([b.index + np.arange(len(b.samples)) for b in blocks])
    rates = [item.fs for item in items if isinstance(item, StreamInfo)]
    return rates, numbers - numbers[0], np.concatenate([b.samples[:, 0] for b in blocks])


@pytest.mark.parametrize("options", [{}, {"fs": FS}])
@pytest.mark.parametrize("per_message", [1, 10])
def test_millis_before_each_value_is_its_time(options, per_message):
    lines = [f"{70_000 + 4 * n},{value}" for n, value in enumerate(VALUES)]
    messages = ["\n".join(lines[n : n + per_message]) for n in range(0, len(lines), per_message)]
    rates, numbers, values = read(messages, per_message / FS, **options)
    assert (rates, numbers.tolist()) == ([FS], list(range(len(VALUES))))
    assert np.array_equal(values, VALUES)


@pytest.mark.parametrize("values", [VALUES, np.arange(1000)], ids=["noise", "a ramp"])
def test_two_samples_in_a_message_stay_two_samples(values):
    messages = [f"{a},{b}" for a, b in values.reshape(-1, 2)]
    assert np.array_equal(read(messages, 2 / FS, fs=FS)[2], values)


@pytest.mark.parametrize("first", [0, 200], ids=["from 0", "wrapping at 256"])
def test_an_index_that_counts_messages_loses_nothing_and_shows_a_lost_message(first):
    batches = VALUES.reshape(-1, 25)
    messages = [
        json.dumps({"fs": FS, "index": (first + n) % 256, "samples": batch.tolist()})
        for n, batch in enumerate(batches)
        if n != 100
    ]
    _, numbers, values = read(messages, 25 / FS)
    assert len(values) == len(VALUES) - 25
    assert np.array_equal(values, VALUES[numbers])
